"""Households along a path of aggregates: policies backwards in time, then weights forwards."""

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float

from hajax._agents.cuts import recut
from hajax._agents.distribution import Weights
from hajax._agents.households import Households, Policy
from hajax._agents.motion import mix
from hajax._agents.signs import Signs, damped
from hajax._limits import available_bytes
from hajax._numerics.implicit import implicit
from hajax._numerics.loops import lean_scan

Inputs = Float[Array, "dates inputs"]
Policies = Float[Array, "dates points n_x"]

_TOLERANCE = 1e-9  # of the last Newton step, which leaves a far smaller error
_STEPS, _CUTTING_STEPS = 40, 12
_CUTS_SETTLED = 1e-5  # a cut that is off by this moves an integral by its square
_KEPT = 0.2  # of the memory


def _solve_date(households: Households, following: Policy, guess: Policy, signs: Signs) -> Policy:
    """Find the policy that solves F at each point given next period's, or NaN."""
    space, ahead = households.space, households.looked_ahead(following)
    typical = households.step_unit(following)

    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, size, steps = state
        return (size > _TOLERANCE) & (steps < _STEPS)  # NaN ends it too

    def with_cuts_moved(x: Policy) -> Policy:
        return households.completed(recut(households, x, following))

    def improve(state: tuple) -> tuple:
        x, step, size, steps = state
        if households.layout.densities:
            is_due = (steps < _CUTTING_STEPS) & (size > _CUTS_SETTLED)
            x = jax.lax.cond(is_due, with_cuts_moved, lambda x: x, x)
        moved = jnp.abs(households.chosen(step))
        reach = moved + mix(space.exogenous, moved)
        slope = space.expected_secant(ahead, households.chosen(x), reach)
        residual, gain, _ = households.linearise(x, following, slope)
        step = households.siblings.change(gain, residual)
        new = damped(x, step, signs)
        size = jnp.abs(step) / jnp.maximum(typical, jnp.abs(new))
        return new, new - x, size.max(), steps + 1

    start = (guess, jnp.zeros_like(guess), jnp.array(jnp.inf), jnp.array(0))
    x, _, size, _ = jax.lax.while_loop(unfinished, improve, start)
    return jnp.where(size <= _TOLERANCE, x, jnp.nan)


def solve_backwards(
    households: Households,
    inputs: Inputs,
    last: Policy,
    nearby: Policies,
    signs: Signs,
) -> Policies:
    """Find each date's policy, if `last` follows the last. `nearby` are those of a similar path."""

    def earlier(carry: tuple[Policy, Policy], date: tuple[Array, Policy]) -> tuple[tuple, Policy]:
        (following, change), (inputs, old) = carry, date
        guess = damped(old, change, signs)
        x = _solve_date(households.facing(inputs), following, guess, signs)
        return (x, x - old), x

    return jax.lax.scan(earlier, (last, last - nearby[-1]), (inputs, nearby), reverse=True)[1]


def _residual(given: tuple[Households, Policy], x: Policy, _: None) -> Array:
    households, following = given
    return households.residual(x, following, households.motion(x))


def _offset(given: tuple[Households, Policy], x: Policy, _: None, change: Array) -> Policy:
    households, following = given
    ahead, chosen = households.looked_ahead(following), households.chosen(x)
    gain = households.linearise(x, following, households.space.expected_slope(ahead, chosen))[1]
    return households.siblings.change(checkpoint_name(gain, "gain"), change)


def differentiable(
    households: Households, inputs: Inputs, last: Policy, policies: Policies
) -> Policies:
    """Return what `solve_backwards` found, with its derivatives in the same arguments."""

    def earlier(following: Policy, date: tuple[Array, Policy]) -> tuple[Policy, Policy]:
        return (implicit(_residual, _offset, (households.facing(date[0]), following), date[1]),) * 2

    # Inverting the local systems is most of a derivative's cost, so they are kept if they fit.
    kept = ["gain"] if policies.nbytes * policies.shape[-1] < _KEPT * available_bytes() else []
    policy = jax.checkpoint_policies.save_only_these_names(*kept)
    step = jax.checkpoint(earlier, prevent_cse=False, policy=policy)
    return jax.lax.scan(step, last, (inputs, jax.lax.stop_gradient(policies)), reverse=True)[1]


def move_forwards(
    households: Households, weights: Weights, policies: Policies
) -> tuple[Weights, tuple[Float[Array, "dates points"], Float[Array, "dates totals"]]]:
    """Give the weights after the last date, then the weights and the totals at each date."""

    def later(weights: Weights, x: Policy) -> tuple[Weights, tuple[Weights, Array]]:
        totals = weights @ households.summed(x)
        return households.space.moved(households.transport(x), weights), (weights, totals)

    return lean_scan(later, weights, policies)
