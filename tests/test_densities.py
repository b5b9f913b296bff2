"""Individual shocks with a density, against a reference, closed forms and nonlinear paths."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import dense
import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from support import approx, difference, ergodic_gap, miss

import hajax
from hajax.models import FiscalHANK

pytestmark = pytest.mark.slow
long = functools.partial(pytest.param, marks=pytest.mark.long)


@functools.cache
def solved(kind, **parameters):
    return hajax.second_order(hajax.first_order(hajax.steady_state(kind(**parameters))))


def terms(sol, name="R"):
    (shock,) = sol.shocks
    return sol.impulse(shock)[name], sol.curvature(shock)[name], sol.risk()[name]


def misses(sol, truth):
    return np.array([miss(*pair) for pair in zip(terms(sol), terms(truth), strict=True)])


def test_fiscal_hank_matches_its_reference_and_the_published_moments():
    truth = json.loads((Path(__file__).parent / "reference/fiscal_hank.json").read_text())
    sol = solved(FiscalHANK)
    bounds = {"impulse": 5e-4, "curvature_lag0": 5e-3, "risk": 5e-3}
    for name in "ZY":
        assert sol.steady[name] == approx(truth["steady"][name], rel=2e-4)
        for (term, bound), series in zip(bounds.items(), terms(sol, name), strict=True):
            assert miss(series, truth[term][name]) < bound + truth["uncertainty"][term][name]
    assert sol.variance()["Y"] == approx(0.0002263, rel=2e-3)
    assert sol.risk_limit()["Y"] / 2 == approx(-0.003940, rel=5e-3)


@pytest.mark.long
def test_moments_of_shocks_whose_deviation_moves_have_their_closed_forms():
    model, risk = dense.Moments(), 0.5 ** np.arange(40)
    sol, v, rho = solved(dense.Moments), model.sd**2, model.rho
    assert sol.steady["variance"] == approx(v / (1 - rho**2), rel=1e-6)
    assert sol.steady["square"] == approx(np.exp(v), rel=1e-5)
    assert sol.steady["mean"] == approx(1.0, rel=1e-7)
    remembered = functools.partial(np.convolve, rho ** (2 * np.arange(40)))
    assert miss(sol.impulse("risk")["variance"], remembered(2 * v * risk)[:40]) < 1e-5
    assert miss(sol.curvature("risk")["variance"], remembered(2 * v * risk**2)[:40]) < 1e-5
    assert miss(sol.impulse("risk")["square"], np.exp(v) * 2 * v * risk) < 1e-3
    assert miss(sol.curvature("risk")["square"], np.exp(v) * (2 * v + 4 * v**2) * risk**2) < 1e-3


class FinePersistent(dense.Persistent):
    n_e: int = 23
    n_a: int = 60
    nodes: int = 8


@pytest.mark.parametrize(
    "kind",
    [
        dense.Savers,
        *map(long, (dense.Uncertain, FinePersistent, dense.Workers, dense.Mortals, dense.Capped)),
    ],
)
def test_both_orders_agree_with_nonlinear_paths(kind):
    sol = solved(kind)
    size, (impulse, curvature, _) = sol.innovation_sd["b"] / 4, terms(sol)
    up, down = (hajax.nonlinear_path(sol, {"b": [s]}, dates=50)["R"][:30] for s in (size, -size))
    assert miss(impulse, (up - down) / (2 * size)) < 1e-3
    assert miss(curvature, (up + down - 2 * sol.steady["R"]) / size**2) < 1e-2


@pytest.mark.long
def test_a_persistent_shock_agrees_with_a_fine_chain_in_sequence_jacobian():
    peer = pytest.importorskip("sequence_jacobian.hetblocks.hh_sim").hh
    sol, dates = solved(FinePersistent), 80
    model, R = sol.model, float(sol.steady["R"])
    log = 4.5 * model.sd_xi / np.sqrt(1 - model.rho**2) * np.linspace(-1, 1, 201)
    Pi = np.exp(-(((log - model.rho * log[:, None]) / model.sd_xi) ** 2) / 2)
    Pi /= Pi.sum(axis=1, keepdims=True)
    e = np.exp(log) / (np.linalg.matrix_power(Pi, 500)[0] @ np.exp(log))

    def income(Z):
        y = Z * e  # the peer reads this name from the source
        return y

    households = peer.add_hetinputs([income])
    given = dict(Pi=Pi, r=R - 1, Z=float(sol.steady["Z"]), beta=model.beta, eis=1 / model.gamma)
    steady = households.steady_state(given | {"a_grid": 15 * np.linspace(0, 1, 1000) ** 2.2})
    assert steady["A"] == approx(model.debt, rel=3e-4)
    J = households.jacobian(steady, ["r", "Z"], ["A"], T=dates, h=1e-5)["A"]
    lag, b = np.eye(dates, k=-1), 0.7 ** np.arange(dates)
    by_R, rest = (J["r"] - model.debt * J["Z"]) @ lag, b - J["Z"] @ (b - R * lag @ b)
    assert miss(sol.impulse("b")["R"], np.linalg.solve(by_R[:-1, :-1], rest[:-1])[:30]) < 3e-3


@pytest.mark.long
@pytest.mark.parametrize("kind", [dense.TwoDraws, dense.DrawnSkill])
def test_other_spellings_of_the_same_risk_give_the_same_economy(kind):
    assert (misses(solved(kind), solved(dense.Savers)) < 5e-3).all()


def test_a_deviation_of_zero_gives_the_economy_without_the_shock():
    sol, plain = solved(dense.Savers, sd_xi=0.0), solved(dense.WithoutShock)
    assert sol.steady["R"] == approx(plain.steady["R"], rel=1e-9)
    assert (misses(sol, plain) < 1e-6).all()


def test_the_ergodic_mean_adds_the_curvature_of_every_date_to_the_risk_term():
    sol = solved(dense.Savers)
    summed = sol.risk_limit()["R"] + sol.innovation_sd["b"] ** 2 * sol.curvature("b")["R"].sum()
    assert ergodic_gap(sol, "R") == approx(summed / 2, rel=1e-4)


@pytest.mark.long
def test_errors_fall_steadily_as_the_grid_is_refined():
    finest = solved(dense.Savers, n_a=240)
    coarse, finer = (misses(solved(dense.Savers, n_a=n), finest) for n in (30, 60))
    assert (finer < coarse / 4).all() and (finer < 1e-3).all()


@pytest.mark.long
def test_errors_fall_steadily_as_nodes_are_added():
    most = solved(dense.Savers, nodes=16)
    assert misses(solved(dense.Savers), most).max() < 7e-3
    assert misses(solved(dense.Savers, nodes=8), most).max() < 2e-4


@pytest.mark.long
def test_the_gradient_of_the_second_order_matches_wide_differences():
    """A gradient that jumped as points crossed a kink would match narrow differences alone."""

    def result(debt):
        _, curvature, risk = terms(hajax.solve(dense.Savers(debt=debt), check=False))
        return curvature[0] + 1e3 * risk[0]

    for debt in 0.3, 0.5:
        assert jax.grad(result)(debt) == approx(difference(result, debt, 5e-3), rel=1e-2)


def test_arrays_have_no_axis_for_the_nodes_and_sum_to_the_totals():
    steady = solved(dense.Savers).steady
    assert list(steady.grid) == ["e", "a"]
    assert steady.policy["a"].shape == steady.weights.shape == steady.distribution.shape == (2, 60)
    assert np.vdot(steady.weights, steady.policy["a"]) == approx(0.5, rel=1e-8)
    assert steady.policy["xi"] == approx(np.ones((2, 60)), rel=1e-6)


@pytest.mark.long
def test_statistics_count_the_shock():
    sol = solved(dense.Savers)
    section = hajax.cross_section(sol.steady)
    assert section.mean(lambda x: x.xi**2) == approx(np.exp(0.2**2), rel=1e-5)
    assert section.mean("a") == approx(0.5, rel=1e-8)
    # Those whom the limit binds are next period's mass at it.
    assert section.share("euler") == approx(sol.steady.distribution[:, 0].sum(), rel=0.05)
    mpc = section.propensity("c", "budget")
    slope = np.gradient(sol.steady.policy["c"], sol.steady.grid["a"], axis=-1) / sol.steady["R"]
    assert mpc[:, 5:45] == approx(slope[:, 5:45], rel=0.02)


@pytest.mark.long
def test_households_along_a_simulation_sum_to_its_aggregates():
    sol, shocks = solved(dense.Savers), {"b": 0.02 * np.random.default_rng(0).normal(size=12)}
    aggregates, paths = sol.simulate(shocks), sol.simulate_households(shocks)
    assert miss(paths.total["a"] - 0.5, aggregates["b"]) < 1e-4
    summed = (paths.weights * paths.policy["a"]).sum(axis=(1, 2))  # it has terms of third order
    assert miss(summed - 0.5, aggregates["b"]) < 2e-3


@pytest.mark.long
def test_a_transition_and_the_jacobians_agree_with_their_counterparts():
    sol, scale = solved(dense.Savers), {"a": 1.002}
    linear, exact = (
        f(sol, scale=scale, dates=100)["R"] - sol.steady["R"]
        for f in (hajax.transition, hajax.nonlinear_path)
    )
    assert miss(linear, exact) < 0.01
    J, dX = hajax.household_jacobians(sol.steady, "a", dates=200)["a"], sol.impulse("b")
    assert miss(sum(J[name] @ dX[name][:200] for name in J), 0.7 ** np.arange(60)) < 1e-5


@pytest.mark.long
def test_the_error_estimate_and_a_batch():
    sol = hajax.solve(dense.Savers())
    assert 0 < sol.error["curvature"]["R"] < 5e-3
    grid = hajax.parameter_grid(sd_xi=[-0.1, 0.2])
    batch = hajax.solve_batch(dense.Savers(), grid, lambda s: s.impulse("b"), order=1)
    assert list(batch.ok) == [False, True]
    assert miss(batch["R"][1], sol.impulse("b")["R"]) < 1e-7


def test_the_warning_recommends_a_density_where_atoms_spoil_the_second_order():
    with pytest.warns(hajax.AccuracyWarning, match=r"mass points.*hajax.Lognormal\(0.1\)"):
        hajax.solve(dense.WithoutShock())


@pytest.mark.long
def test_the_report_the_plots_and_the_refusals():
    sol = solved(dense.Savers)
    report = hajax.accuracy_report(sol, dates=40)
    assert report.ok and report["euler"]["steady mean"]["c"] < 1e-3
    assert 0 < report["grid"]["curvature"]["R"] < 5e-3
    matplotlib.use("agg")
    assert len(hajax.plots.policy(sol.steady, "c").lines) == 2
    assert hajax.plots.distribution(sol.steady).lines
    for refused in sol.operators, lambda: hajax.second_order(sol, histogram=True):
        with pytest.raises(hajax.ModelError, match="a shock with a density"):
            refused()


@pytest.mark.long
def test_the_command_switches_on_the_transitory_shock(tmp_path):
    options = ["--set", "sd_xi=0.1", "--set", "n_e=2", "--set", "n_a=60", "--order", "1"]
    command = [sys.executable, "-m", "hajax", "solve", "krusell-smith", *options, "--out", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    households = pd.read_csv(tmp_path / "households.csv")
    assert len(households) == 120 and households.xi.to_numpy() == approx(np.ones(120), rel=1e-6)
