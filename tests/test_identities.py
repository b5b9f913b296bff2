"""What must hold in the built-in economy although no equation imposes it."""

import jax
import numpy as np
import pytest
from support import TIGHT, approx, ergodic_gap, miss

import hajax
from hajax import household_jacobians
from hajax.models import KrusellSmith

DATES = 60


@pytest.fixture(scope="module")
def tight():
    return hajax.solve(KrusellSmith(**TIGHT, tau_theta=-0.5))


@pytest.fixture(scope="module")
def innovations(tight):
    return tight.draw(jax.random.key(0), DATES)


@pytest.fixture(scope="module")
def paths(tight, innovations):
    return {
        order: (
            tight.simulate(innovations, order=order),
            tight.simulate_households(innovations, order=order),
        )
        for order in (1, 2)
    }


@pytest.mark.parametrize("seed", range(6))
def test_random_steady_states_conserve_mass_and_clear_the_goods_market(seed):
    draw = np.random.default_rng(seed).uniform
    model = KrusellSmith(
        gamma=draw(1, 7), alpha=draw(0.25, 0.4), r=draw(0.002, 0.015), capital_output=draw(3, 14),
        rho_e=draw(0.85, 0.98), sd_e=draw(0.06, 0.15),
    )  # fmt: skip
    steady = hajax.steady_state(model)
    x, e, a = steady.policy, steady.grid["e"][:, None], steady.grid["a"]
    assert steady.total["c"] == approx(steady["C"], rel=1e-8)
    np.testing.assert_allclose(x["c"] + x["a"], steady["R"] * a + steady["W"] * e, rtol=1e-10)
    assert x["a"].min() > -1e-12 and x["c"].min() > 0
    assert steady.weights.sum() == approx(1, abs=1e-10)
    assert steady.distribution.min() >= 0
    assert steady.distribution.sum() == approx(1, abs=1e-8)
    assert (steady.distribution * a).sum() == approx(steady["K"], rel=1e-3)


def test_the_top_of_the_grid_is_stable_when_the_richest_drift_upwards():
    model = KrusellSmith(
        gamma=3.66, alpha=0.366, r=0.008, capital_output=6.8, rho_e=0.888, sd_e=0.097
    )
    assert hajax.solve(model, order=1, throw=False).ok


