"""An economy with its starting states, and its paths as arrays."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax.small_noise._economy import Economy
from hajax.small_noise._motion import apply, roll
from hajax.small_noise._wiring import Both, Wiring


class Problem(eqx.Module):
    """An economy without risk, from given states. Its households are a few weighted points."""

    economy: Economy
    start: Both
    weights: Float[Array, " points"]

    @property
    def wiring(self) -> Wiring:
        return self.economy.wiring

    def complete(self, choices: Both, last_slope: Float[Array, "points own states"]) -> Both:
        """The path of variables and states, to the date after the last."""
        motion = self.economy.motion()
        own = roll(motion.own.next, self.start.own, choices.own)
        common = roll(motion.common.next, self.start.common, choices.common)
        return Both(with_tail(choices.own, own, last_slope), with_tail(choices.common, common))

    def variables(self, path: Both) -> Both:
        """The inverse of `complete`."""
        n, m = (len(level.variables) for level in self.wiring.levels)
        return Both(path.own[:-1, :, :n], path.common[:-1, :m])


def with_tail(
    variables: Float[Array, "dates *points variables"],
    states: Float[Array, "dates+1 *points states"],
    slope: Float[Array, "points variables states"] | None = None,
) -> Float[Array, "dates+1 *points variables+states"]:
    """After the last date, aggregates stay put and households keep to their rule."""
    last = variables[-1] if slope is None else variables[-1] + apply(slope, states[-1] - states[-2])
    return jnp.concatenate([jnp.concatenate([variables, last[None]]), states], axis=-1)
