"""VARs, news and given paths, in economies whose solutions are known."""

import csv
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from economies import BrockMirman, Recursion
from scipy.signal import lfilter
from support import approx, difference, ergodic_gap, miss

import hajax
from hajax import VAR, News
from hajax._cli import command, main
from hajax._inference.family import Family

DATES, GAMMA = 400, 3.0
TWO_LAGS = np.array([[[0.6, 0.2], [-0.1, 0.5]], [[0.25, 0.0], [0.15, -0.2]]])
COVARIANCE = np.array([[4.0, -1.5], [-1.5, 9.0]]) * 1e-4


class Announced(hajax.Model):
    """Consumption is exp(u + v) and a bond's price is lognormal. News about v comes early."""

    coefficients: Any = TWO_LAGS
    covariance: Any = COVARIANCE
    sd_news: float = 0.02
    periods: int = 4

    def shocks(self):
        joint = VAR(["u", "v"], self.coefficients, covariance=self.covariance)
        return joint | {"news": News("v", self.periods, self.sd_news)}

    def correlations(self):
        return {("news", "u"): 0.3}

    def aggregate(self, X):
        return {"C": X.C - jnp.exp(X.u + X.v), "Q": X.Q - (X.lead.C / X.C) ** -GAMMA}

    def aggregate_guess(self):
        return {"C": 1.1, "Q": 1.0}


def log_responses(model, dates=3000):
    """Of C and of Q, to each innovation, and the innovations' covariance."""
    x = np.zeros((dates + 1, 2, 3))
    x[0, :, :2], x[model.periods, 1, 2] = np.eye(2), 1
    for t in range(1, dates + 1):
        x[t] += sum(A @ x[t - k] for k, A in enumerate(model.coefficients, 1) if k <= t)
    covariance = scipy.linalg.block_diag(model.covariance, model.sd_news**2)
    covariance[0, 2] = covariance[2, 0] = 0.3 * model.sd_news * covariance[0, 0] ** 0.5
    C = x.sum(axis=1)
    return C[:-1], -GAMMA * np.diff(C, axis=0), covariance


@pytest.mark.slow
@pytest.mark.parametrize("periods", [4, pytest.param(60, marks=pytest.mark.long)])
def test_a_var_with_news_at_both_orders(periods):
    sol = hajax.solve(model := Announced(periods=periods))
    C, Q, covariance = log_responses(model)
    for k, shock in enumerate(sol.shocks):
        assert miss(sol.impulse(shock)["C"], C[:DATES, k]) < 1e-6
        assert miss(sol.impulse(shock)["Q"], Q[:DATES, k]) < 1e-6
    for lag in (0, 3, 70):
        truth = Q[:DATES, 0] * Q[lag : lag + DATES, 2]
        error = np.abs(sol.curvature("u", "news", lag=lag)["Q"] - truth).max()
        assert error < 1e-6 * np.abs(Q).max() ** 2
    risk = GAMMA**2 * C[0] @ covariance @ C[0]
    variance = np.einsum("ti,ij,tj", Q, covariance, Q)
    assert miss(sol.risk()["Q"], np.full(DATES, risk)) < 1e-6
    assert sol.variance()["Q"] == approx(variance, rel=1e-6)
    assert ergodic_gap(sol, "Q") == approx((risk + variance) / 2, rel=1e-6)

    innovations = sol.draw(jax.random.key(0), 20_000)
    np.testing.assert_allclose(np.cov(list(innovations.values())), covariance, atol=3e-5)
    innovations = {name: series[:200] for name, series in innovations.items()}
    log = sum(np.convolve(e, Q[:, k])[:200] for k, e in enumerate(innovations.values()))
    assert miss(sol.simulate(innovations)["Q"] - 1 - log, (log**2 + risk) / 2) < 1e-5


def test_random_vars_solve_unless_they_explode():
    results = []
    for seed in range(100):
        A = 0.45 * np.random.default_rng(seed).normal(size=(2, 2, 2))
        radius = np.abs(np.linalg.eigvals(np.vstack([np.hstack(A), np.eye(2, 4)]))).max()
        sol = hajax.solve(model := Announced(A), order=1, horizon=400, throw=False)
        results.append(sol.message)
        if radius >= 1:
            assert "VAR in 'u', 'v' is stable" in sol.message
        else:
            assert miss(sol.impulse("news")["C"], log_responses(model, DATES)[0][:, 2]) < 1e-4
    assert len(set(results)) == 2 and results.count("") > 30


