"""The third order without households: closed forms, the symmetric solver, and its interface."""

import functools
import itertools
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from economies import Bond, BrockMirman, Burnside
from support import approx, difference, miss

import hajax

pytestmark = pytest.mark.slow
T = np.arange(400)


@functools.cache
def solved(kind, **parameters):
    return hajax.solve(kind(**parameters), order=3)


def brock_mirman(rho):
    """Steady capital, the response of its log, and the variance of that."""
    t = np.arange(1, 4000)
    log = (rho**t - 0.3**t) / (rho - 0.3)
    return (0.3 * 0.95) ** (1 / 0.7), log, 0.05**2 * log @ log


@pytest.mark.parametrize("rho", [0.7, -0.6, 0.99])
def test_brock_mirmans_terms(rho):
    sol, (K, log, _) = solved(BrockMirman, rho=rho), brock_mirman(rho)
    for j, k in (0, 0), (0, 3), (2, 2), (7, 1):
        assert miss(sol.third("z", lags=(j, k))["K"], K * log[T] * log[T + j] * log[T + k]) < 1e-6
    for date in 0, 3, None:
        assert np.abs(sol.risk_impulse("z", date=date)["K"]).max() < 1e-9
    assert np.abs(sol.skewed_risk({"z": 2.0})["K"]).max() < 1e-9


@pytest.mark.parametrize("rho", [0.7, -0.6, 0.99])
def test_the_moments_of_brock_mirmans_lognormal_capital(rho):
    sol, (K, log, v) = solved(BrockMirman, rho=rho), brock_mirman(rho)
    assert sol.variance()["K"] == sol.variance(order=2)["K"] == approx(K**2 * v, rel=1e-6)
    assert sol.variance(order=3)["K"] - sol.variance()["K"] == approx(1.5 * K**2 * v**2, rel=1e-5)
    c = 0.05**2 * log[2:] @ log[:-2]
    for lag in 2, -2:
        added = sol.covariance("K", lag, order=3)["K"] - sol.covariance("K", lag)["K"]
        assert added == approx(K**2 * (v * c + c**2 / 2), rel=1e-5)
    ratio = (c + v * c + c**2 / 2) / (v + 1.5 * v**2)
    assert sol.autocorrelation(2, order=3)["K"][2] == approx(ratio, rel=1e-6)
    assert sol.skewness()["K"] == approx(3 * v**0.5, rel=1e-5)
    own = -2 * 0.05**3 * (log**3).sum() / v**1.5
    assert sol.skewness({"z": -2.0})["K"] == approx(3 * v**0.5 + own, rel=1e-5)
    d = 0.1 * log[T]
    truth = K * (d * (1 + v / 2) + d**2 / 2 + d**3 / 6)
    assert miss(sol.generalised_response("z", 0.1)["K"], truth) < 1e-6


class InLogs(BrockMirman):
    def aggregate(self, X):
        returns = self.alpha * jnp.exp(X.lead.z + (self.alpha - 1) * X.K)
        return {
            "budget": jnp.exp(X.C) + jnp.exp(X.K) - jnp.exp(X.z + self.alpha * X.lag.K),
            "euler": 1 - self.beta * returns * jnp.exp(X.C - X.lead.C),
        }

    def aggregate_guess(self):
        return {"K": -1.0, "C": -1.0}


@pytest.mark.parametrize("rho", [0.7, 0.99, 0.999])
def test_a_log_linear_economy_solves_to_second_order_however_lasting_its_shock(rho):
    sol = hajax.solve(InLogs(rho=rho), order=2)
    assert np.abs(sol.curvature("z")["K"]).max() < 1e-8


@pytest.mark.long
@pytest.mark.parametrize("rho", [0.7, 0.99])
def test_terms_that_all_cancel_are_not_taken_for_a_short_horizon(rho):
    sol = solved(InLogs, rho=rho)
    for terms in sol.third("z"), sol.third("z", lags=(1, 2)), sol.risk_impulse("z"):
        assert np.abs(terms["K"]).max() < 1e-7
    assert sol.variance(order=3)["K"] == approx(sol.variance()["K"], rel=1e-7)
    e = sol.draw(jax.random.key(0), 100)
    assert miss(sol.simulate(e)["K"], np.asarray(sol.simulate(e, order=1)["K"])) < 1e-7


def test_a_long_simulation_is_the_taylor_expansion_and_holds_each_response():
    sol, (K, log, _) = solved(BrockMirman, rho=0.7), brock_mirman(0.7)
    e = np.asarray(sol.draw(jax.random.key(1), 2000)["z"])
    added = sol.simulate({"z": e})["K"] - sol.simulate({"z": e}, order=2)["K"]
    assert miss(added, K * np.convolve(e, log)[:2000] ** 3 / 6) < 1e-6
    after, without = (sol.simulate({"z": e * (np.arange(2000) < end)})["K"] for end in (51, 50))
    response = sol.response("z", e[50], history={"z": e[:50]})["K"]
    assert miss(response, (after - without)[50:450]) < 1e-7


