"""Move a cross-section through time, in numbers."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._smooth.layout import SIGMA, Read
from hajax.symmetric._period import Policy
from hajax.symmetric._points import Point


class Today(NamedTuple):
    """Every household's states, in deviations, and variables. Common columns repeat."""

    policy: Policy
    states: Float[Array, "households states"]
    values: Float[Array, "households names"]
    shares: Float[Array, " households"]
    sigma: Float[Array, ""]

    @classmethod
    def at(cls, policy: Policy, point: Point) -> "Today":
        common = jnp.broadcast_to(point.common[:-1], (len(point.own), len(point.common) - 1))
        values = point.evaluate(policy.rings.today, policy.terms)
        return cls(policy, jnp.hstack([point.own, common]), values, point.shares, point.common[-1])

    def read(self, household: Array, read: Read) -> Float[Array, ""]:
        """Anything but a lead."""
        if read.name == SIGMA:
            return self.sigma
        levels = self.states + self.policy.steady_states if read.shift else self.values
        column = levels[:, self.policy.economy.layout.position(read)]
        return self.shares @ column if read.total else column[household]

    def drift(self) -> Float[Array, "households states"]:
        """Next period's states before its innovations."""
        economy, choices = self.policy.economy, self.values - self.policy.terms[0]
        return self.states @ economy.carry().T + choices @ economy.layout.kept.T

    def scales(self) -> Float[Array, "households shocks"]:
        """What multiplies next period's innovations, beside sigma."""
        economy = self.policy.economy

        def of(household: Array) -> Float[Array, " shocks"]:
            return economy.scales(*economy.layout.variables(lambda r: self.read(household, r)))

        return jax.vmap(of)(jnp.arange(len(self.shares)))


@eqx.filter_jit
def simulate(
    policy: Policy,
    start: Point,
    own: Float[Array, "dates households own_shocks"],
    common: Float[Array, "dates common_shocks"],
    risk: float | None = None,
) -> Float[Array, "dates households names"]:
    """Innovations are multiplied by `risk`, which is the start's sigma unless it is given."""
    n, impact = policy.rings.own_states, policy.economy.layout.impact

    def step(before: tuple[Array, Array], draws: tuple[Array, Array]) -> tuple[tuple, Array]:
        (drift, exposure), (own, common) = before, draws
        innovations = jnp.hstack([own, jnp.broadcast_to(common, (len(own), len(common)))])
        states = drift + (exposure * innovations) @ impact.T
        point = Point(states[:, :n], jnp.append(states[0, n:], first.sigma), start.shares)
        today = Today.at(policy, point)
        return (today.drift(), exposure_of(today)), today.values

    def exposure_of(today: Today) -> Array:
        return (today.sigma if risk is None else risk) * today.scales()

    first = Today.at(policy, start)
    return jax.lax.scan(step, (first.states, exposure_of(first)), (own, common))[1]
