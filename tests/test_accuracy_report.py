import jax
import jax.numpy as jnp
import matplotlib.figure
import numpy as np
import pytest
from economies import Bond, BrockMirman, Cycles, Recursion
from scipy.interpolate import CubicSpline
from support import approx, difference, miss, reference, run_notebook

import hajax
from hajax import RESULTS, accuracy_report
from hajax.models import KrusellSmith

DATES = 100  # as in the tests of nonlinear paths, which compile the same solver
ALONG = ("equations", "path")


@pytest.fixture(scope="module")
def growth():
    return hajax.solve(BrockMirman())


def expansions(size):
    """Brock and Mirman's K and C over their steady states, exactly and to each order, and z."""
    z = size * 0.7 ** np.arange(DATES)
    log = np.convolve(z, 0.3 ** np.arange(DATES))[:DATES]
    return np.exp(log), {"first": 1 + log, "second": 1 + log + log**2 / 2}, z


@pytest.mark.parametrize("size", np.random.default_rng(0).uniform(-0.3, 0.3, 4))
def test_errors_without_households_against_a_closed_form(growth, size):
    report = accuracy_report(growth, "z", size, parts=ALONG, dates=DATES)
    exact, orders, z = expansions(size)
    for order, K in orders.items():
        gap = (K - exact) / np.abs(exact - 1).max()
        assert miss(report["path"][order]["K"], gap) < 1e-4
        # Each equation's largest term is in consumption, which is 1 - alpha beta of output.
        budget = (K - np.exp(z) * np.append(1, K[:-1]) ** 0.3) / (1 - 0.3 * 0.95)
        euler = 1 / K[:-1] - np.exp(z[1:]) * K[:-1] ** -0.7 / K[1:]
        assert miss(report["equations"][order]["budget"], budget) < 1e-4
        assert miss(report["equations"][order]["euler"], euler) < 1e-4


def test_errors_have_no_units(growth):
    one, other = (
        accuracy_report(sol, parts=ALONG, dates=DATES)
        for sol in (growth, hajax.solve(BrockMirman(unit=1e4)))
    )
    for part, name in ("equations", "budget"), ("equations", "euler"), ("path", "C"):
        assert miss(other[part]["second"][name], one[part]["second"][name]) < 1e-5


def test_the_risk_term_is_left_out():
    report = accuracy_report(hajax.solve(Bond()), "v", 0.0, parts="equations", dates=DATES)
    assert np.abs(report["equations"]["second"]["Q"]).max() < 1e-10


def test_a_failed_part_says_so_and_the_others_stand():
    sol = hajax.solve(Recursion(square=1.0), order=1)
    report = accuracy_report(sol, parts=ALONG, dates=DATES)
    assert report.result == report["path"].result == RESULTS.no_path and report["equations"].ok
    assert list(report) == list(ALONG) and list(report["path"]) == ["first"]
    assert np.isnan(report["path"]["first"]["y"]).all()
    assert report["equations"]["first"]["y"][:3] == approx([1, 1 / 4, 1 / 16])
    assert "FAILED (first): No path was found" in str(report) and "y  1.0e+00" in str(report)
    with pytest.raises(hajax.SolveError, match="No path"):
        accuracy_report(sol, parts=ALONG, dates=DATES, throw=True)
    with pytest.raises(hajax.SolveError, match="cannot be plotted"):
        hajax.plots.nonlinear_error(report, "y", part="path")


def test_a_failed_order_leaves_the_other(growth):
    part = accuracy_report(growth, size=-1.5, parts="equations", dates=DATES)["equations"]
    assert part.result == RESULTS.approximation_infeasible  # capital is negative at first order
    assert np.isnan(part["first"]["budget"]).all() and np.isfinite(part["second"]["budget"]).all()