def test_the_likelihood_and_the_decomposition_see_news():
    sol, dates = hajax.solve(model := Announced(), order=1), 12
    C, Q, covariance = log_responses(model, 300)
    kernels = np.pad(np.stack([C, Q], axis=1), ((dates, 0), (0, 0), (0, 0)))
    # The data's loadings on the innovations at the last date, the one before, and so on.
    loadings = np.stack([kernels[t + 1 : t + 301] for t in range(dates)])
    with_innovations = loadings @ covariance
    matrix = np.einsum("tsik,rsjk->tirj", with_innovations, loadings).reshape(2 * dates, -1)
    values = 0.03 * np.random.default_rng(0).normal(size=(dates, 2))
    data, observables = {"C": 1 + values[:, 0], "Q": 1 + values[:, 1]}, {"C": "C", "Q": "Q"}

    truth = scipy.stats.multivariate_normal(cov=matrix).logpdf(values.ravel())
    assert hajax.log_likelihood(sol, data, observables) == approx(truth, rel=1e-7)
    weights = np.linalg.solve(matrix, values.ravel()).reshape(dates, 2)
    news = np.einsum("ti,tsi->s", weights, with_innovations[..., 2])[dates - 1 :: -1]
    assert miss(hajax.shock_decomposition(sol, data, observables).innovations["news"], news) < 1e-6


@pytest.mark.slow
def test_the_command_line_solves_a_var_with_news(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "configure_cache", lambda *_: None)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    assert main(["solve", f"{__file__}:Announced", "--order", "1", "--out", str(tmp_path)]) == 0
    rows = list(csv.DictReader((tmp_path / "impulse.csv").read_text().splitlines()))
    assert list(rows[0]) == ["shock", "date", "C", "Q", "u", "v", "news"]
    ours = [float(row["Q"]) for row in rows if row["shock"] == "news"]
    assert miss(ours, log_responses(Announced(), DATES)[1][:, 2]) < 1e-6


@pytest.mark.slow
def test_other_var_coefficients_reuse_the_solution():
    family = Family(Announced(), ["coefficients", "covariance", "sd_news"], 1, DATES)
    assert family.shared is not None

    def variance(scale):
        return family.solve({"coefficients": scale * TWO_LAGS.mT}).variance()["Q"]

    def truth(scale):
        _, Q, covariance = log_responses(Announced(scale * TWO_LAGS.mT), 300)
        return np.einsum("ti,ij,tj", Q, covariance, Q)

    value, slope = jax.jit(jax.value_and_grad(variance))(0.9)
    assert value == approx(truth(0.9), rel=1e-6)
    assert slope == approx(difference(truth, 0.9, 1e-5), rel=1e-5)
    assert np.isnan(variance(2.0))


@pytest.mark.parametrize(
    "parameters, words",
    [
        (dict(coefficients=[[[0.5, 0.5], [0.5, 0.501]], np.zeros((2, 2)).tolist()]), "is stable"),
        (dict(covariance=[[1.0, 0.2], [0.3, 1.0]]), "symmetric"),
        (dict(covariance=[[1.0, 2.0], [2.0, 1.0]]), "semidefinite"),
        (dict(covariance=[[0.0, 1e-6], [1e-6, 1.0]]), "semidefinite"),
        (dict(covariance=[[-1.0, 0.0], [0.0, 1.0]]), "deviation of 'u'"),
        (dict(sd_news=-1.0), "deviation of 'news'"),
    ],
)
def test_invalid_laws(parameters, words):
    with pytest.raises(hajax.SolveError, match=words):
        hajax.solve(Announced(**parameters))


def test_a_shock_of_a_var_may_have_no_innovations():
    sol = hajax.solve(Announced(covariance=[[1e-4, 0.0], [0.0, 0.0]]))
    assert sol.innovation_sd["v"] == 0 and sol.risk()["Q"][0] == approx(GAMMA**2 * 1e-4)


def test_news_too_early_for_the_horizon():
    with pytest.raises(hajax.ModelError, match="'news' reaches 'v' after 5 .* at least 20"):
        hajax.solve(Announced(periods=5), horizon=16)


PAIR = ["u", "v"], 0.5 * np.eye(2), [1.0, 1.0]


