"""Stationary equations of a population with finite lives, solved one age after another."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._agents.mixing import Ageing
from hajax._agents.motion import LawOfMotion
from hajax._compilation.stages import piece
from hajax._numerics.loops import in_stretches

Values = Float[Array, "points *rest"]
AtEachPoint = Callable[[Array], Array]  # a linear pytree, all of whose arrays have points first


def from_oldest(motion: LawOfMotion, step: AtEachPoint, source: Values) -> Values:
    """Solve e = source + E step(e)."""
    return _in_turn(motion, step, source, True)


def from_youngest(motion: LawOfMotion, step: AtEachPoint, source: Values) -> Values:
    """Solve m = source + Λ step(m)."""
    return _in_turn(motion, step, source, False)


@piece
def _in_turn(motion: LawOfMotion, step: AtEachPoint, source: Values, backwards: bool) -> Values:
    ageing = motion.exogenous
    assert isinstance(ageing, Ageing)
    points, offsets = len(source) // ageing.ages, motion.stencils.pattern.offsets

    def next_age(carried: Array, own: Any) -> tuple[Array, Array]:
        starts, weights, step, source = own
        within = LawOfMotion.of(starts, weights.T, offsets, points, ageing.within)
        if backwards:
            value = source + within.expect(carried)
            return step(value), value
        return within.push(step(source + carried)), source + carried

    each = in_stretches(
        (motion.stencils.starts % points, motion.weights, step, source), ageing.ages
    )
    start = jnp.zeros_like(source[:points])
    return jax.lax.scan(next_age, start, each, reverse=backwards)[1].reshape(source.shape)