@pytest.mark.slow
def test_fixing_beta_solves_for_the_return(baseline):
    same = hajax.steady_state(baseline.steady.model)
    for name in ("K", "r", "welfare", "beta"):
        assert same[name] == approx(baseline.steady[name], rel=1e-7)
    for beta in (0.93, 0.985):
        other = hajax.steady_state(KrusellSmith(beta=beta))
        assert other["beta"] == beta
        assert np.sign(other["K"] - same["K"]) == np.sign(beta - same["beta"])
        assert other["r"] == approx(0.36 * other["Y"] / other["K"] - KrusellSmith().delta)
        assert other.total["a"] == approx(other["K"], rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_the_goods_market_clears_along_a_simulation(tight, paths, order):
    aggregates, households = paths[order]
    second_order_terms = np.abs(paths[2][0]["C"] - paths[1][0]["C"]).max()
    assert np.abs(households.total["c"] - aggregates["C"]).max() < 1e-3 * second_order_terms
    assert np.abs(households.total["V"] - aggregates["welfare"]).max() < 1e-5


@pytest.mark.parametrize("order", [1, 2])
def test_the_distribution_holds_what_was_saved(tight, paths, order):
    households, a = paths[order][1], tight.steady.grid["a"]
    saved = households.total["a"][:-1]
    np.testing.assert_allclose((households.weights * a).sum(axis=(1, 2))[1:], saved, rtol=1e-9)
    np.testing.assert_allclose(households.weights.sum(axis=(1, 2)), 1, atol=1e-8)
    histogram = households.distribution
    assert histogram.min() >= 0
    np.testing.assert_allclose(histogram.sum(axis=(1, 2)), 1, atol=1e-8)
    if order == 2:  # at first order the histogram's own nonlinearity is what is left out
        K = tight.steady["K"]
        assert miss((histogram * a).sum(axis=(1, 2))[1:] - K, saved - K) < 0.02


def test_the_weights_give_a_second_moment_to_second_order(tight, paths):
    """Mean squared wealth at date 1 is the mean of the squared choices at date 0."""
    steady, a = tight.steady, tight.steady.grid["a"]
    first, second = (paths[order][1].policy["a"][0] - steady.policy["a"] for order in (1, 2))
    change = (paths[2][1].weights[1] - steady.weights) * a**2
    spread = change.sum() - (steady.weights * 2 * steady.policy["a"] * second).sum()
    assert spread == approx((steady.weights * first**2).sum(), rel=1e-4)


def test_individual_budgets_hold_better_at_second_order(tight, paths):
    e, a = tight.steady.grid["e"][:, None], tight.steady.grid["a"]

    def error(order):
        X = {name: series[:, None, None] for name, series in paths[order][0].items()}
        x, tax = paths[order][1].policy, -0.5 * X["tfp"]
        resources = X["R"] * a + X["W"] * ((1 - tax) * e + tax)
        return np.abs((x["c"] + x["a"]) / resources - 1).max()

    assert error(2) < error(1) / 10


def test_simulation_is_lemma_one(tight):
    """Three innovations: the sum by hand, with a solve for each lag, against the few factors."""
    sizes = {0: 0.02, 3: -0.03, 30: 0.01}
    drive = np.zeros(DATES)
    drive[list(sizes)] = list(sizes.values())
    path = tight.simulate({"tfp": drive})
    linear = tight.simulate({"tfp": drive}, order=1)
    for name in ("K", "R", "welfare"):
        first, second = np.zeros(DATES), np.array(tight.risk()[name][:DATES]) / 2
        for s, size in sizes.items():
            first[s:] += size * tight.impulse("tfp")[name][: DATES - s]
            for earlier in (m for m in sizes if m <= s):
                weight = size * sizes[earlier] / (2 if earlier == s else 1)
                second[s:] += weight * tight.curvature("tfp", lag=s - earlier)[name][: DATES - s]
        assert miss(linear[name] - tight.steady[name], first) < 1e-10
        assert miss(path[name] - linear[name], second) < 1e-3


def test_a_response_after_a_history_is_a_difference_of_paths(tight):
    history = [0.02, -0.01, 0.0, 0.03]
    with_shock, without = (
        tight.simulate({"tfp": np.pad(history + [size], (0, DATES - 5))})["K"] for size in (0.01, 0)
    )
    plain = tight.response("tfp")["K"][: DATES - 4]
    after = tight.response("tfp", 0.01, history={"tfp": history})["K"]
    assert miss(after[: DATES - 4] - plain, (with_shock - without)[4:] - plain) < 1e-3


def test_the_ergodic_mean_sums_the_curvature_and_the_risk_limit(tight):
    for name in ("K", "R", "welfare"):
        summed = tight.curvature("tfp")[name].sum() * TIGHT["sd_tfp"] ** 2
        assert miss(ergodic_gap(tight, name), (summed + tight.risk_limit()[name]) / 2) < 1e-4


def test_second_moments_sum_the_impulse_response(tight):
    K, C = (tight.impulse("tfp")[name] * TIGHT["sd_tfp"] for name in "KC")
    assert tight.variance()["K"] == approx(K @ K, rel=1e-8)
    assert tight.autocorrelation(4)["K"][4] == approx(K[4:] @ K[:-4] / (K @ K), rel=1e-8)
    assert tight.covariance("C", 3)["K"] == approx(K[3:] @ C[:-3], rel=1e-8)
    assert tight.covariance("C", -3)["K"] == approx(K[:-3] @ C[3:], rel=1e-8)


def test_the_jacobian_is_made_of_the_operators(tight):
    """BBEG's law of motion, a period at a time, for news about the wage 5 periods ahead."""
    operators, x_s, weights = tight.operators(), tight.policy_response("W"), tight.steady.weights

    def draw(vector):
        return (operators.exogenous.T @ vector.reshape(len(operators.exogenous), -1)).ravel()

    np.testing.assert_allclose(
        draw(operators.Lambda @ weights.ravel()), weights.ravel(), atol=1e-11
    )
    m, column = np.zeros(weights.size), []
    for t in range(30):
        saving = x_s["a"][5 - t].ravel() * (t <= 5)
        column.append(operators.I["a"] @ m + weights.ravel() @ saving)
        m = draw(operators.L @ m + operators.M @ saving)
    assert miss(household_jacobians(tight.steady, dates=400)["a"]["W"][:, 5], column) < 1e-10


def test_the_jacobians_give_the_equilibrium_response(baseline):
    X, dates = baseline.impulse("tfp"), 100
    jacobians = household_jacobians(baseline.steady, dates=400)["a"]
    assets = sum(jacobians[name] @ X[name] for name in ("R", "W", "tfp"))
    assert miss(assets, (X["K"] + baseline.steady["K"] * X["q"])[:dates]) < 1e-5
