"""Sequences of iterated expectations, in the fixed part of the time basis.

Each is 0, E v, E A E v, E A E A E v, ... where A is the matrix of a backward step. It ends up as
a mix of the step's slowest modes. Those are fitted to its late terms, and continue it beyond the
horizon. Their terms are as `LawOfMotion.kept` gives them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._agents.steps import Backward
from hajax._numerics.fixed_basis import STRETCHES, FixedBasis
from hajax._numerics.fusion import stored
from hajax._numerics.loops import lean_scan
from hajax._numerics.pointwise import inverse

_MODES = 4
_SLOWEST, _SQUARINGS = 0.9998, 15
_RIDGE = 1e-10  # once one mode is left, the terms are all alike
_EXPLOSIVE = 10  # growth over the second half of the horizon


class Recursion(NamedTuple):
    step: Backward  # all of whose rows are expected
    first: Float[Array, "points columns n"]  # v
    importance: Float[Array, "points n"]  # weighs the points when the rate of decay is measured

    def anticipated(self, expected: Float[Array, "points columns n"]) -> Array:
        return self.step.anticipated(expected.mT).mT

    def terms(self, length: int) -> tuple[Float[Array, "length columns n points"], Bool[Array, ""]]:
        """Give the sequence date by date, and say whether it stays bounded."""

        def earlier(term: Array, _: None) -> tuple[Array, Array]:
            kept = self.step.motion.kept(term)
            return self.anticipated(self.step.motion.restored(kept)), jnp.moveaxis(kept, 0, -1)

        terms = lean_scan(earlier, self.first, length=length)[1]
        sizes = jnp.abs(terms).max(axis=(2, 3), initial=0)
        bounded = (sizes[-1] <= _EXPLOSIVE * sizes[: length // 2 + 1].max(axis=0)).all()
        return jnp.concatenate([jnp.zeros_like(terms[:1]), terms[:-1]]), bounded


class Expectations(NamedTuple):
    full: list[Float[Array, "basis columns n points"]]
    # These are from a shorter horizon, and carry what the basis misses.
    shorter: list[Float[Array, "basis columns n points"]]
    grows: Bool[Array, ""]


def iterate(basis: FixedBasis, recursions: list[Recursion]) -> Expectations:
    """All sequences share one pass, projected a stretch at a time so that it stays in cache."""
    motion = recursions[0].step.motion
    if 0 < motion.lifetime < basis.dates:
        return _for_a_lifetime(basis, recursions, motion.lifetime + 1)
    stretch, dates, points = basis.stretch, basis.dates, len(motion.weights)
    probed = basis.probed
    values = basis.values(1 + STRETCHES * stretch)[1:, dates:].reshape(STRETCHES, stretch, -1)
    shapes = [recursion.first.shape[1:] for recursion in recursions]
    edges = np.cumsum([columns * n for columns, n in shapes])[:-1]

    def expect(parts: list[Array]) -> Float[Array, "points all"]:
        return motion.kept(jnp.hstack([part.reshape(points, -1) for part in parts]))

    def split(joint: Array) -> list[Array]:
        """Split along the second axis."""
        parts = zip(jnp.split(joint, edges, axis=1), shapes, strict=True)
        return [part.reshape(len(joint), *shape, *joint.shape[2:]) for part, shape in parts]

    def step(joint: Array, _: None) -> tuple[Array, Array]:
        parts = zip(split(motion.restored(joint)), recursions, strict=True)
        return expect([recursion.anticipated(part) for part, recursion in parts]), joint

    def extend(carry: tuple, inputs: tuple) -> tuple[tuple, Array]:
        (joint, head, tail, _), (k, rows) = carry, inputs
        joint, series = lean_scan(step, joint, length=stretch)
        head = jax.lax.cond(k == 0, lambda: series[: len(head)], lambda: head)
        return (joint, head, tail + jnp.tensordot(rows.T, series, 1), tail), series[-2:]

    start = expect([recursion.first for recursion in recursions])
    head, tail = (jnp.zeros((n, *start.shape)) for n in (dates - 1 + probed, basis.size - dates))
    (_, head, tail, earlier), ends = jax.lax.scan(
        extend, (start, head, tail, tail), (jnp.arange(STRETCHES), values)
    )
    head, tail, earlier, ends = stored([v.mT for v in (head, tail, earlier, ends)])
    importance = jnp.vstack([jnp.tile(r.importance.T, (r.first.shape[1], 1)) for r in recursions])
    importance = jnp.abs(motion.paired(importance.T).T) if motion.has_nodes else importance

    def closed(tail: Array, stretches: int) -> Float[Array, "fixed all points"]:
        law, terms = _law(*jnp.moveaxis(ends[stretches - _MODES : stretches], 0, 2), importance)
        tail += jnp.einsum("baq,aqp->bap", basis.beyond(stretches * stretch, law), terms)
        return jnp.concatenate([jnp.zeros_like(head[:1]), head[:-probed], tail])

    sizes = jnp.abs(jnp.stack([start.T, ends[STRETCHES // 2 - 1, 1], ends[-1, 1]])).max(axis=-1)
    grows = (sizes[2] > _EXPLOSIVE * sizes[:2].max(axis=0)).any()
    full = closed(tail, STRETCHES)
    # What the exponentials miss is largest just after the single dates, so it is moved onto them.
    missed = head[-probed:] - jnp.tensordot(values[0, dates - 1 : len(head)], full[dates:], 1)
    missed = jnp.pad(missed, ((dates - probed, basis.size - dates), (0, 0), (0, 0)))
    shorter = jax.lax.stop_gradient(closed(earlier, STRETCHES - 1) + missed)
    return Expectations(split(full), split(shorter), grows)


def _for_a_lifetime(basis: FixedBasis, recursions: list[Recursion], length: int) -> Expectations:
    """Sequences that end within the single dates are held exactly."""
    rest = (0, basis.size - length), (0, 0), (0, 0), (0, 0)
    full = [jnp.pad(recursion.terms(length)[0], rest) for recursion in recursions]
    return Expectations(full, jax.lax.stop_gradient(full), jnp.array(False))


Terms = Float[Array, "all modes points"]


@jax.jit
def _law(before: Terms, after: Terms, importance: Array) -> tuple[Float[Array, "all q q"], Terms]:
    """Find the matrix that best takes the terms `before` to those `after`, a period later.

    It acts on the weights of the terms that come with it, of which the last is the latest. Where
    it would not die out, the latest term's own rate of decay stands in.
    """
    importance = (importance / importance.sum(axis=1, keepdims=True))[:, None]
    unit = jax.lax.stop_gradient((importance * jnp.abs(before)).sum(axis=2, keepdims=True))
    alive = unit > 1e-100  # below this, derivatives of the ratio would overflow
    unit = jnp.where(alive, unit, 1)
    before, after = (jnp.where(alive, v / unit, 0) for v in (before, after))
    gram, eye = (importance * before) @ before.mT, np.eye(_MODES)
    overlap = (importance[:, 0] * before[:, -1] * after[:, -1]).sum(axis=1)
    rate = jnp.clip(overlap / jnp.where(alive[:, -1, 0], gram[:, -1, -1], 1), -_SLOWEST, _SLOWEST)
    rate = rate[:, None, None]
    ridge = _RIDGE * (1 + jax.lax.stop_gradient(gram)) * eye
    rest = _refined_solve(gram + ridge, (importance * before) @ (after - rate * before).mT)
    power = jax.lax.stop_gradient(rate * eye + rest)
    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, power: power @ power, power)
    dies_out = jnp.abs(power).sum(axis=(1, 2), keepdims=True) < 1
    return rate * eye + jnp.where(dies_out, rest, 0), after * unit[:, -1:]


def _refined_solve(gram: Float[Array, "all q q"], right: Float[Array, "all q q"]) -> Array:
    """The matrix is nearly singular, and the derivative of its inverse would be round-off."""
    rough = inverse(jax.lax.stop_gradient(gram))

    def solve(times: Callable[[Array], Array], right: Array) -> Array:
        first = rough @ right
        return first + rough @ (right - times(first))

    return jax.lax.custom_linear_solve(lambda x: gram @ x, right, solve, symmetric=True)
