"""Each household's choice as a function of what it takes as given, around the steady state.

The arguments q of that function are last period's state, the aggregates that households read,
and the change in next period's expected variables at a fixed choice, for each sibling.
"""

from operator import itemgetter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.constraints import LocalSystem
from hajax._agents.crossing import Crossing
from hajax._agents.dirac import slope_expectation
from hajax._agents.envelope import astray
from hajax._agents.gains import kept_at_bounds
from hajax._agents.households import (
    Households,
    Policy,
    onward,
    pointwise_jacobian,
    through_choice,
)
from hajax._agents.mass import Mass
from hajax._agents.motion import LawOfMotion
from hajax._agents.nodes import Nodes
from hajax._agents.regimes import Blend, Wedge, blend
from hajax._agents.siblings import Gain, Siblings
from hajax._agents.space import Space
from hajax._agents.stationary import Stationary
from hajax._agents.steps import Backward, Forward
from hajax._compilation.stages import piece
from hajax._model.layout import BlockLayout
from hajax._numerics.mixed import mixed_derivative
from hajax._numerics.pointwise import inverse, product, select
from hajax._numerics.trees import choose

Slope = Float[Array, "points n_f n_z"]  # E[x_z] of the expected variables

_ROUNDS, _SWEEPS = 3, 12  # each round solves the local system, and each sweep updates it


class Local(eqx.Module):
    """The first derivatives of policies. They are numbers alone, so all models share their code."""

    layout: BlockLayout = eqx.field(static=True)
    space: Space
    x: Policy
    weights: Float[Array, " points"]
    motion: LawOfMotion
    size: Float[Array, "points n_f"]  # of the expected variables
    by_q: Float[Array, "points n_x n_q"]

    @property
    def n_z(self) -> int:
        return len(self.space.grids)

    @property
    def n_inputs(self) -> int:
        return self.by_q.shape[-1] - self.n_z - self.siblings.count * len(self.layout.expected)

    @property
    def width(self) -> int:
        """Count the rows of a displacement."""
        return self.n_z + self.layout.moves_mass

    @property
    def siblings(self) -> Siblings:
        return Siblings.of(self.layout, self.space)

    @property
    def onward(self) -> Float[Array, " points"] | None:
        return onward(self.layout, self.x)

    @property
    def by_state(self) -> Float[Array, "points n_x n_z"]:
        """This is the paper's x_z."""
        return self.by_q[..., : self.n_z]

    @property
    def by_input(self) -> Float[Array, "points n_x inputs"]:
        """This is x_0 of (16)."""
        return self.by_q[..., self.n_z : self.n_z + self.n_inputs]

    @property
    def backward(self) -> Backward:
        by_expected = self.by_q[..., self.n_z + self.n_inputs :]
        return Backward(self.motion, by_expected, self.layout.expected_rows, self.siblings)

    @property
    def forward(self) -> Forward:
        by_state, moves = self.by_state, self.layout.moves_mass
        if moves:
            by_state = jnp.dstack([by_state, self.x.at[:, : self.n_z].set(0)])
        if (onward := self.onward) is not None:  # above a grid, no choice leads further
            onward *= (self.x[:, : self.n_z] <= self.space.ends[1]).all(axis=1)
        mass = Mass(onward, moves, self.space.conserved if moves else None)
        return Forward(self.motion, self.weights, by_state, mass)

    def ahead(self, values: Float[Array, "points n_x *rest"]) -> Float[Array, "points n_f *rest"]:
        """Pick the variables whose expectations appear in the equations."""
        return select(values, self.layout.expected_rows)

    def summed(self, values: Float[Array, "points n_x *rest"]) -> Array:
        """Pick the variables whose totals the aggregate equations read."""
        return select(values, self.layout.total_rows)


