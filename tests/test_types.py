"""Permanent types, checked against economies that have one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import TIGHT, approx, ergodic_gap, miss

import hajax
from hajax import cross_section, permanent
from hajax.models import KrusellSmith

pytestmark = pytest.mark.slow

SHARES, BETAS = np.array([0.3, 0.7]), (0.97, 0.98)


class TwoTypes(KrusellSmith):
    """If `abroad` is 1, foreigners keep capital at its target, so households move no price."""

    extra_patience: float = 0.0  # of the second type
    share: float | None = None  # of the second type
    wealth: float = 1.0  # the target for `share`
    abroad: float = 1.0

    def states(self):
        return {"type": permanent([0, 1], [1 - self.share, self.share])} | super().states()

    def household(self, x, X):
        beta, u_c = self.beta + self.extra_patience * x.type, x.c**-self.gamma
        return super().household(x, X) | {
            "euler": hajax.complementary(x.a, u_c - beta * x.expected.Va),
            "value": x.V - hajax.crra(x.c, self.gamma) - beta * x.expected.V,
            "second": x.a_second - (x.type == 1) * x.a,
        }

    def household_guess(self, x, X):
        return super().household_guess(x, X) | {"a_second": 0.0}

    def aggregate(self, X):
        supply = jnp.where(self.abroad == 1, X.q * self.target_capital, X.A)
        return super().aggregate(X) | {
            "assets": supply - X.q * X.K,
            "wealth": X.A - X.total.a,
            "second": X.A_second - X.total.a_second,
        }

    def aggregate_guess(self):
        guesses = super().aggregate_guess() | {"R": 1 + self.r, "r": self.r}
        return guesses | {"A": guesses["K"], "A_second": guesses["K"]}

    def targets(self, X):
        return super().targets(X) | {"share": X.A - self.wealth}

    def parameter_guess(self):
        return super().parameter_guess() | {"share": 0.5}


MIXED = dict(TIGHT, beta=BETAS[0], extra_patience=BETAS[1] - BETAS[0])


def results(sol, name):
    tables = sol.steady, sol.impulse("tfp"), sol.curvature("tfp"), sol.risk()
    return [table[name] for table in tables] + [ergodic_gap(sol, name)]


@pytest.fixture(scope="module")
def mixed():
    return hajax.solve(TwoTypes(**MIXED, share=SHARES[1]))


@pytest.fixture(scope="module")
def apart():
    """An economy for each degree of patience. By the first test, each is one of a single type."""
    return [hajax.solve(TwoTypes(**TIGHT, beta=beta, share=0.5)) for beta in BETAS]


def test_two_identical_types_equal_one():
    one = hajax.solve(KrusellSmith(**TIGHT))
    two = hajax.solve(TwoTypes(**TIGHT, beta=one.steady["beta"], share=SHARES[1], abroad=0))
    for name in ("K", "R", "C", "welfare"):
        for ours, truth in zip(results(two, name), results(one, name), strict=True):
            assert miss(ours, truth) < 1e-6, name
    assert two.steady.distribution.sum(axis=0) == approx(one.steady.distribution, abs=1e-8)


def test_types_at_fixed_prices_add_up(mixed, apart):
    sums = ("A", "A", SHARES), ("welfare", "welfare", SHARES), ("A_second", "A", SHARES * [0, 1])
    for name, part, shares in sums:
        parts = zip(*(results(sol, part) for sol in apart), strict=True)
        for ours, (first, second) in zip(results(mixed, name), parts, strict=True):
            assert miss(ours, shares[0] * first + shares[1] * second) < 1e-4, name
    for histogram, share, sol in zip(mixed.steady.distribution, SHARES, apart, strict=True):
        assert histogram == approx(share * sol.steady.distribution.sum(axis=0), abs=1e-8)


def test_statistics_by_type_are_those_of_each_economy(mixed, apart):
    section, alone = cross_section(mixed.steady), [cross_section(sol.steady) for sol in apart]
    assert section.mean("a", by="type") == approx([sol.steady["A"] for sol in apart], rel=1e-8)
    assert section.mean("a", where=lambda x: x.type == 1) == approx(apart[1].steady["A"], rel=1e-8)
    assert section.gini("a", by="type") == approx([each.gini("a") for each in alone], rel=1e-7)


def test_means_by_type_are_of_second_order_along_a_simulation(mixed):
    innovations = {"tfp": [0.03, -0.02, 0.01, 0.0]}
    by_type = cross_section(mixed.simulate_households(innovations)).mean("a", by="type")
    truth = mixed.simulate(innovations)["A_second"] - mixed.steady["A_second"]
    assert miss(SHARES[1] * by_type[:, 1] - mixed.steady["A_second"], truth) < 1e-4


def test_a_share_is_calibrated(apart):
    low, high = (sol.steady["A"] for sol in apart)

    def calibrated(wealth):
        return hajax.steady_state(TwoTypes(**MIXED, wealth=wealth))["share"]

    share, slope = jax.value_and_grad(calibrated)(0.6 * low + 0.4 * high)
    assert share == approx(0.4, rel=1e-8)
    assert slope == approx(1 / (high - low), rel=1e-7)  # wealth is linear in the share