@pytest.mark.parametrize("rho, theta", [(-0.139, -1.5), (0.9, -1.5), (-0.139, -10.0)])
def test_burnsides_asset_price(rho, theta):
    """The price is a sum over maturities of exp(a + b x), where a sums the cumulants."""
    sol, model, i = solved(Burnside, rho=rho, theta=theta), Burnside(), np.arange(1, 3000)
    weights = (model.beta * np.exp(theta * model.growth)) ** i
    exposure = model.sd * theta * (1 - rho**i) / (1 - rho)
    b, risk, skew = rho * exposure / model.sd, np.cumsum(exposure**2), np.cumsum(exposure**3)
    for j, k in (0, 0), (1, 3):
        truth = weights @ b**3 * rho ** (3 * T + j + k)
        assert miss(sol.third("x", lags=(j, k))["price"], truth) < 1e-6
    assert miss(sol.risk_impulse("x")["price"], weights @ (b * risk) * rho**T) < 1e-6
    skewed = sol.skewed_risk({"x": -0.5})
    assert miss(skewed["price"], np.full(400, -0.5 * weights @ skew)) < 1e-6
    assert miss(skewed["average"], -0.5 * weights @ skew * (1 - 0.9 ** (T + 1))) < 1e-6
    v, (first, second, third) = model.sd**2 / (1 - rho**2), (weights @ b**k for k in (1, 2, 3))
    added = first * (weights @ (b * risk) + third * v) * v + second**2 * v**2 / 2
    assert sol.variance(order=3)["price"] - sol.variance()["price"] == approx(added, rel=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("correlation", [0.4, -1.0])
def test_a_lognormal_bond_price_with_two_correlated_shocks(correlation):
    sol, rho, sd = solved(Bond, correlation=correlation), np.array([0.9, 0.5]), [0.02, 0.03]
    covariance = np.outer(sd, sd) * np.array([[1, correlation], [correlation, 1]])
    log = dict(zip("uv", 3 * (1 - rho[:, None]) * rho[:, None] ** np.arange(500), strict=True))
    for shocks, lags in itertools.product(["uvv", "vuv"], [(0, 0), (0, 2), (3, 1)]):
        truth = 0.99 * np.prod([log[z][T + j] for z, j in zip(shocks, (0, *lags), strict=True)], 0)
        assert miss(sol.third(*shocks, lags=lags)["Q"], truth) < 1e-6
    risk, each = 9 * covariance.sum(), np.array(list(log.values()))
    v = np.vdot(each, covariance @ each)
    added = 0.99**2 * (v * risk + 1.5 * v**2)
    assert sol.variance(order=3)["Q"] - sol.variance()["Q"] == approx(added, rel=1e-5)
    e = sol.draw(jax.random.key(0), 300)
    d = sum(np.convolve(e[z], log[z])[:300] for z in "uv")
    added = sol.simulate(e)["Q"] - sol.simulate(e, order=2)["Q"]
    assert miss(added, 0.99 * (d**3 / 6 + d * risk / 2)) < 1e-5


class Growth(hajax.Model):
    """Risk leads capital away from its steady state, so every term of the third order acts."""

    gamma: float = 5.0

    def shocks(self):
        return {"z": hajax.AR1(0.8, 0.03)}

    def aggregate(self, X):
        returns = 0.9 + 0.3 * jnp.exp(X.lead.z) * X.K**-0.7
        return {
            "budget": X.C + X.K - 0.9 * X.lag.K - jnp.exp(X.z) * X.lag.K**0.3,
            "euler": 1 - 0.95 * returns * (X.lead.C / X.C) ** -self.gamma,
        }

    def aggregate_guess(self):
        return {"K": 2.0, "C": 1.0}


@pytest.mark.long
def test_a_simulation_is_the_expansion_of_the_symmetric_solvers():
    sol, peer = solved(Growth), hajax.symmetric.solve(Growth(), order=3)
    e = sol.draw(jax.random.key(2), 100)

    def path(sigma):
        return peer.simulate(e, {"sigma": sigma}, throw=False)["K"]

    third = jax.jacfwd(jax.jacfwd(jax.jacfwd(path)))(0.0)
    assert miss(sol.simulate(e)["K"] - sol.simulate(e, order=2)["K"], third / 6) < 1e-6
    assert sol.third("z")["C"][0] == approx(peer.derivative("C", ["z"] * 3), rel=1e-7)
    truth = peer.derivative("C", ["z", "sigma", "sigma"])
    assert sol.risk_impulse("z")["C"][0] == approx(truth, rel=1e-6)
    assert miss(sol.risk_impulse("z", date=300)["K"], sol.risk_impulse("z", date=None)["K"]) < 1e-6
    later, without = (sol.simulate({"z": e * np.eye(100)[4]})["K"] for e in (1e-5, -1e-5))
    curved = sol.impulse("z")["K"] + sol.risk_impulse("z", date=4)["K"] / 2
    assert np.abs(curved[:96] - (later - without)[4:] / 2e-5).max() < 1e-7


@pytest.mark.long
def test_jit_vmap_and_grad():
    def results(gamma):
        sol = hajax.solve(Growth(gamma=gamma), order=3)
        path = sol.simulate({"z": [0.05, -0.02, 0.04]})
        return jnp.array([sol.third("z")["K"][3], sol.variance(order=3)["K"], path["K"][-1]])

    eager = jnp.stack([results(3.0), results(5.0)])
    assert jax.jit(jax.vmap(results))(jnp.array([3.0, 5.0])) == approx(eager, rel=1e-8)
    assert jax.jit(jax.jacrev(results))(5.0) == approx(difference(results, 5.0, 1e-3), rel=1e-5)
    grid = {"gamma": [-np.inf, 5.0]}
    batch = hajax.solve_batch(Growth(), grid, lambda sol: sol.third("z"), order=3)
    assert list(batch.ok) == [False, True] and batch["K"][1, 3] == approx(eager[1, 0], rel=1e-8)


def test_saving_and_plots(tmp_path):
    sol = solved(BrockMirman, rho=0.7)
    hajax.save(sol, tmp_path / "third.hajax")
    loaded = hajax.load(tmp_path / "third.hajax", BrockMirman())
    assert loaded.order == 3 and loaded.variance(order=3)["K"] == sol.variance(order=3)["K"]
    with np.load(tmp_path / "third.hajax") as stored:
        assert (stored["third/z/z/z/K"] == sol.third("z")["K"]).all()
    assert list(sol.error) == ["impulse", "curvature", "risk", "ergodic", "third"]

    matplotlib.use("agg")
    line = hajax.plots.response(sol, "K", size=3, percent=False).lines[2]
    assert "third order" in line.get_label()
    assert miss(sol.response("z", 0.15)["K"], line.get_ydata()) < 1e-12
    line = hajax.plots.decomposition(sol, "K", innovations=(1, 1), dates=30).lines[4]
    assert miss(line.get_ydata(), sol.simulate({"z": 0.05 * (T[:30] < 2)})["K"]) < 1e-12


def test_a_file_from_an_earlier_release_is_solved_again():
    with pytest.warns(UserWarning, match="solved again"):
        sol = hajax.load(Path(__file__).parent / "stored/third.v1.hajax", BrockMirman())
    K, log, _ = brock_mirman(0.7)
    assert miss(sol.third("z")["K"], K * log[T] ** 3) < 1e-6


def test_bad_input_names_its_remedy():
    sol, second = solved(BrockMirman, rho=0.7), hajax.solve(BrockMirman())
    for call in lambda: second.third("z"), lambda: second.variance(order=3):
        with pytest.raises(ValueError, match="order=3"):
            call()
    for lags in 1, (1,), (0, -1), (0.5, 1):
        with pytest.raises((ValueError, TypeError), match="lags"):
            sol.third("z", lags=lags)
    with pytest.raises(TypeError, match="skewness for each shock"):
        sol.skewed_risk(1.0)
    with pytest.raises(TypeError, match="second_order"):
        hajax.third_order(hajax.solve(BrockMirman(), order=1))


class Bent(hajax.Model):
    def shocks(self):
        return {"z": hajax.AR1(0.5, 0.1)}

    def aggregate(self, X):
        return {"cost": X.y - X.z - jnp.maximum(X.z, 0) ** 3}

    def aggregate_guess(self):
        return {"y": 0.0}


@pytest.mark.long
def test_an_equation_with_only_two_derivatives_is_refused():
    second = hajax.solve(Bent())
    with pytest.raises(hajax.SolveError, match=r"'cost'.*kink"):
        hajax.third_order(second)


@pytest.mark.long
def test_the_command(tmp_path):
    model = f"{Path(__file__).parent / 'economies.py'}:BrockMirman"
    command = [sys.executable, "-m", "hajax", "solve", model, "--order", "3", "--out", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0 and "skewness" in run.stdout, run.stderr
    K, log, v = brock_mirman(0.7)
    assert miss(pd.read_csv(tmp_path / "third.csv").K.to_numpy(), K * log[T] ** 3) < 1e-6
    assert pd.read_csv(tmp_path / "risk_impulse.csv").K.abs().max() < 1e-9
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=0).loc["K"]
    assert summary.standard_deviation == approx(K * v**0.5, rel=1e-6)
    assert summary.standard_deviation_order_3 == approx(K * (v + 1.5 * v**2) ** 0.5, rel=1e-6)
    assert "third" in pd.read_csv(tmp_path / "error.csv")