class Choice(eqx.Module):
    """F at the steady state, with what turns its second derivatives into those of policies."""

    households: Households
    arguments: Float[Array, "points n_v"]  # of F: x, the lags, inputs, expectations, siblings
    arguments_by_q: Float[Array, "points n_v n_q"]
    gain: Gain
    kink_gain: Float[Array, "points n_x constraints"]  # the response of x to s_a s_b
    s_by_q: Float[Array, "points constraints n_q"]
    wedge: Wedge

    def equations(self, arguments: Float[Array, "points n_v"]) -> Float[Array, "points equations"]:
        households = self.households
        sizes = (
            len(households.layout.individual),
            len(households.space.grids),
            len(households.inputs),
            *[len(households.layout.expected)] * bool(households.layout.compared),
        )
        return households.equations(*jnp.split(arguments, np.cumsum(sizes), axis=1))

    def placed(
        self, x: Float[Array, "points n_x *k"], expected: Float[Array, "points n_f *k"]
    ) -> Float[Array, "points n_v *k"]:
        """Give the change in F's arguments when only these move."""
        households = self.households
        still = jnp.zeros(
            (len(x), len(households.space.grids) + len(households.inputs), *x.shape[2:])
        )
        return jnp.hstack([x, still, expected, *households.siblings.compared(x)])

    def forms(self, v: Float[Array, "points n_v k"]) -> Float[Array, "points equations k k"]:
        """Differentiate F twice, along each pair of these changes in its arguments."""

        def form(a: Float[Array, "points n_v"], b: Float[Array, "points n_v"]) -> Array:
            return mixed_derivative(self.equations, (self.arguments, a, b))

        return jax.vmap(jax.vmap(form, (None, 2), 2), (2, None), 2)(v, v)

    def hessian(self) -> Float[Array, "points n_x n_q n_q"]:
        """Give x_qq with the Dirac terms, as if next period's policies had no curvature."""
        s, siblings = self.s_by_q, self.households.siblings
        smooth = product(siblings.own(self.gain), self.forms(self.arguments_by_q))
        kinked = product(self.kink_gain, s[..., None] * s[:, :, None])
        return siblings.agreed(self.gain, smooth + kinked)


def along(e: Float[Array, "points n_f *n_z"], z: Float[Array, "points n_z k"]) -> Array:
    """Apply a derivative in the states to `z`, on each of its axes."""
    for _ in range(e.ndim - 2):
        e = product(jnp.moveaxis(e, 2, -1), z)
    return e


def _for_siblings(siblings: Siblings, points: int, n_f: int, by_own: Array) -> Array:
    """Turn derivatives in a point's own arguments into those in q."""
    by_own = jnp.broadcast_to(by_own, (points, *by_own.shape[-2:]))
    if not siblings.rows:
        return by_own
    common, expected = jnp.split(by_own, [by_own.shape[-1] - n_f], axis=-1)
    return jnp.concatenate([common, siblings.placed(expected)], axis=-1)


def given_by_q(
    siblings: Siblings, points: int, own: int, n_f: int
) -> Float[Array, "points own n_q"]:
    """Give the derivatives in q of the lags, inputs and expectations, at a fixed choice."""
    return _for_siblings(siblings, points, n_f, jnp.eye(own))


def linearise(stationary: Stationary) -> tuple[Local, Choice]:
    """Differentiate F, and solve (16) and (17) at each point."""
    households, (x, weights) = stationary.households, stationary.solution
    layout, space = households.layout, households.space
    motion, size, arguments, residual, jacobian = _differentiated(households, x)
    solved = _solved_for_x(layout, space, x, residual, jacobian)
    arguments_by_q, gain, kink_gain, s_by_q, wedge = solved
    local = Local(layout, space, x, weights, motion, size, arguments_by_q[:, : x.shape[1]])
    return local, Choice(households, arguments, arguments_by_q, gain, kink_gain, s_by_q, wedge)


@piece
def _differentiated(
    households: Households, x: Policy
) -> tuple[LawOfMotion, Array, Array, Array, Array]:
    motion, ahead = households.motion(x), households.looked_ahead(x)
    inputs = jnp.broadcast_to(households.inputs, (len(x), len(households.inputs)))
    arguments = (
        x,
        households.space.lag,
        inputs,
        motion.expect(ahead),
        *households.siblings.compared(x),
    )
    size = jax.lax.stop_gradient(households.typical_size(ahead))
    residual, jacobian = pointwise_jacobian(households.equations, *arguments)
    return motion, size, jnp.hstack(arguments), residual, jacobian


