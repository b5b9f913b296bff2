"""The likelihood and the decomposition, against closed forms and a Kalman filter."""

import jax
import numpy as np
import pandas as pd
import pytest
from economies import BrockMirman, Signals
from scipy.stats import norm
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from support import approx, autoregression

import hajax
from hajax import Observable

Y = 2 + autoregression(0.8, 0.5, 80)


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.8, 0.97, 0.999])
def test_an_autoregression(rho):
    u = Y - 2
    truth = norm.logpdf(u[0], 0, 0.5 / np.sqrt(1 - rho**2))
    truth += norm.logpdf(u[1:], rho * u[:-1], 0.5).sum()
    sol = hajax.solve(Signals(rho_u=rho), order=1)
    assert hajax.log_likelihood(sol, {"y": Y}, {"y": "y"}) == approx(truth, abs=1e-4)


def random_case(seed):
    rng = np.random.default_rng(seed)
    model = Signals(*rng.uniform([-0.5, 0.2, 0, 0.1, -0.8], [0.97, 1, 0.9, 0.5, 0.8]))
    errors = rng.uniform(0.05, 0.3, 3) * [1, seed % 2, 1]
    observables = {
        "output": Observable("y", "growth", scale=4, error_sd=errors[0], mean=0.3),
        "wage": Observable("w", "log", error_sd=errors[1]),
        "gap": Observable("y", "level", scale=-1, error_sd=errors[2]),
    }
    values = rng.normal([0.3, 0, -2], 0.5, (50, 3))
    values[rng.random(values.shape) < 0.2] = np.nan
    values[7] = np.nan
    return model, pd.DataFrame(values, columns=list(observables)), observables


def kalman(model, data, observables):
    """The state is (u, v, last period's u)."""
    smoother = KalmanSmoother(3, 3, 2, tolerance=0)
    smoother.bind(np.ascontiguousarray(data))
    sd = np.array([model.sd_u, model.sd_v])
    smoother["transition"] = [[model.rho_u, 0, 0], [0, model.rho_v, 0], [1, 0, 0]]
    smoother["selection"] = np.eye(3, 2)
    smoother["state_cov"] = np.outer(sd, sd) * np.where(np.eye(2), 1, model.correlation)
    smoother["design"] = [[4 / 2, 0, -4 / 2], [model.loading, 1, 0], [-1, 0, 0]]
    smoother["obs_intercept"] = [0.3, 0, -2]
    smoother["obs_cov"] = np.diag([float(o.error_sd) ** 2 for o in observables.values()])
    smoother.initialize_stationary()
    return smoother.smooth()


