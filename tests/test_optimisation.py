"""Calibration and policy, on economies whose answers are known."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from economies import Bond, BrockMirman
from support import approx

import hajax
from hajax import RESULTS


class Surface(hajax.Model):
    """Its steady state repeats its parameters, and fails beyond a wall."""

    a: float = -1.2
    b: float = 1.0
    wall: float = 1e6

    def aggregate(self, X):
        return {"A": X.A - self.a, "B": X.B - self.b}

    def aggregate_guess(self):
        return {"A": 1.0, "B": 1.0}

    def requirements(self):
        return {"a < wall": self.a < self.wall}


def valley(steady):
    return {"steep": 10 * (steady["B"] - steady["A"] ** 2), "gentle": steady["A"]}


def rosenbrock(steady):
    return -(valley(steady)["steep"] ** 2) - (steady["A"] - 1) ** 2


def rising(steady):
    return steady["A"] - (steady["B"] - 2) ** 2


def product(steady):
    return -((steady["A"] * steady["B"] - 3) ** 2)


OPEN, QUIET = {"a": None, "b": None}, dict(order=0, progress=False)
FLOOR = {"steep": 0.0, "gentle": 1.0}


def search(kind, bounds=OPEN, model=None, **options):
    if kind == "maximise":
        return hajax.maximise(model or Surface(), rosenbrock, bounds, **QUIET | options)
    return hajax.calibrate(model or Surface(), valley, FLOOR, bounds, **QUIET | options)


both = pytest.mark.parametrize("kind", ["maximise", "calibrate"])


@both
def test_rosenbrocks_valley(kind):
    fit = search(kind)
    assert fit.converged and not fit.at_bound and fit.message == ""
    assert list(fit.parameters.values()) == approx([1, 1], abs=1e-5)
    assert fit.model.a == fit.parameters["a"] == fit.history["a"][-1]
    assert fit.history["a"][0] == -1.2 and abs(fit.history["objective"][0]) == approx(24.2)
    assert fit.history["objective"][-1] == fit.value == approx(0, abs=1e-9)


@both
@pytest.mark.parametrize("seed", range(12))
def test_any_start_in_any_box_that_holds_the_optimum(kind, seed):
    rng = np.random.default_rng(seed)
    low, high = rng.uniform(-2, 0.9, 2), rng.uniform(1.05, 3, 2)
    start = np.clip(rng.uniform(low - 0.5, high + 0.5), low, high)  # often on a bound
    bounds = {"a": (low[0], high[0]), "b": (low[1], high[1])}
    fit = search(kind, bounds, Surface(abs(start[0]).clip(max=high[0]), start[1]))
    assert list(fit.parameters.values()) == approx([1, 1], abs=1e-4)
    path = np.column_stack([fit.history["a"], fit.history["b"]])
    assert ((low <= path) & (path <= high)).all()


def test_an_optimum_on_a_bound_is_announced():
    with pytest.warns(UserWarning, match="no interior optimum.*bound of a"):
        fit = search("maximise", {"a": (None, 0.5), "b": None})
    assert fit.converged and fit.at_bound == ("a",) and "no interior optimum" in repr(fit)
    assert fit.parameters["a"] == 0.5 and fit.parameters["b"] == approx(0.25, abs=1e-5)
    assert fit.to_pandas()["at_bound"].to_dict() == {"a": True, "b": False}


def test_a_straight_line_runs_to_its_bound_or_is_not_converged():
    bounded = hajax.maximise(Surface(), rising, {"a": (-2, 40), "b": None}, throw=False, **QUIET)
    assert bounded.at_bound == ("a",) and bounded.parameters["b"] == approx(2, abs=1e-4)
    endless = hajax.maximise(Surface(), rising, OPEN, max_steps=15, throw=False, **QUIET)
    assert not endless.converged


def test_targets_out_of_reach_are_an_error_that_keeps_the_fit():
    with pytest.raises(hajax.SolveError, match="targets missed") as raised:
        search("calibrate", {"a": (None, 0.5), "b": None})
    assert raised.value.result == RESULTS.targets_missed
    assert raised.value.fit.moments["gentle"] == approx(0.5)


@both
def test_running_out_of_steps(kind):
    fit = search(kind, max_steps=3, throw=False)
    assert fit.result == RESULTS.search_not_converged and "not converged" in repr(fit)
    assert search(kind, model=fit.model).converged


def test_a_shallow_optimum_on_a_high_level_is_not_claimed_early():
    def shallow(steady):
        return 1 - 2e-10 * (steady["A"] - 1.2) ** 2

    fit = hajax.maximise(Surface(a=1.0), shallow, {"a": None}, throw=False, **QUIET)
    assert fit.converged and fit.parameters["a"] == approx(1.2, rel=1e-5)


def test_a_ridge_is_not_identified():
    fit = hajax.maximise(Surface(1.0, 1.0), product, OPEN, throw=False, **QUIET)
    assert fit.result == RESULTS.not_identified


@both
def test_a_parameter_with_no_effect_is_not_identified(kind):
    fit = search(kind, {"a": None, "wall": None}, Surface(a=0.7), throw=False)
    assert fit.result == RESULTS.not_identified


@pytest.mark.parametrize("optimiser", [None, optax.sgd(0.5)])
def test_a_failed_solve_is_stepped_back_from_and_named(optimiser):
    model = Surface(0.2, 2.0, wall=0.5)
    fit = hajax.maximise(model, rising, OPEN, optimiser=optimiser, throw=False, **QUIET)
    assert not fit.converged and "a < wall" in fit.message
    assert 0.49 < fit.parameters["a"] < 0.5


@pytest.mark.parametrize("optimiser", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_optimisers_from_optax(optimiser):
    options = dict(optimiser=optimiser, max_steps=500, throw=False, **QUIET)
    fit = hajax.maximise(Surface(), rising, {"a": (-2, 1), "b": (0, 5)}, **options)
    assert fit.converged and fit.at_bound == ("a",) and fit.parameters["b"] == approx(2, abs=1e-4)


def bond_moments(sol):
    return {"risk": sol.risk()["Q"][0], "covariance": sol.covariance("u")["v"]}


@pytest.mark.slow
def test_parameters_are_recovered_from_second_order_moments(capsys):
    variance = 0.02**2 + 0.03**2 + 2 * -0.3 * 0.02 * 0.03
    targets = {"risk": 0.99 * 5**2 * variance, "covariance": -0.3 * 0.02 * 0.03 / (1 - 0.9 * 0.5)}
    fit = hajax.calibrate(Bond(), bond_moments, targets, {"gamma": (0, 20), "correlation": (-1, 1)})
    assert list(fit.parameters.values()) == approx([5, -0.3], rel=1e-5)
    assert "gamma=" in capsys.readouterr().err  # the progress bar


def test_the_golden_rule():
    def consumption(steady):
        return steady["C"]

    fit = hajax.maximise(BrockMirman(beta=0.5), consumption, {"beta": (0.1, 2)}, **QUIET)
    assert fit.parameters["beta"] == approx(1, abs=1e-5)


class Line(hajax.Model):
    coefficients: jnp.ndarray = jnp.array([1.0, 1.0])

    def aggregate(self, X):
        return {"y": X.y - 1}

    def aggregate_guess(self):
        return {"y": 1.0}


DESIGN = np.column_stack([np.ones(6), np.arange(6.0)])
NOISE = 0.04 * 0.6 ** np.abs(np.subtract.outer(*2 * [np.arange(6)])) + np.diag(np.arange(6) / 50)
OBSERVED = DESIGN @ [2, -1] + np.random.default_rng(0).multivariate_normal(np.zeros(6), NOISE)


def fitted(steady):
    return {"line": DESIGN @ steady["coefficients"]}


def regress(**options):
    targets, bounds = {"line": OBSERVED}, {"coefficients": None}
    return hajax.calibrate(Line(), fitted, targets, bounds, **QUIET, **options)


def test_standard_errors_are_those_of_least_squares():
    precision = np.linalg.inv(NOISE)
    efficient = regress(covariance=NOISE, weights=precision)
    covariance = np.linalg.inv(DESIGN.T @ precision @ DESIGN)
    truth = covariance @ DESIGN.T @ precision @ OBSERVED
    assert efficient.parameters["coefficients"] == approx(truth, rel=1e-6)
    assert efficient.covariance == approx(covariance)
    assert efficient.moments["line"] == approx(DESIGN @ truth, rel=1e-5)
    assert list(efficient.to_pandas().index) == ["coefficients[0]", "coefficients[1]"]

    weighted = DESIGN.T / np.diag(NOISE)
    loadings = np.linalg.solve(weighted @ DESIGN, weighted)
    diagonal = regress(covariance=NOISE)
    assert diagonal.covariance == approx(loadings @ NOISE @ loadings.T)
    worst = regress(standard_errors={"line": np.sqrt(np.diag(NOISE))})
    assert worst.parameters["coefficients"] == approx(diagonal.parameters["coefficients"])
    assert (worst.standard_errors["coefficients"] > diagonal.standard_errors["coefficients"]).all()
    with pytest.raises(ValueError, match="no sampling error"):
        regress().standard_errors  # noqa: B018


def test_a_field_that_the_constructor_derives_follows_its_source():
    class Derived(Surface):
        def __init__(self, a=1.0):
            self.a, self.b, self.wall = a, 2 * a, 1e6

    class Rescaled(Surface):
        def __init__(self, a=1.0):
            self.a, self.b, self.wall = a / 4, 1.0, 1e6

    class Checked(Surface):
        def __check_init__(self):
            assert self.a < 9

    def doubled(steady):
        return {"B": steady["B"]}

    fit = hajax.calibrate(Derived(), doubled, {"B": 7}, {"a": None}, **QUIET)
    assert fit.parameters["a"] == approx(3.5) and fit.model.b == approx(7)
    with pytest.raises(hajax.ModelError, match="cannot be built again"):
        hajax.calibrate(Rescaled(), doubled, {"B": 7}, {"a": None}, **QUIET)
    with pytest.raises(hajax.ModelError, match="Move checks to `requirements`"):
        hajax.calibrate(Checked(), doubled, {"B": 7}, {"a": None}, **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(bounds={"A": None}), "Did you mean 'a'"),
        (dict(bounds={}), "Name the free parameters"),
        (dict(bounds=["a"]), "Name the free parameters"),
        (dict(bounds={"a": (1, 0)}), "low below high"),
        (dict(bounds={"a": 3}), "low below high"),
        (dict(bounds={"a": (0, 1)}), "outside its bounds"),
        (dict(targets={"steep": 0}), "cannot pin down 2"),
        (dict(targets={"steep": 0, "gentel": 1}), "lack the target 'gentel'"),
        (dict(targets={"steep": 0, "gentle": [1, 1]}), "shape"),
        (dict(targets={"steep": np.nan, "gentle": 1}), "must be finite"),
        (dict(weights={"steep": 1, "gentle": 0}), "positive"),
        (dict(covariance=[[1, 2], [2, 1]]), "semidefinite"),
        (dict(standard_errors={"steep": 1, "gentle": 0}), "must be positive"),
        (dict(model=Surface(wall=-5)), "cannot start.*a < wall"),
        (dict(optimiser="adam"), "optax.adam"),
        (dict(order=4), "`order` must be"),
        (dict(order=2), "needs an aggregate shock"),
        (dict(model=hajax.models.KrusellSmith(), bounds={"beta": None}), "give it a value"),
        (dict(model=hajax.models.KrusellSmith(), bounds={"n_a": None}), "structure"),
    ],
)
def test_bad_input(change, message):
    arguments = dict(model=Surface(), moments=valley, targets=FLOOR, bounds=OPEN) | QUIET | change
    with pytest.raises((ValueError, TypeError, hajax.SolveError), match=message):
        hajax.calibrate(**arguments)


def test_an_objective_must_be_one_number():
    with pytest.raises(ValueError, match="one number"):
        hajax.maximise(Surface(), valley, OPEN, **QUIET)


@pytest.mark.parametrize("gamma", [0.5, 1.0, 1 + 1e-7, 5.0])
def test_consumption_equivalents(gamma):
    c, beta = np.array([0.7, 1.0, 2.5]), 0.96
    before, after = (hajax.crra(scale * c, gamma).mean() / (1 - beta) for scale in (1, 1.02))
    assert hajax.consumption_equivalent(after, before, gamma, beta) == approx(0.02, rel=1e-5)