@piece
def _solved_for_x(
    layout: BlockLayout,
    space: Space,
    x: Policy,
    residual: Float[Array, "points equations"],
    jacobian: Float[Array, "points equations n_v"],
) -> tuple[Array, Gain, Array, Array, Wedge]:
    """Give the last five fields of `Choice`."""
    (points, n_x), n_z, n_f = x.shape, len(space.grids), len(layout.expected)
    siblings, nodes = Siblings.of(layout, space), Nodes(layout, space)
    end = jacobian.shape[-1] - siblings.width
    F_x, F_q = jacobian[..., :n_x], jacobian[..., n_x:end]
    F_z, F_e = F_q[..., :n_z], F_q[..., F_q.shape[-1] - n_f :]
    expect_slope = slope_expectation(space, x[:, :n_z])

    def joint(at: Blend) -> Gain:
        return siblings.joint(at.gain, jacobian[..., end:]) if siblings.rows else at.gain

    def implied_slope(start: Slope, at: Blend) -> Slope:
        """Iterate x_z = gain F_z, correcting the gain for the change in the slope."""
        gain = joint(at)
        by_state, by_expected = siblings.change(gain, F_z), product(at.gain, F_e)

        def sweep(slope: Slope, _: None) -> tuple[Slope, None]:
            feedback = product(by_expected, slope - start)
            z_z = product(inverse(jnp.eye(n_z) - feedback[:, :n_z]), by_state[:, :n_z])
            x_z = by_state + siblings.agreed(gain, product(feedback, z_z))
            return expect_slope(select(x_z, layout.expected_rows)), None

        return jax.lax.scan(sweep, start, length=_SWEEPS)[0]

    def revise(carry: tuple[Slope, Slope, Blend], _: None) -> tuple[tuple, tuple]:
        slope = carry[0]
        system = LocalSystem(
            kept_at_bounds(layout, through_choice(F_x, F_e, slope), F_x, residual), residual
        )
        across = nodes.has_cuts and Crossing.of(nodes, x, system.gain, F_z, jacobian[..., end:])
        at = blend(space, system, residual, F_z, across or None)
        # Across a wedge policies are flat for less than a cell, which only their values record.
        wedge = Wedge.of(space, system, F_q)
        revised = jnp.where(wedge.exists, slope, implied_slope(slope, at)), slope, at
        return revised, (wedge, None if layout.objective_row is None else (slope, at))

    # The interpolant's slope rings beside a kink. A fixed count of steps clears that, and keeps
    # the result a smooth function of the parameters.
    slope = space.expected_slope(select(x, layout.expected_rows), x[:, :n_z])
    n_c = len(layout.constraints)
    shapes = (n_x, n_x + n_c), (n_c,), (n_c, n_x + n_c), (n_x, n_c)
    start = slope, slope, Blend(*(jnp.zeros((points, *shape)) for shape in shapes))
    (_, slope, at), (wedges, rounds) = jax.lax.scan(revise, start, length=_ROUNDS)
    if rounds is not None:
        # Where the future is convex those steps can diverge. The interpolant's slope then stands.
        z_z = siblings.change(joint(at), F_z)[:, 0, 0]
        diverged = astray(space.grids[0].points, nodes.mean(x, x[:, 0]), nodes.mean(x, z_z)).any()
        slope, at = choose(diverged, jax.tree.map(itemgetter(0), rounds), (slope, at))

    gain, n_own = joint(at), F_q.shape[-1]
    F_q = _for_siblings(siblings, points, n_f, F_q)
    by_q = siblings.change(gain, F_q)
    through_state = jnp.pad(product(slope, by_q[:, :n_z]), ((0, 0), (n_own - n_f, 0), (0, 0)))
    compared = siblings.compared(by_q)
    given = given_by_q(siblings, points, n_own, n_f) + through_state
    arguments_by_q = jnp.concatenate([by_q, given, *compared], axis=1)
    F_q = sum((product(jacobian[..., end:], each) for each in compared), F_q)
    wedge = Wedge(wedges.exists[-1], wedges.held[-1])
    return arguments_by_q, gain, at.kink_gain, product(at.s_gain, F_q), wedge
