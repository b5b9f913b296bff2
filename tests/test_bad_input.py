import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from economies import Bond, BrockMirman, Recursion

import hajax
from hajax import RESULTS
from hajax.models import KrusellSmith


def assert_fails(model, result, words, **settings):
    with pytest.raises((hajax.SolveError, hajax.ModelError), match=words):
        hajax.solve(model, **settings)
    sol = hajax.solve(model, throw=False, **settings)
    assert not sol.ok and sol.result == result
    return sol


def assert_no_numbers(sol):
    shock = sol.shocks[0]
    tables = (
        sol.impulse(shock),
        sol.curvature(shock),
        sol.risk(),
        sol.ergodic_mean(),
        sol.variance(),
    )
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(tables))


@pytest.mark.parametrize(
    "parameters, result, words",
    [
        (dict(gamma=-1), RESULTS.invalid_parameter, "gamma > 0"),
        (dict(phi=float("nan")), RESULTS.invalid_parameter, "phi is finite"),
        (dict(rho_tfp=1.01), RESULTS.invalid_parameter, "rho_tfp"),
        (dict(rho_e=1.2), RESULTS.invalid_parameter, "rho_e"),
        (dict(sd_tfp=-0.01), RESULTS.invalid_parameter, "sd_tfp"),
        (dict(r=0.2), RESULTS.invalid_parameter, "depreciation"),
        (dict(r=-0.05), RESULTS.invalid_parameter, "beta"),
    ],
)
def test_invalid_parameters(parameters, result, words):
    sol = assert_fails(KrusellSmith(**parameters), result, words)
    assert words in sol.message
    assert_no_numbers(sol)
    assert np.isnan(sol.steady["K"]) and np.isnan(sol.steady.policy["c"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("a_max", [20, 60, 150])
def test_mass_at_the_top_of_the_grid(a_max):
    assert_no_numbers(assert_fails(KrusellSmith(a_max=a_max), RESULTS.mass_at_grid_top, "a_max"))


def test_no_convergence():
    with pytest.raises(hajax.SolveError, match="max_steps"):
        hajax.steady_state(KrusellSmith(), max_steps=1)
    steady = hajax.steady_state(KrusellSmith(), max_steps=1, throw=False)
    assert steady.result == RESULTS.not_converged and np.isnan(steady["beta"])
    with pytest.raises(hajax.SolveError, match="max_steps"):
        hajax.first_order(steady)


def test_a_horizon_too_short():
    sol = assert_fails(KrusellSmith(), RESULTS.horizon_too_short, "horizon", horizon=60, order=1)
    assert np.isnan(sol.impulse("tfp")["K"]).all() and sol.truncation_error > 1e-3
    assert sol.steady.ok  # the earlier stage is not lost
    assert_fails(Recursion(), RESULTS.horizon_too_short, "horizon", horizon=5)


@pytest.mark.parametrize(
    "parameters, result, words",
    [
        (dict(constant=1, square=1), RESULTS.no_steady_state, "No steady state"),
        (dict(first=0, ahead=1.2), RESULTS.indeterminate, "indeterminate"),
        (dict(first=0, ahead=1.001), RESULTS.indeterminate, "indeterminate"),
        (dict(first=1.001), RESULTS.no_bounded_solution, "no bounded solution"),
        (dict(first=-1), RESULTS.unit_root, "'y' has a unit root"),
    ],
)
def test_economies_without_one_solution(parameters, result, words):
    assert_no_numbers(assert_fails(Recursion(**parameters), result, words))


def test_impossible_correlations():
    assert_fails(Bond(correlation=1.2), RESULTS.invalid_parameter, "semidefinite")


def test_float32():
    with jax.enable_x64(False):
        assert_fails(KrusellSmith(), RESULTS.float32, "jax_enable_x64")


def edited(method, edit):
    def replacement(self, *variables):
        return edit(getattr(KrusellSmith, method)(self, *variables), *variables)

    return type("Edited", (KrusellSmith,), {method: replacement})()


def without(name):
    return lambda entries, *_: {k: v for k, v in entries.items() if k != name}


@pytest.mark.parametrize(
    "method, edit, words",
    [
        ("household", without("value"), "3 equations .* for 4 variables"),
        ("aggregate", lambda G, X: G | {"goods": X.C - X.total.c}, "10 equations"),
        ("household", lambda F, x, X: F | {"value": x.expected.va}, "Did you mean 'Va'"),
        ("household", lambda F, x, X: F | {"value": x.lag.c}, "x.lag.c"),
        ("household", lambda F, x, X: F | {"value": X.lead.R}, "covariance"),
        ("household", lambda F, x, X: F | {"value": x.V == 0}, "comparison"),
        ("household", lambda F, x, X: F | {"value": np.log(x.c)}, "jax.numpy"),
        ("aggregate", lambda G, X: G if X.K > 0 else {}, r"plain number in `replacement` \(.*line"),
        ("household", lambda F, x, X: F | {"euler": jnp.minimum(*F["euler"])}, "complementary"),
        ("household", lambda F, x, X: F | {"value": x.V - jnp.clip(x.c, 0, 1)}, "complementary"),
        ("household", lambda F, x, X: F | {"value": x.V - (x.lag.a < 1)}, "complementary"),
        ("household", lambda F, x, X: list(F.values()), "dictionary"),
        ("aggregate", lambda G, X: G | {"wage": X.welfar}, "Did you mean 'welfare'"),
        ("aggregate", lambda G, X: G | {"wage": X.lead.lead.K}, "new aggregate"),
        ("aggregate", lambda G, X: G | {"wage": X.W * jnp.ones(2)}, "one number"),
        ("aggregate", lambda G, X: G | {"wage": hajax.complementary(X.W, X.K)}, "kink"),
        ("aggregate_guess", lambda guesses: guesses | {"tfp": 0.0}, "Rename"),
        ("aggregate_guess", lambda guesses: guesses | {"beta": 0.9}, "Rename"),
        ("household_guess", without("a"), "has a grid"),
        ("targets", without("beta"), "one target and one guess"),
        ("parameter_guess", lambda guesses: guesses | {"gamma": 2.0}, "float | None"),
        ("states", lambda states: states | {"a": np.linspace(0, 1, 9)}, "hajax.Grid"),
        ("correlations", lambda _: {("tfp", "tpf"): 0.5}, "Did you mean 'tfp'"),
    ],
)
def test_faults_in_the_equations(method, edit, words):
    sol = assert_fails(edited(method, edit), RESULTS.invalid_model, words)
    with pytest.raises(hajax.ModelError, match=words):
        sol.impulse("tfp")


def test_a_switch_on_an_exogenous_state_is_no_kink():
    class Benefits(KrusellSmith):
        def household(self, x, X):
            benefit = jnp.where(x.e < 0.5, jax.nn.softplus(X.W), 0) * jnp.maximum(self.phi, 1)
            return super().household(x, X) | {"value": x.V - benefit}

    with pytest.raises(hajax.SolveError, match="gamma > 0"):  # the check after the one for kinks
        hajax.steady_state(Benefits(gamma=-1))


def test_a_misspelt_parameter():
    with pytest.raises(TypeError, match="Did you mean 'gamma'"):
        KrusellSmith(gama=2)


def test_a_new_default_that_would_be_ignored():
    with pytest.raises(hajax.ModelError, match="without a type"):

        class Bolder(KrusellSmith):
            gamma = 2.0


def test_numbers_of_any_type_are_the_same_model():
    plain = BrockMirman(unit=2.0)
    for unit in (2, np.int64(2), np.float32(2)):
        assert eqx.tree_equal(BrockMirman(unit=unit), plain)
    assert hajax.steady_state(BrockMirman(unit=jnp.array(2)))["C"] == hajax.steady_state(plain)["C"]
    assert_fails(BrockMirman(unit="2"), RESULTS.invalid_model, "text")


@pytest.mark.parametrize(
    "ask, words",
    [
        (lambda sol: sol.impulse("Z"), "Did you mean 'z'"),
        (lambda sol: sol.impulse("z")["k"], "Did you mean 'K'"),
        (lambda sol: sol.steady["bta"], "Did you mean 'beta'"),
        (lambda sol: sol.simulate({"y": [0.1]}), "Unknown shock"),
        (lambda sol: sol.simulate({"z": 0.1}), "series"),
        (lambda sol: sol.simulate([0.1]), "by shock"),
        (lambda sol: sol.curvature("z", lag=-1), "at least 0"),
        (lambda sol: sol.curvature("z", lag=1.5), "whole number"),
        (lambda sol: sol.steady.policy, "no households"),
        (lambda sol: hajax.first_order(sol.steady).risk(), "order=2"),
        (lambda sol: hajax.solve(BrockMirman(), order=4), "1, 2 or 3"),
        (lambda sol: hajax.solve(BrockMirman), "instance"),
    ],
)
def test_bad_questions(ask, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ask(hajax.solve(BrockMirman()))


def test_the_search_keeps_a_calibrated_parameter_to_its_requirements():
    class Unreachable(hajax.Model):
        level: float | None = None

        def aggregate(self, X):
            return {"y": X.y - self.level}

        def aggregate_guess(self):
            return {"y": 1.0}

        def targets(self, X):
            return {"level": X.y + 1}

        def parameter_guess(self):
            return {"level": 1.0}

        def requirements(self):
            return {"level > 0": self.level is None or self.level > 0}

    assert hajax.steady_state(Unreachable(), throw=False).result == hajax.RESULTS.no_steady_state