@pytest.mark.parametrize("seed", range(6))
def test_growth_rates_errors_gaps_and_correlated_shocks(seed):
    model, data, observables = random_case(seed)
    ours = hajax.log_likelihood(hajax.solve(model, order=1), data, observables)
    assert ours == approx(kalman(model, data, observables).llf, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_decomposition_is_the_kalman_smoother(seed):
    model, data, observables = random_case(seed)
    truth = kalman(model, data, observables)
    ours = hajax.shock_decomposition(hajax.solve(model, order=1), data, observables)
    u, v, u_before = truth.smoothed_state
    assert ours.innovations["u"] == approx(u - model.rho_u * u_before, abs=1e-5)
    assert ours.innovations["v"][1:] == approx(truth.smoothed_state_disturbance[1, :-1], abs=1e-5)
    assert sum(ours.aggregates["v"].values()) == approx(v, abs=1e-5)
    inherited = u_before[0] * model.rho_u ** np.arange(1, 51)
    assert ours.aggregates["y"]["initial state"] == approx(inherited, abs=1e-5)
    assert ours.aggregates["y"]["u"] == approx(u - inherited, abs=1e-5)
    assert ours.aggregates["y"]["v"] == approx(0 * u, abs=1e-9)
    for name, parts in ours.observed.items():
        seen = data[name].notna().to_numpy()
        assert np.asarray(sum(parts.values()))[seen] == approx(data[name][seen], abs=1e-9)


def test_a_state_and_a_difference():
    """log K is an AR(2) exactly."""
    lags = np.arange(3000)
    response = 0.05 * np.diff((0.7 ** (lags + 1) - 0.3 ** (lags + 1)) / 0.4, prepend=0)
    moments = np.correlate(response, response, "full")[2999:]
    matrix = moments[np.abs(np.subtract.outer(lags[:80], lags[:80]))]
    growth, sol = (Y - 2) / 20, hajax.solve(BrockMirman(), order=1)
    truth = jax.scipy.stats.multivariate_normal.logpdf(growth, 0 * growth, matrix)
    for observable in (
        Observable("K", "growth"),
        Observable("K", "difference", scale=1 / sol.steady["K"]),
    ):
        assert hajax.log_likelihood(sol, {"g": growth}, {"g": observable}) == approx(
            truth, abs=1e-3
        )


@pytest.fixture(scope="module")
def sol():
    return hajax.solve(Signals(), order=1)


def test_the_sample_mean(sol):
    own = hajax.log_likelihood(sol, {"y": Y + 9}, {"y": Observable("y", mean="sample")})
    assert own == approx(hajax.log_likelihood(sol, {"y": Y - Y.mean() + 2}, {"y": "y"}))


def test_data_sets_under_vmap(sol):
    def likelihood(y):
        return hajax.log_likelihood(sol, {"y": y}, {"y": "y"})

    assert jax.jit(jax.vmap(likelihood))(np.stack([Y, Y[::-1] + 1]))[0] == approx(likelihood(Y))


def test_a_batch_of_solutions_is_refused(sol):
    with pytest.raises(ValueError, match="inside the `vmap`"):
        hajax.log_likelihood(jax.tree.map(lambda v: v[None], sol), {"y": Y}, {"y": "y"})


QUARTERS = pd.period_range("1990Q1", periods=80, freq="Q")


@pytest.mark.parametrize("index", [QUARTERS, QUARTERS.to_timestamp()])
def test_dates_must_be_consecutive(sol, index):
    frame = pd.DataFrame({"y": Y, "note": "unused"}, index=index)
    truth = hajax.log_likelihood(sol, {"y": list(Y)}, {"y": "y"})
    assert hajax.log_likelihood(sol, frame, {"y": "y"}) == truth
    for spoilt in frame.drop(index[5]), frame[::-1]:
        with pytest.raises(ValueError, match="must be consecutive"):
            hajax.log_likelihood(sol, spoilt, {"y": "y"})


@pytest.mark.parametrize(
    ("data", "observables", "message"),
    [
        ({"y": Y}, {"y": "Y"}, "Did you mean 'y'"),
        ({"Y": Y}, {"y": "y"}, "Unknown series 'y'"),
        (Y, {"y": "y"}, "data by name"),
        ({"y": Y}, ["y"], "what each series measures"),
        ({"y": Y, "w": Y[1:]}, {"y": "y", "w": "w"}, "lengths"),
        ({"y": pd.Series(Y), "w": pd.Series(Y)[::-1]}, {"y": "y", "w": "w"}, "different indexes"),
        ({"y": Y[:, None]}, {"y": "y"}, "one number a date"),
        ({"y": [1, np.inf]}, {"y": "y"}, "infinite at position 1"),
        ({"y": ["1", "n/a"]}, {"y": "y"}, "must hold numbers"),
        ({"y": np.nan * Y}, {"y": "y"}, "no observation"),
        ({"y": Y}, {"y": Observable("u", "log")}, "positive steady state"),
        ({"y": Y}, {"y": Observable("y", error_sd=-1)}, "must not be negative"),
        ({"y": Y, "u": Y}, {"y": "y", "u": "u"}, "ties the observables"),
        (dict.fromkeys("ywv", Y[:2]), {k: k for k in "ywv"}, "ties the observables"),
    ],
)
def test_bad_input(sol, data, observables, message):
    for function in hajax.log_likelihood, hajax.shock_decomposition:
        with pytest.raises((ValueError, TypeError, hajax.SolveError), match=message):
            function(sol, data, observables)


def test_without_throw_a_failure_is_nan(sol):
    assert np.isnan(hajax.log_likelihood(sol, {"y": Y}, {"y": Observable("u", "log")}, throw=False))


def test_a_misspelt_transform():
    with pytest.raises(ValueError, match="Did you mean 'growth'"):
        Observable("Y", "growht")