def test_a_failed_solution_gives_no_numbers():
    sol = hajax.solve(BrockMirman(beta=-1.0), throw=False)
    report = accuracy_report(sol, parts=ALONG, dates=DATES)
    assert report.result == RESULTS.invalid_parameter and "beta > 0" in str(report)
    assert np.isnan(report["equations"]["second"]["euler"]).all()


@pytest.mark.parametrize(
    "options, error, words",
    [
        (dict(shock="Z"), KeyError, "Did you mean 'z'"),
        (dict(size=[0.1, 0.2]), ValueError, "one number"),
        (dict(parts=["paths"]), KeyError, "Did you mean 'path'"),
        (dict(parts=[]), ValueError, "empty"),
        (dict(parts="grid"), hajax.ModelError, "needs a model with households"),
        (dict(refinement=1), ValueError, "at least 2"),
        (dict(dates=50.0), TypeError, "whole number"),
    ],
)
def test_bad_input(growth, options, error, words):
    with pytest.raises(error, match=words):
        accuracy_report(growth, **options)


def test_what_a_report_needs(growth):
    with pytest.raises(TypeError, match="hajax.solve"):
        accuracy_report(BrockMirman())
    with pytest.raises(hajax.ModelError, match="nothing to report"):
        accuracy_report(growth.steady)
    with pytest.raises(ValueError, match="order=2"):
        accuracy_report(hajax.first_order(growth.steady), histogram=True)


def test_the_figure(growth):
    report = accuracy_report(growth, parts="path", histogram=True, dates=DATES)
    ax = matplotlib.figure.Figure().subplots()
    assert hajax.plots.nonlinear_error(report, "K", part="path", ax=ax) is ax
    for line, order in zip(ax.lines, ("first", "second", "histogram"), strict=False):
        assert line.get_ydata() == approx(100 * report["path"][order]["K"])
    with pytest.raises(KeyError, match="Known: totals, equations, path"):
        hajax.plots.nonlinear_error(report, "K", part="grid")


@pytest.mark.slow
def test_sensitivity_to_the_horizon_finds_the_true_error():
    sol = hajax.solve(Cycles(), order=1)
    error = miss(sol.impulse("e")["y"], Cycles().response())
    part = accuracy_report(sol, parts="horizon")["horizon"]
    assert error > 1e-5 and part["impulse"]["y"] == approx(error, rel=0.05)


@pytest.mark.slow
def test_a_batch_under_jit_and_a_gradient(growth):
    def report(size):
        return accuracy_report(growth, size=size, parts="equations", dates=DATES)

    def residual(size):
        return report(size)["equations"]["second"]["euler"][0]

    batch = jax.jit(jax.vmap(report))(jnp.array([0.1, -1.5]))
    assert batch.ok.tolist() == [True, False] and "BrockMirman, equations" in repr(batch)
    assert batch["equations"]["second"]["euler"][0, 0] == approx(residual(0.1))
    assert jax.grad(residual)(0.1) == approx(difference(residual, 0.1, 1e-5), rel=1e-5)


def exact_wealth(steady, R, W):
    """Households' total at these prices, by the endogenous grid method with cubic splines."""
    a, e = np.asarray(steady.grid["a"]), np.asarray(steady.grid["e"])
    chain, beta = np.asarray(steady.model.states()["e"].transition), float(steady["beta"])
    Va, policies = np.asarray(steady.policy["Va"]), []
    for R_t, W_t in zip(R[::-1], W[::-1], strict=True):
        needed, cash = (beta * chain @ Va) ** (-1 / 5) + a, R_t * a + W_t * e[:, None]
        saved = np.array([CubicSpline(x, a)(at) for x, at in zip(needed, cash, strict=True)])
        policies.insert(0, saved := np.where(cash > needed[:, :1], saved, 0))
        Va = R_t * (cash - saved) ** -5
    weights, totals, spline = np.asarray(steady.weights), [], CubicSpline(a, np.eye(len(a)))
    for saved in policies:
        totals.append((weights * saved).sum())
        weights = chain.T @ np.einsum("ep,epq->eq", weights, spline(np.minimum(saved, a[-1])))
    return np.array(totals)


