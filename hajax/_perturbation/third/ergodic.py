"""The mean response in the ergodic distribution, and the terms in σ⁴ of second moments.

With Gaussian innovations, the third order covaries with the first only through its mean slope in
each innovation. That slope sums X_ZZZ over a pair of other innovations at every date: before the
one at hand, with it, and after it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._model.shocks import cholesky
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import Factors, combine
from hajax._perturbation.lags import Lags
from hajax._perturbation.moments import Fourth
from hajax._perturbation.second_order import (
    Quadratic,
    same_date,
    shock_pairs,
    symmetric,
)
from hajax._perturbation.surprise import pair_weights
from hajax._perturbation.third.cubic import Cubic
from hajax._perturbation.third.leading import Leading, factor_pairs
from hajax._perturbation.third.risk import Precaution, Responses
from hajax._perturbation.third.triples import (
    Expansion,
    State,
    Triples,
    solve_triples,
)


class MeanSlope(NamedTuple):
    X: Responses  # what the third order adds to the first order's
    error: Float[Array, "n_X shocks"]


def solve_mean_slope(
    at: Expansion, cubic: Cubic, lags: Lags, leading: Leading, precaution: Precaution
) -> MeanSlope:
    earlier = solve_triples(at, lags, _with_earlier(at, cubic, leading.factors))
    return _mean_slope(at.linear, cubic, leading.factors, precaution, earlier)


def _spread(linear: Linear, factors: Factors) -> Float[Array, "factors factors"]:
    """Give the ergodic covariance of the factors."""
    loadings, covariance = factors.loadings, linear.steady.economy.covariance()
    return jnp.einsum("fbi,ij,gbj->fg", loadings, covariance, loadings)


@stage
def _with_earlier(at: Expansion, cubic: Cubic, factors: Factors) -> Triples:
    """Pair each innovation with the independent parts of the past. The first has its mean state."""
    linear, basis, shocks = at.linear, at.linear.basis, at.linear.X.shape[-1]
    spread, n = _spread(linear, factors), sum(f == g for f, g in factor_pairs(linear))
    size = jax.lax.stop_gradient(jnp.where(spread.any(), spread.max(), 1))
    past = jnp.einsum(
        "fbk,fc->bkc", factors.weights, jnp.sqrt(size) * cholesky(spread / size)[:, :n]
    )
    new, past = jnp.repeat(jnp.eye(shocks), n, axis=1), jnp.tile(past, shocks)

    mix = pair_weights(linear, shock_pairs(shocks)).sum(axis=1, keepdims=True)
    states = State.after(
        linear, *jax.tree.map(lambda v: v @ mix, (at.quadratic.curvature, cubic.moments))
    )
    every_lag = basis.compound(basis.first[:, None], jnp.ones(()))
    state = combine(states, jnp.tile(jnp.eye(n, 1), (shocks, 1))[..., None] * every_lag)
    return Triples(jnp.stack([new, 0 * new], axis=1), jnp.stack([0 * past, past], axis=2), state)


@stage
def _mean_slope(
    linear: Linear, cubic: Cubic, factors: Factors, precaution: Precaution, earlier: tuple
) -> MeanSlope:
    basis, (size, n_X, shocks) = linear.basis, linear.X.shape
    covariance = linear.steady.economy.covariance()
    before, error = (v.reshape(*v.shape[:-1], shocks, -1).sum(axis=-1) for v in earlier)
    together = jnp.tensordot(symmetric(cubic.X, 3, shocks), covariance, 2)
    products = jnp.einsum("fai,bxf->abxi", factors.loadings, precaution.surprise)
    after = basis.delay(basis.convolution(products.reshape(size, size, -1)), 1)
    X = precaution.X + before + together + after.reshape(size, n_X, shocks)
    error += jnp.tensordot(symmetric(cubic.truncation.error, 3, shocks), jnp.abs(covariance), 2)
    return MeanSlope(X / 2, jax.lax.stop_gradient(error + precaution.error) / 2)


@stage
def fourth_powers(linear: Linear, quadratic: Quadratic, lags: Lags, slope: Responses) -> Fourth:
    covariance = linear.steady.economy.covariance()
    together, spread = same_date(quadratic), _spread(linear, quadratic.factors)
    later = linear.X, slope, together, lags
    earlier = slope @ covariance, linear.X @ covariance, covariance @ together @ covariance / 2
    each = later, (*earlier, covariance @ lags @ spread)
    return Fourth(*(jnp.dstack([jax.lax.collapse(v, 2) for v in own]) for own in each))
