"""The paper's H: what a population adds to its totals at a higher order, at given aggregates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from hajax._agents.cohorts import from_youngest
from hajax._agents.foreseen import DateWeights, foresee, go_forward
from hajax._agents.mass import Mass
from hajax._agents.outlook import Outlook
from hajax._agents.recursions import Foreseen, Moments, Policies, Recursions
from hajax._agents.steps import STATIONARY, Displacement, built_up
from hajax._compilation.stages import piece
from hajax._numerics.fusion import stored
from hajax._numerics.pointwise import product, select, weigh


class Sums(NamedTuple):
    """The quadratic sources, summed over all dates."""

    policy: Float[Array, "points followed *pairs cuts"]
    D: Float[Array, "points rows *pairs cuts"]
    c: Float[Array, "points width width *pairs cuts"]


class Source(NamedTuple):
    """H_(t,k) of (32) up to the last date that is computed, and what it leaves behind."""

    totals: tuple[Float[Array, "dates totals terms"], ...]  # by degree, from the second
    moments: Moments  # of the degree below the highest, at each date and on the states
    # At each late date: the highest's B, and the part of it which arrived in the last step.
    left: Float[Array, "points n_z terms 2 late"]
    sums: Sums
    first: Policies  # as in `BackwardPass`, holding the highest terms of X at zero


def source_of(
    recursions: Recursions,
    outlook: Outlook,
    known: tuple[Moments, ...],
    weights: DateWeights,
    cuts: tuple[int, ...],
) -> Source:
    """Follow the terms from their `known` moments, for as many dates as the first cut keeps.

    Each of `cuts` is a number of dates, of which the last is a late date.
    """
    kept, of_expected, first = foresee(recursions, outlook.inputs, weights, outlook.needed)
    totals, moments, left, (of_rows, D, c) = _forward(recursions, kept, known, weights, cuts)
    rows = recursions.rows + recursions.local.layout.expected_rows
    policy = select(jnp.hstack([of_rows, of_expected]), tuple(map(rows.index, recursions.followed)))
    return Source(totals, moments, left, Sums(policy, D, c), first)


@piece
def _forward(
    recursions: Recursions,
    kept: Foreseen,
    known: tuple[Moments, ...],
    weights: DateWeights,
    cuts: tuple[int, ...],
) -> tuple[tuple[Array, ...], Moments, Array, tuple[Array, ...]]:
    """The sums are those of the policies' source, of D and of c."""
    motion, rows = recursions.local.motion, len(recursions.rows)
    choose, move = recursions.choosing(recursions.rows), recursions.moving()

    def later(carry: tuple[tuple, tuple], now: Foreseen, weight: Array) -> tuple[tuple, tuple]:
        (moments, sums), (policies, own) = carry, choose(now)
        following, u, sources = move(moments, policies)
        sums = jax.tree.map(lambda s, new: s + weight * new[..., None], sums, (own, *sources))
        lower, B = jax.tree.map(motion.summed, (moments[-2], moments[-1][0]))
        return (following, sums), ((tuple(map(recursions.totals, u)), lower), B)

    start = recursions.start(known)
    points, width, terms = start[-1][0].shape
    shapes = (rows,), (rows,), (width, width)
    sums = tuple(jnp.zeros((points, *shape, terms, weights.shape[-1])) for shape in shapes)
    late, shape = np.subtract.outer(cuts, [1, 2]).T.ravel(), (motion.states, width, terms)
    (_, sums), (totals, lower), B = go_forward(
        recursions, kept, later, (start, sums), weights, late, shape
    )
    last, before = jnp.split(motion.split(jnp.moveaxis(B, 0, -1)), 2, axis=-1)
    left = jnp.stack([last, last - recursions.step.unforced(before)], axis=-2)
    return totals, lower, left, sums


class LongRun(NamedTuple):
    """The responses to sources that act in every period, a column for each."""

    x: Float[Array, "points n_x k"]
    B: Displacement
    totals: Float[Array, "totals k"]


def long_run(
    recursions: Recursions, sums: Sums | None, risk: Float[Array, "points n_x"]
) -> LongRun:
    """Solve (24) and (29) at rest.

    The columns are for the `risk` source, the `sums` for each cut, and a unit of each input.
    """
    local, step = recursions.local, recursions.step
    summed = jnp.zeros((*risk.shape, sums.policy.shape[-1] if sums else 0))
    summed = summed.at[:, jnp.array(recursions.followed)].set(sums.policy) if sums else summed
    direct = jnp.concatenate([risk[..., None], summed, local.by_input], axis=-1)
    x = local.backward.stationary(direct, local.size)
    quadratic, correlated = _dispersed(recursions, sums) if sums else (0.0, None)
    u = weigh(local.weights, select(x, recursions.rows)) + quadratic
    B = step.stationary(u, correlated)
    return LongRun(x, B, recursions.totals(u + step.carried(B)))


def _dispersed(recursions: Recursions, sums: Sums) -> tuple[Array, Displacement | None]:
    """Give what the lasting C and the sums add to u, and to B where probabilities move."""
    local, step = recursions.local, recursions.step
    mass, n_z, among_columns = step.mass, local.n_z, ((0, 0), (0, 0), (1, local.n_inputs))
    added = step.motion.push(mass.surviving(sums.c[:, :n_z, :n_z]))
    if step.motion.lifetime:
        C = from_youngest(step.motion, Partial(_stretching, mass, step.z_z), added)
    else:
        C = built_up(step.motion, Partial(_spreading, recursions), added, STATIONARY)
    x_zz = select(recursions.derivatives.higher[0], recursions.rows)[..., :n_z, :n_z]
    curved = product(jax.lax.collapse(x_zz, 2), jax.lax.collapse(C, 1, 3))  # as in I^(zz)
    quadratic = jnp.pad(curved + sums.D, among_columns)
    if not mass.moves:
        return quadratic, None
    return quadratic, jnp.pad(mass.correlated(_stretched(step.slopes, C) + sums.c), among_columns)


def _spreading(recursions: Recursions, C: Float[Array, "points n_z n_z k"]) -> Array:
    """Apply the paper's L^(z,z)."""
    step = recursions.step
    return step.motion.push(_stretching(step.mass, step.z_z, C))


def _stretching(mass: Mass, z_z: Array, C: Float[Array, "points n_z n_z k"]) -> Array:
    return mass.surviving(_stretched(z_z, C))


def _stretched(slopes: Float[Array, "points n n_z"], C: Float[Array, "points n_z n_z k"]) -> Array:
    """Form z_z C z_z', the integrand of the paper's L^(z,z)."""
    return product(slopes, stored(product(slopes, C)).swapaxes(1, 2)).swapaxes(1, 2)
