"""The rule that integrates a density, and what users are told of a shock that cannot be one."""

import dense
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import approx

import hajax
from hajax._numerics.quadrature import gauss_rule


@pytest.mark.parametrize("tilt", [0.0, 0.3])
@pytest.mark.parametrize(("n", "reach"), [(2, 1.0), (4, 5.0), (8, 8.0), (10, 5.0), (16, 8.0)])
def test_the_rule_is_exact_for_polynomials_on_any_interval(n, reach, tilt):
    low, high = np.sort(np.random.default_rng(n).uniform(-reach, reach, (2, 2000)), axis=0)
    low[:500], high[499:1000] = -reach, reach  # with one kink, each interval reaches an end
    nodes, weights = map(np.asarray, gauss_rule(low, high, n, reach, tilt))
    t, w = (v[:, None] for v in np.polynomial.legendre.leggauss(100))
    u, w = (high + low + (high - low) * t) / 2, (high - low) * w / 2
    for degree in range(2 * n - bool(tilt)):
        terms = w * stats.norm.pdf(u) * u**degree
        gap = (weights * nodes**degree).sum(axis=0) - terms.sum(axis=0)
        assert (np.abs(gap) < 1e-7 * np.abs(terms).sum(axis=0)).all(), degree
    assert ((nodes > low) & (nodes < high) & (weights > 0)).all()


def test_an_empty_interval_has_no_weight():
    nodes, weights = gauss_rule(jnp.full(1, 5.0), jnp.full(1, 5.0), 4, 5.0)
    assert nodes == approx(np.full((4, 1), 5.0)) and not weights.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": 1}, "whole number of `nodes` from 2"),
        ({"nodes": 4.0}, "whole number of `nodes`"),
        ({"width": 20}, "`width` of a Lognormal"),
        ({"persistence": [0.5, 0.6]}, "`persistence` of a Lognormal is one number"),
        ({"n": 2}, "Lognormal"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(hajax.ModelError, match=message):
        hajax.Lognormal(0.1, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (dense.Savers(sd_xi=-0.1), "deviation of 'xi' is finite and not negative"),
        (dense.Uncertain(sd_xi=-0.1), "not negative at the guessed aggregates"),
        (dense.Persistent(rho=1.0), "persistence of 'e' lies between"),
        (hajax.models.KrusellSmith(sd_xi=-0.1), "deviation of 'xi'"),
    ],
)
def test_an_impossible_shock_is_refused_by_name(model, message):
    with pytest.raises(hajax.SolveError, match=message):
        hajax.steady_state(model)