@pytest.mark.slow
def test_the_papers_measure_against_households_solved_another_way(baseline):
    steady, errors = baseline.steady, accuracy_report(baseline, parts="totals")["totals"]
    X = {name: np.asarray(0.014 * v + steady[name]) for name, v in baseline.impulse("tfp").items()}
    calm = exact_wealth(steady, *(np.full(400, steady[name]) for name in ("R", "W")))
    wealth = exact_wealth(steady, X["R"], X["W"]) - calm + steady["K"]
    assert miss(errors["first"]["a"], (X["q"] * X["K"] / wealth - 1)[:200]) < 0.02


@pytest.mark.slow
def test_the_error_of_each_order_falls_at_its_rate(baseline):
    large, small = (
        accuracy_report(baseline, size=size, parts=("totals", "euler"), histogram=True)
        for size in (0.028, 0.014)
    )

    def rate(part, column, name):
        return np.log2(
            np.abs(large[part][column][name]).max() / np.abs(small[part][column][name]).max()
        )

    for order, power in ("first", 2), ("second", 3), ("histogram", 2):
        assert rate("totals", order, "V") == approx(power, abs=0.2)
    for order, power in ("first", 2), ("second", 3):
        assert rate("euler", f"{order} mean", "c") == approx(power, abs=0.2)


@pytest.mark.slow
def test_euler_errors_against_the_textbook_formula(baseline):
    steady, errors = baseline.steady, accuracy_report(baseline, parts="euler")["euler"]
    a, chain = np.asarray(steady.grid["a"]), np.asarray(steady.model.states()["e"].transition)
    path = baseline.simulate_households({"tfp": 0.014 * np.eye(8)[0]}, order=1).policy
    means = []
    for c, saved, Va in zip(path["c"], path["a"], path["Va"][1:], strict=False):
        expected = [CubicSpline(a, v)(at) for v, at in zip(chain @ Va, saved, strict=True)]
        wanted = np.minimum((steady["beta"] * np.array(expected)) ** (-1 / 5), c + saved)
        means.append(np.nansum(steady.distribution * np.abs(wanted / c - 1)))
    assert errors["first mean"]["c"] == approx(max(means), rel=0.03)
    assert 0 < errors["steady mean"]["c"] < 1e-6 < errors["steady max"]["c"] < 1e-3
    alone = accuracy_report(steady, parts="euler")["euler"]
    assert list(alone) == ["steady mean", "steady max"]
    assert alone["steady max"]["c"] == approx(errors["steady max"]["c"])


@pytest.mark.slow
@pytest.mark.long
def test_a_finer_grid_reveals_the_error_in_curvature(baseline):
    truth = reference("poorest")
    sol = hajax.solve(KrusellSmith(**truth["parameters"]))
    poorest, usual = (accuracy_report(each, parts="grid")["grid"] for each in (sol, baseline))
    error = miss(sol.curvature("tfp")["K"], truth["curvature_lag0"]["K"])
    assert 0.02 < error / 3 < poorest["curvature"]["K"] < error
    assert poorest["impulse"]["K"] < 1e-3 and 0 < poorest["steady"]["beta"] < 1e-6
    assert all(0 < usual[term]["K"] < 0.005 for term in ("curvature", "risk", "ergodic"))


@pytest.mark.slow
def test_the_notebook():
    shown = run_notebook("nonlinearity", REPEATS=1, PARTS=["totals"], NONLINEAR=False)
    largest = shown["errors"]["ours, %"]
    assert largest["first"] == approx(0.04, abs=0.005)  # the paper's
    assert largest["second"] < largest["histogram"] / 3 < largest["first"]
    assert shown["on_impact"][1] == approx(-0.9, abs=0.1)
    assert (shown["times"]["ours, s"] > 0).all()
