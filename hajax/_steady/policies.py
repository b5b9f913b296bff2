"""Stationary policies: backward iteration gets close, and Newton's method finishes."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._grids.space import mix
from hajax._numerics.linear import resolvent
from hajax._numerics.pointwise import product
from hajax._steady.local import Collocation, Households, LocalSystem, Policy, pointwise_jacobian

_TOLERANCE = 1e-8  # of the last Newton step, which leaves a far smaller error
_NEWTON_STEPS = 20
_FIRST_SWEEPS = 40  # each failure of Newton's method is followed by three times as many
_ROUNDS = 5
_ROUNDS_WHEN_CLOSE = 1  # the caller can move closer still, which is cheaper


def stationary_response(
    households: Households,
    linear: Collocation,
    x: Policy,
    change: Float[Array, "points equations"],
    tolerance: float = 1e-12,
) -> Policy:
    """The change in the policy when F changes in every period."""
    direct = product(linear.gain, change)
    feedback = households.looked_ahead(linear.by_expected)
    ahead = resolvent(
        lambda y: product(feedback, linear.transition.expect(y)),
        households.looked_ahead(direct),
        households.typical_size(households.looked_ahead(x)),
        tolerance,
    )
    return direct + product(linear.by_expected, linear.transition.expect(ahead))


def kept_positive(households: Households, guess: Policy) -> Bool[Array, " n_x"]:
    """Variables that must not cross zero: c^-2 has a second, meaningless root beyond it."""
    lag = households.space.coordinates[1]
    expected = households.transition(guess).expect(households.looked_ahead(guess))

    def scaled(factor: Float[Array, " n_x"]) -> Array:
        return households.equations(guess * factor, lag, households.inputs, expected)

    factors = 1 + jnp.array([-0.5, 0.0, 0.5])[:, None, None] * jnp.eye(guess.shape[1])
    low, middle, high = jax.vmap(jax.vmap(scaled))(factors)
    size = (jnp.abs(low) + jnp.abs(high)).max(axis=1, keepdims=True)
    linear = (jnp.abs(low - 2 * middle + high) <= 1e-10 * size).all(axis=(1, 2))
    is_state = jnp.arange(guess.shape[1]) < len(households.space.grids)
    return ~linear & ~is_state & (guess > 0).all(axis=0)


def damped(x: Policy, step: Policy, positive: Bool[Array, " n_x"]) -> Policy:
    """Take the step, shortened at any point where it would more than halve a positive variable."""
    fall = jnp.where(positive, -2 * step / jnp.where(positive, x, 1), 0).max(axis=1, keepdims=True)
    return x + step / jnp.maximum(fall, 1)


def endogenous_grid_step(
    households: Households, x: Policy, inverted: Policy, positive: Bool[Array, " n_x"]
) -> tuple[Policy, Policy]:
    """Carroll's method, derived from F: fix the choice on the grid and solve for last period's.

    `inverted` is x with last period's state in place of the chosen one. Points below the
    endogenous grid choose the bottom of the grid, and otherwise keep their values.
    """
    space, nodes = households.space, households.space.coordinates[1]
    expected = mix(space.exogenous, households.looked_ahead(x))

    def with_choice(v: Policy) -> Policy:
        return jnp.hstack([nodes, v[:, 1:]])

    residual, jacobian = pointwise_jacobian(
        lambda v: households.equations(with_choice(v), v[:, :1], households.inputs, expected),
        inverted,
    )
    system = LocalSystem(jacobian)
    step = product(system.gain(system.slack_constraints(residual)), residual)
    inverted = damped(inverted, step, positive)
    grid = space.grids[0].points

    def regrid(endogenous: Array, values: Array, old: Array) -> Array:
        usable = (jnp.diff(endogenous) > 0).all() & jnp.isfinite(values).all()
        reached = usable & (grid >= endogenous[0]) & (grid <= endogenous[-1])
        new = jax.vmap(jnp.interp, (None, None, 1), 1)(grid, endogenous, values)
        old = old.at[:, 0].set(jnp.where(usable & (grid < endogenous[0]), grid[0], old[:, 0]))
        return jnp.where(reached[:, None], new, old)

    shape = (-1, len(grid), x.shape[1])
    by_state = (
        inverted.reshape(shape)[..., 0],
        with_choice(inverted).reshape(shape),
        x.reshape(shape),
    )
    return jax.vmap(regrid)(*by_state).reshape(x.shape), inverted


def _sweep(households: Households, x: Policy, positive: Array, sweeps: Array) -> Policy:
    """Go back `sweeps` periods."""

    def by_endogenous_grid(_: Array, carry: tuple[Policy, Policy]) -> tuple[Policy, Policy]:
        x, inverted = carry
        proposal, inverted = endogenous_grid_step(households, x, inverted, positive)
        # With the choice in hand, a step at fixed expectations imposes the constraints.
        flat = jnp.zeros_like(households.looked_ahead(x))[..., None]
        linear = households.linearise(proposal, x, flat)
        return damped(proposal, product(linear.gain, linear.residual), positive), inverted

    def by_time_iteration(_: Array, carry: tuple[Policy, Policy]) -> tuple[Policy, Policy]:
        x, step = carry
        linear = households.linearise(x, x, households.slope(x, step))
        new = damped(x, product(linear.gain, linear.residual), positive)
        return new, new - x

    if len(households.space.grids) > 1:
        return jax.lax.fori_loop(0, sweeps, by_time_iteration, (x, jnp.zeros_like(x)))[0]
    inverted = x.at[:, 0].set(households.space.coordinates[1][:, 0])
    return jax.lax.fori_loop(0, sweeps, by_endogenous_grid, (x, inverted))[0]


def _newton(households: Households, x: Policy, positive: Array) -> tuple[Policy, Bool[Array, ""]]:
    def unfinished(state: tuple[Array, ...]) -> Array:
        *_, size, steps = state
        return (size > _TOLERANCE) & (steps < _NEWTON_STEPS)  # NaN ends it too

    def improve(state: tuple) -> tuple:
        x, step, _, steps = state
        linear = households.linearise(x, x, households.slope(x, step))
        step = stationary_response(households, linear, x, linear.residual, tolerance=1e-5)
        new = damped(x, step, positive)
        size = jnp.linalg.norm(step / households.typical_size(new))
        return new, new - x, size, steps + 1

    start = (x, jnp.zeros_like(x), jnp.array(jnp.inf), jnp.array(0))
    x, _, size, _ = jax.lax.while_loop(unfinished, improve, start)
    return x, size <= _TOLERANCE


def solve_policies(
    households: Households, start: Policy, positive: Bool[Array, " n_x"], close: Bool[Array, ""]
) -> Policy:
    """The policy that solves F at every point, or NaN. If `start` is `close`, try Newton first."""

    def unfinished(state: tuple[Array, ...]) -> Array:
        swept, _, converged, round_ = state
        return ~converged & (round_ <= rounds) & jnp.isfinite(swept).all()

    def attempt(state: tuple) -> tuple:
        swept, _, _, round_ = state
        swept = _sweep(households, swept, positive, _FIRST_SWEEPS * (3**round_ // 3))
        return swept, *_newton(households, swept, positive), round_ + 1

    rounds = jnp.where(close, _ROUNDS_WHEN_CLOSE, _ROUNDS)
    state = (start, start, jnp.array(False), jnp.where(close, 0, 1))
    _, x, converged, _ = jax.lax.while_loop(unfinished, attempt, state)
    return jnp.where(converged, x, jnp.nan)
