"""A few directions that span the states which innovations leave, the most important first.

The third order needs a solve for each pair of them, so all shocks share the same few.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._numerics.dense import inverted
from hajax._numerics.lapack import in_turn_on_cpu
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import Factors, past_states, waiting_directions
from hajax._perturbation.second_order import Quadratic
from hajax._perturbation.third.triples import State
from hajax._perturbation.truncation import floored

_WITH_HOUSEHOLDS, _WITHOUT = (8, 2), (14, 4)  # directions for one shock, and for each further one
_SPARE, _ROUNDS = 6, 3  # of the subspace iteration
_RIDGE = 1e-11

_orthonormal = in_turn_on_cpu(lambda matrix: jnp.linalg.qr(matrix)[0])
_eigenvectors = in_turn_on_cpu(lambda matrix: jnp.linalg.eigh(matrix)[1])


class Leading(NamedTuple):
    factors: Factors
    missed: Float[Array, ""]  # the share of the aggregate paths


def rank(linear: Linear) -> int:
    """Count the first-order directions. Without households a small model's are exact."""
    layout, (one, further) = linear.steady.economy.layout, _WITHOUT
    shocks, most = len(layout.shocks), len(layout.dynamic) + len(layout.shocks)
    if linear.blocks:
        one, further = _WITH_HOUSEHOLDS
        one, most = max(one, linear.horizon // 50), linear.basis.size
    return min(one + further * (shocks - 1) + waiting_directions(linear), most)


def rank_of_pairs(linear: Linear) -> int:
    n = rank(linear)
    return 2 * n if linear.blocks else min(n * (n + 3) // 2, 4 * n)


def factor_pairs(linear: Linear) -> tuple[tuple[int, int], ...]:
    """Sizes fall geometrically, so with households two late factors count as too small."""
    n = rank(linear)
    return tuple((f, g) for f in range(n) for g in range(f, n - f * bool(linear.blocks)))


def shock_units(linear: Linear) -> Float[Array, " shocks"]:
    """Give innovations that each move the economy about as much, whatever their deviations."""
    X = jax.lax.stop_gradient(linear.X / linear.system.scale[:, None])
    return 1 / jnp.sqrt((X**2).sum(axis=(0, 1)))


@stage
def leading_histories(linear: Linear, quadratic: Quadratic) -> Leading:
    past = past_states(linear, quadratic.m)
    states = State(past.before, past.X, tuple((m,) for m in past.m))
    return leading(linear, states, shock_units(linear), linear.truncation.error, rank(linear))


def leading(
    linear: Linear, states: State, units: Float[Array, " k"], error: Float[Array, "n_X k"], n: int
) -> Leading:
    """Each kind of state is a sequence in its lag, and counts at its `units`."""
    parts = _parts(linear, jax.tree.map(lambda v: v * units, states), (error * units).max(axis=1))
    matrix, size = jnp.hstack(parts), linear.basis.size
    fixed, n = jax.lax.stop_gradient(matrix), min(n, len(matrix))

    def iterate(_: int, vectors: Array) -> Array:
        return _orthonormal(fixed @ (fixed.T @ vectors))

    start = np.random.default_rng(0).normal(size=(len(matrix), min(n + _SPARE, len(matrix))))
    vectors = jax.lax.fori_loop(0, _ROUNDS, iterate, jnp.asarray(start))
    spanned = vectors.T @ fixed
    weights = vectors @ _eigenvectors(spanned @ spanned.T)[:, : -n - 1 : -1]
    # The regression of each state on the directions equals `weights`, but has the right derivative.
    overlap = matrix @ (matrix.T @ weights) + _RIDGE * weights
    loadings = overlap @ inverted(weights.T @ overlap)
    paths = jax.lax.stop_gradient(parts[0])
    missed = jnp.linalg.norm(paths - weights @ (weights.T @ paths))
    weights, loadings = (v.T.reshape(n, size, len(units)) for v in (weights, loadings))
    return Leading(Factors(weights * units, loadings / units), missed)


def _parts(linear: Linear, states: State, error: Float[Array, " n_X"]) -> list[Array]:
    """Give each part of the states as a matrix of norm one, with a row for each lag and kind."""
    scale, layout = linear.system.scale, linear.steady.economy.layout
    peak = jnp.abs(states.before).max(axis=(0, 2))
    peak = jax.lax.stop_gradient(floored(error[:, None], peak[:, None], scale))
    peak = jnp.where(peak > 0, peak, 1)
    dynamic = np.array([layout.vector.index(name) for name in layout.dynamic], int)
    parts: list[Any] = [states.X / peak, (states.before / peak)[:, dynamic]]
    for block, moments in zip(linear.blocks, states.moments, strict=True):
        unit = jax.lax.stop_gradient(block.local.space.lag.std(axis=0))
        for moment in moments:
            # Cumulating weighs the shape above the noise.
            moment = jnp.cumsum(moment, axis=1)
            for axis in range(2, moment.ndim - 1):
                own = jnp.append(unit, 1.0)[: moment.shape[axis]]  # one for a change of mass
                moment /= jnp.expand_dims(own, range(1, moment.ndim - axis))
            parts.append(moment)

    def normalised(part: Array) -> Array:
        rows = len(part) * part.shape[-1]
        part = jnp.moveaxis(part, -1, 1).reshape(rows, part.size // rows)
        norm = jnp.linalg.norm(jax.lax.stop_gradient(part))
        return part / jnp.where(norm > 0, norm, 1)

    return list(map(normalised, parts))