@pytest.mark.parametrize(
    "shocks, words",
    [
        (lambda: VAR("uv", *PAIR[1:]), "list of different names"),
        (lambda: VAR(*PAIR[:2]), "either"),
        (lambda: VAR(PAIR[0], np.zeros((2, 4)), PAIR[2]), r"shape \(2, 4\)"),
        (lambda: VAR(PAIR[0], [[0.5], [0.1, 0.2]], PAIR[2]), "ragged"),
        (lambda: VAR(*PAIR[:2], 1.0), "`innovation_sd` must have the shape"),
        (lambda: {"both": VAR(*PAIR)}, "join a hajax.VAR"),
        (lambda: VAR(*PAIR) | {"u": hajax.AR1(0.5, 1.0)}, "Keep it whole"),
        (lambda: VAR(["u", "v", "news"], np.eye(3), covariance=np.eye(3)), "new pair"),
        (lambda: VAR(*PAIR) | {"news": News("V", 2, 1.0)}, "Did you mean 'v'"),
        (lambda: VAR(*PAIR) | {"news": News("news", 2, 1.0)}, "AR1 or VAR"),
        (lambda: VAR(*PAIR) | {"news": News("v", 0, 1.0)}, "at least 1"),
        (lambda: VAR(*PAIR) | {"news": News("v", 2.5, 1.0)}, "whole number"),
        (lambda: {"u": hajax.AR1([0.5, 0.2], 1.0)}, "use `hajax.VAR`"),
    ],
)
def test_faults_in_the_shocks(shocks, words):
    with pytest.raises(hajax.ModelError, match=words):
        hajax.solve(type("Faulty", (Announced,), {"shocks": lambda self: shocks()})())


def rough_path(dates):
    path = np.random.default_rng(dates).normal(size=dates)
    path[-1] = 10
    return path


def smoothed(path, first, ahead):
    """The bounded y = first y_lag + ahead y_lead + path: a backward sum, then a forward one."""
    root = (1 - np.sqrt(1 - 4 * first * ahead)) / (2 * ahead)
    gain, path = 1 / (1 - ahead * root), np.pad(path, (0, max(DATES - len(path), 0)))
    return lfilter([gain], [1, -root], lfilter([1], [1, -ahead * gain], path[::-1])[::-1])


@pytest.mark.parametrize("first, ahead", [(0.5, 0.3), (0.5, 0.4999), (-0.4, 0.5), (0.0, 0.99)])
@pytest.mark.parametrize("dates", [1, 151, 2000])
def test_the_response_to_a_rough_path(first, ahead, dates):
    sol, path = hajax.solve(Recursion(first=first, ahead=ahead), order=1), rough_path(dates)
    response = sol.path_response({"e": path})
    assert response["y"].shape == (max(dates, DATES),)
    assert miss(response["e"], path) < 1e-12
    assert miss(response["y"], smoothed(path, first, ahead)) < 1e-5


def test_the_path_that_an_innovation_sets_off_gives_the_impulse_response():
    sol = hajax.solve(BrockMirman(), order=1)
    response = sol.path_response({"z": 0.7 ** np.arange(DATES)})
    assert all(miss(response[name], truth) < 1e-6 for name, truth in sol.impulse("z").items())


def test_shocks_without_a_path_follow_their_laws():
    sol = hajax.solve(Announced(), order=1)
    truth = sol.impulse("news")
    for paths in ({"news": [1.0]}, {"v": truth["v"], "u": truth["u"]}):
        assert miss(sol.path_response(paths)["Q"], truth["Q"]) < 1e-6


def test_a_path_whose_anticipation_alternates():
    sol, spike = hajax.solve(Recursion(first=0, ahead=-0.97), order=1), np.eye(DATES)[150]
    assert miss(sol.path_response({"e": spike})["y"], (-0.97) ** np.arange(150, -1, -1)) < 1e-6


@pytest.mark.slow
def test_the_derivative_of_a_path_response():
    path = rough_path(151)

    def ours(ahead):
        sol = hajax.solve(Recursion(ahead=ahead), order=1, throw=False)
        return sol.path_response({"e": path}, throw=False)["y"][140]

    slopes = jax.jit(jax.vmap(jax.grad(ours)))(jnp.array([0.45, 0.6]))
    truth = difference(lambda ahead: smoothed(path, 0.5, ahead)[140], 0.45, 1e-6)
    assert slopes[0] == approx(truth, rel=1e-5) and np.isnan(slopes[1])
