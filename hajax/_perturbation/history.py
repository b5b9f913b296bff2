"""Curvature between a new innovation and earlier ones.

X_ZZ,t,t+j is linear in the first-order state that the earlier shock has left, so any history is
one direction, and the states left at all lags span only a few.
"""

import collections
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._agents.terms import Pairs
from hajax._compilation.stages import piece, stage
from hajax._numerics.lapack import in_turn_on_cpu
from hajax._numerics.pointwise import inverse
from hajax._numerics.time_basis import TimeBasis
from hajax._perturbation.curvature import Directions, Hessians, impulses, solve_curvature
from hajax._perturbation.first_order import Linear
from hajax._perturbation.truncation import BySeries, floored

States = TypeVar("States")  # arrays whose first axis is the lag, and whose last is its cause

_RANK = 14  # directions kept for each shock; more at a long horizon

_eigenvectors = in_turn_on_cpu(lambda matrix: jnp.linalg.eigh(matrix)[1])


Displacements = tuple[Float[Array, "basis points n_z shocks"], ...]


def past_states(linear: Linear, m: Displacements) -> Directions:
    """Give the state i + 1 periods after each innovation, as a sequence in i."""
    basis = linear.basis
    paths = futures(basis, linear.X), futures(basis, linear.totals)
    return Directions(linear.X, *paths, tuple(map(basis.advance, m)))


def futures(basis: TimeBasis, paths: Float[Array, "basis n shocks"]) -> Array:
    """Give the paths from i + 1 periods on, as a sequence in i."""
    flat = basis.advance(paths).reshape(basis.size, paths[0].size)
    return basis.futures(flat).reshape(basis.size, *paths.shape)


def combine(states: States, weights: Float[Array, "directions basis shocks"]) -> States:
    """Make each direction the sum of past states with its weights."""
    return jax.tree.map(lambda s: jnp.einsum("b...k,dbk->...d", s, weights), states)


def new_with_past(shocks: int, past: Directions) -> Pairs:
    """Pair each innovation with each past direction, when those are joined to the `impulses`."""
    return tuple((i, shocks + j) for i in range(shocks) for j in range(past.X.shape[-1]))


def with_new_innovation(
    linear: Linear,
    hessians: Hessians,
    past: Directions,
    beside: Float[Array, "shocks directions"] | None = None,
) -> Float[Array, "basis n_X shocks*directions"]:
    """Give X_ZZ between each innovation at date 0 and each direction in `past`."""
    shocks = linear.X.shape[-1]
    beside = None if beside is None else jnp.hstack([jnp.eye(shocks), beside])
    directions, pairs = impulses(linear).join(past), new_with_past(shocks, past)
    return solve_curvature(linear, hessians, directions, pairs, beside).X


@stage
def with_history(
    linear: Linear, hessians: Hessians, m: Displacements, weights: Float[Array, "basis shocks"]
) -> Float[Array, "basis n_X shocks"]:
    """Give X_ZZ between each new innovation and earlier ones with these weights."""
    return with_new_innovation(linear, hessians, combine(past_states(linear, m), weights[None]))


class Factors(NamedTuple):
    """A few directions that span the states at all lags, shock by shock."""

    weights: Float[Array, "factors basis shocks"]  # that `combine` into each direction
    loadings: Float[Array, "factors basis shocks"]  # of each lag on it, as a sequence in the lag


def waiting_directions(linear: Linear) -> int:
    """Each period that news waits, and each further term in a law, adds a direction."""
    layout = linear.steady.economy.layout
    terms = max(collections.Counter(term.shock for term in layout.laws).values())
    return layout.longest_lag - 1 + terms - 1


def _rank(linear: Linear) -> int:
    return min(max(_RANK, linear.horizon // 30) + waiting_directions(linear), linear.basis.size)


def find_factors(linear: Linear, m: Displacements) -> tuple[Factors, Float[Array, ""]]:
    """Give the factors, and the share of the aggregate paths that they miss."""
    states = tuple(block.local.space.lag for block in linear.blocks)
    sizes = jax.lax.stop_gradient((linear.truncation.error, linear.system.scale))
    return _factors(linear.basis, linear.X, *sizes, m, states, _rank(linear))


@piece
def _factors(
    basis: TimeBasis,
    X: Float[Array, "basis n_X shocks"],
    error: BySeries,
    scale: Float[Array, " n_X"],
    displacements: Displacements,
    states: tuple[Float[Array, "points n_z"], ...],
    rank: int,
) -> tuple[Factors, Float[Array, ""]]:
    (size, _, shocks), peak = X.shape, jnp.abs(jax.lax.stop_gradient(X)).max(axis=0)
    peak = floored(error, peak, scale)  # positive: a shock moves itself
    parts = [futures(basis, X) / peak, X / peak]
    for m, z in zip(displacements, jax.lax.stop_gradient(states), strict=True):
        # Cumulating weighs the shape above the noise.
        m, unit = basis.advance(m), z.std(axis=0)
        unit = jnp.append(unit, 1.0) if m.shape[2] > len(unit) else unit  # for a change of mass
        parts.append(jnp.cumsum(m / unit[:, None], axis=1))

    def normalised_gram(part: Array) -> Float[Array, "shocks basis basis"]:
        block = part.reshape(size, -1, shocks)
        gram = jnp.einsum("bfk,cfk->kbc", block, block)
        trace = jax.lax.stop_gradient(jnp.trace(gram, axis1=1, axis2=2))
        return gram / jnp.where(trace > 0, trace, 1)[:, None, None]

    grams = jnp.array([normalised_gram(part) for part in parts])
    gram = grams.sum(axis=0) + 1e-11 * jnp.eye(size)
    vectors = jax.vmap(_eigenvectors)(jax.lax.stop_gradient(gram))
    dropped, kept = vectors[..., :-rank], vectors[..., -rank:]
    # The regression of each lag on the directions equals `kept`, but has the right derivative.
    change = gram - jax.lax.stop_gradient(gram)
    overlap = kept.mT @ gram @ kept
    loadings = kept + dropped @ (inverse(overlap) @ kept.mT @ change @ dropped).mT

    def by_shock(columns: Float[Array, "shocks basis rank"]) -> Array:
        return jnp.einsum("kbr,kl->krbl", columns, jnp.eye(shocks)).reshape(-1, size, shocks)

    missed = jnp.einsum("kbr,kbc,kcr->k", dropped, jax.lax.stop_gradient(grams[0]), dropped)
    return Factors(by_shock(kept), by_shock(loadings)), jnp.sqrt(jnp.abs(missed)).max()
