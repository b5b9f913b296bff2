"""The third-order terms of a pruned simulation.

An innovation's third-order effect is a polynomial in itself and in the factors of the first- and
second-order states that it meets. Each coefficient is a path of the aggregates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import Factors, combine
from hajax._perturbation.lags import Lags
from hajax._perturbation.second_order import (
    round_off,
    shock_pairs,
    shock_triples,
)
from hajax._perturbation.simulation import Innovations, inherited, products
from hajax._perturbation.third.cubic import Cubic, missed_share
from hajax._perturbation.third.leading import (
    Leading,
    factor_pairs,
    leading,
    rank_of_pairs,
    shock_units,
)
from hajax._perturbation.third.risk import Precaution, Settling
from hajax._perturbation.third.triples import (
    Expansion,
    State,
    Term,
    Triples,
    solve_triples,
)


class Kernels(NamedTuple):
    X: Float[Array, "basis n_X coefficients"]  # in the order of `drive`
    first: Factors
    second: Factors  # of the kinds of state in `drive`
    missed: Float[Array, ""]  # as a share of the peak, by the horizon


def solve_kernels(
    at: Expansion, cubic: Cubic, lags: Lags, first: Leading, risk: tuple[Precaution, Settling]
) -> Kernels:
    *one, pairs, moments = solve_triples(at, lags, _one_past(at.linear, first.factors), _first_pair)
    second, with_states = _second_states(at, cubic, risk[1], pairs, moments)
    two = solve_triples(at, lags, _two_past(at.linear, first.factors))
    found = one, two, solve_triples(at, None, with_states)
    X, missed = _joined(at.linear, cubic, risk, found)
    return Kernels(X, first.factors, second.factors, missed)


def _first_pair(term: Term) -> tuple:
    return term.X, term.error, *jax.tree.map(lambda v: v[..., 0], (term.pairs, term.moments))


@stage
def _one_past(linear: Linear, factors: Factors) -> Triples:
    """Take each factor with each pair of innovations."""
    n, _, shocks = factors.weights.shape
    pairs = np.eye(shocks)[:, np.array(shock_pairs(shocks)).T]
    past = jnp.repeat(jnp.moveaxis(factors.weights, 0, -1), pairs.shape[-1], axis=-1)
    new = jnp.pad(np.tile(pairs, n), ((0, 0), (1, 0), (0, 0)))
    return Triples(new, jnp.stack([past, 0 * past, 0 * past], axis=2))


@stage
def _two_past(linear: Linear, factors: Factors) -> Triples:
    """Take each innovation with each pair of factors."""
    pairs, shocks = np.array(factor_pairs(linear)).T, factors.weights.shape[-1]
    past = jnp.tile(jnp.moveaxis(factors.weights, 0, -1)[..., pairs], shocks)
    new = jnp.repeat(jnp.eye(shocks), pairs.shape[1], axis=1)
    return Triples(
        jnp.stack([new, 0 * new, 0 * new], axis=1), jnp.pad(past, [(0, 0)] * 2 + [(1, 0), (0, 0)])
    )


@stage
def _second_states(
    at: Expansion, cubic: Cubic, settling: Settling, paths: Array, moments: tuple
) -> tuple[Leading, Triples]:
    """The kinds are pairs of innovations, a factor with an innovation, and the risk term."""
    linear, quadratic, _ = at
    shocks, units = linear.X.shape[-1], shock_units(linear)
    pairs = shock_pairs(shocks)
    squares = [pairs.index((k, k)) for k in range(shocks)]
    own = np.add.outer(np.arange(0, paths.shape[-1], len(pairs)), squares).ravel()
    kinds = [
        (quadratic.curvature, cubic.moments),
        jax.tree.map(lambda v: v[..., own], (paths, moments)),
        (quadratic.risk.transient[..., None], settling.moments),
    ]
    states = State.after(linear, *jax.tree.map(lambda *v: jnp.concatenate(v, axis=-1), *kinds))
    # The risk term is about as large as a pair of innovations of one deviation.
    variance = jax.lax.stop_gradient(jnp.diag(linear.steady.economy.covariance()) @ units**-2)
    crossed, of_risk = jnp.tile(units, len(own) // shocks), 1 / jnp.where(variance > 0, variance, 1)
    units = jnp.hstack([units[np.array(pairs)].prod(axis=1), crossed, of_risk])
    error = jnp.pad(quadratic.truncation.error[:, :-1], ((0, 0), (0, len(own) + 1)))
    second = leading(linear, states, units, error, rank_of_pairs(linear))

    n, state = len(second.factors.weights), combine(states, second.factors.weights)
    new = jnp.repeat(jnp.eye(shocks), n, axis=1)
    state = jax.tree.map(lambda v: jnp.tile(v, shocks), state)
    return second, Triples(jnp.stack([new, 0 * new], axis=1), None, state)


@stage
def _joined(
    linear: Linear, cubic: Cubic, risk: tuple[Precaution, Settling], found: tuple
) -> tuple[Array, Array]:
    """Errors are set against the largest coefficient, with each innovation at its unit."""
    units, parts = shock_units(linear), [(cubic.X, cubic.truncation.error), *found]
    shocks, (one, two, states) = len(units), (X.shape[-1] for X, _ in found)
    of_triples, of_pairs = (
        units[np.array(terms(shocks))].prod(axis=1) for terms in (shock_triples, shock_pairs)
    )
    together = of_triples, jnp.tile(of_pairs, one // len(of_pairs))
    sizes = jnp.hstack([*together, *(jnp.repeat(units, n // shocks) for n in (two, states))])
    X, error = (jnp.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    largest = jnp.take_along_axis(X * sizes, _largest(X * sizes), axis=-1)
    least = (round_off(linear, shock_triples(shocks)) * of_triples).max()
    missed = missed_share(linear, largest, (error * sizes).max(axis=1, keepdims=True), least)
    return jnp.dstack([X, risk[0].X, risk[1].X]), missed


def _largest(X: Float[Array, "basis n_X k"]) -> Array:
    return (X**2).sum(axis=0).argmax(axis=-1)[None, :, None]


def drive(linear: Linear, kernels: Kernels, innovations: Innovations) -> Float[Array, "dates k"]:
    """Give the weight of each coefficient at each date, from the steady state."""
    shocks, basis = innovations.shape[1], linear.basis
    first, pairs = (
        inherited(basis, kernels.first, innovations),
        products(innovations, shock_pairs(shocks)),
    )
    start = jnp.eye(len(innovations), 1)

    def times(left: Array, right: Array) -> Array:
        return jax.lax.collapse(left[..., None] * right[:, None], 1)

    # Each of these counts half of a second-order state, as does each term in the expansion.
    second = inherited(
        basis, kernels.second, jnp.hstack([pairs, times(first, innovations), start / 2])
    )
    weights = [
        products(innovations, shock_triples(shocks)),
        times(first, pairs),
        times(innovations, products(first, factor_pairs(linear))),
        times(innovations, second),
    ]
    return jnp.hstack([*weights, innovations / 2, start * innovations / 2])


@stage
def third_order_path(
    linear: Linear, kernels: Kernels, innovations: Innovations
) -> Float[Array, "dates n_X"]:
    return linear.basis.convolve(kernels.X.swapaxes(1, 2), drive(linear, kernels, innovations))


@stage
def last_response(
    linear: Linear, kernels: Kernels, innovations: Innovations
) -> Float[Array, "basis n_X"]:
    """Give what the last of these innovations adds at third order, from its own date on."""
    return kernels.X @ drive(linear, kernels, innovations)[-1]
