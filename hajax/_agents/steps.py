"""The backward step of policies and the forward step of the distribution.

Every order, the steady state's Newton steps and its derivatives repeat these two, each with sources
of its own. Arrays have points first, then rows of x, then any further axes.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.tree_util import Partial
from jaxtyping import Array, Float

from hajax._agents.cohorts import from_oldest, from_youngest
from hajax._agents.condensed import Condensed
from hajax._agents.mass import Mass
from hajax._agents.motion import LawOfMotion
from hajax._agents.siblings import Siblings
from hajax._compilation.stages import piece
from hajax._numerics.krylov import Scalar
from hajax._numerics.linear import resolvent
from hajax._numerics.pointwise import product, select, weigh

Tree = TypeVar("Tree")
Rows = Float[Array, "points rows *k"]
Expected = Float[Array, "points n_f *k"]
# Mass times the mean change in its states, and then the change in mass if that can move.
Displacement = Float[Array, "points width *k"]

STATIONARY = 1e-10  # the tolerance of a stationary solve on which no Newton step builds

fixed_point = piece(resolvent)


def built_up(
    motion: LawOfMotion,
    step: Callable,
    source: Array,
    tolerance: Scalar,
    guess: Array | None = None,
    **options: Any,
) -> Array:
    """Solve m = source + step(m), where all three are split evenly among any nodes."""
    if motion.has_nodes:
        step, source = Partial(_among_states, motion, step), motion.summed(source)
    guess = jax.tree.map(motion.summed, guess)
    return motion.split(fixed_point(step, source, 1.0, tolerance, guess=guess, **options))


def _among_states(motion: LawOfMotion, step: Callable, mass: Array) -> Array:
    return motion.summed(step(motion.split(mass)))


def anticipated(siblings: Siblings, by_expected: Array, expected: Expected) -> Rows:
    return product(by_expected, siblings.gather(expected))


class Backward(eqx.Module):
    """Lemma 3, (15) to (17): x_t = direct_t + by_expected E[x_(t+1)]."""

    motion: LawOfMotion
    by_expected: Float[Array, "points rows siblings*n_f"]
    ahead: tuple[int, ...] = eqx.field(static=True)  # the rows that are expected
    siblings: Siblings = Siblings()

    def anticipated(self, expected: Expected) -> Rows:
        """Give what a change in expectations adds to today's policies."""
        return anticipated(self.siblings, self.by_expected, expected)

    def expect(self, x: Tree) -> Tree:
        """Give the change in expectations, the period before policies change by `x`."""
        return self.motion.expect(jax.tree.map(lambda rows: select(rows, self.ahead), x))

    def step(self, expected: Expected, direct: Rows) -> tuple[Expected, Rows]:
        """Go back one date, as `scan` wants it: give the next expectations, and the policies."""
        x = direct + self.anticipated(expected)
        return self.expect(x), x

    def only(self, rows: tuple[int, ...]) -> "Backward":
        """Follow only these rows, which include the expected ones."""
        ahead = tuple(map(rows.index, self.ahead))
        return Backward(self.motion, select(self.by_expected, rows), ahead, self.siblings)

    def discounted(self, factor: Scalar) -> "Backward":
        """Give the step for a change that shrinks by this factor each period."""
        return Backward(self.motion, factor * self.by_expected, self.ahead, self.siblings)

    def stationary(
        self,
        direct: Rows,
        size: Float[Array, "points n_f"],
        tolerance: Scalar = STATIONARY,
        floor: Scalar = 0.0,
        guess: Rows | None = None,
    ) -> Rows:
        """Give the change in policies when a `direct` one is foreseen for every period.

        `size` is that of the expected variables. A last axis holds separate problems.
        """
        if self.motion.lifetime:
            heeded = Partial(anticipated, self.siblings, select(self.by_expected, self.ahead))
            return direct + self.anticipated(from_oldest(self.motion, heeded, self.expect(direct)))
        columns, size = direct.ndim > 2, self.motion.summed(size)
        size = size * self.motion.states / len(direct) if self.motion.has_nodes else size
        scale, step = size[..., None] if columns else size, self.only(self.ahead).earlier
        if self.siblings.count == 1 and Condensed.pays(self.motion, len(self.ahead)):
            step = Condensed.of(self.motion, select(self.by_expected, self.ahead)).earlier
        source, near = jax.tree.map(
            lambda x: self.motion.kept(select(x, self.ahead)), (direct, guess)
        )
        kept = fixed_point(step, source, scale, tolerance, floor=floor, columns=columns, guess=near)
        return direct + self.anticipated(self.motion.restored(kept))

    def unforced(self, expected: Expected) -> Expected:
        return self.expect(self.anticipated(expected))

    def earlier(self, kept: Float[Array, "states n_f *k"]) -> Float[Array, "states n_f *k"]:
        """Take the same step in what `LawOfMotion.kept` gives."""
        return self.motion.kept(select(self.anticipated(self.motion.restored(kept)), self.ahead))


class Adjoint(Backward):
    """The transpose of the forward step."""

    mass: Mass = Mass()

    def anticipated(self, expected: Expected) -> Rows:
        return self.mass.levelled(super().anticipated(expected))


class Forward(eqx.Module):
    """Lemma 4, (18): m_(t+1) = Λ P u_t, with u_t = x_z m_t + ω x_t. The totals are the sums of u.

    m is minus the paper's dΩ/dθ. Its L is Λ P x_z, its M is Λ ω, and its I sums x_z m.
    """

    motion: LawOfMotion
    weights: Float[Array, " points"]  # ω
    by_state: Float[Array, "points rows width"]  # x_z, then x if mass moves; the states come first
    mass: Mass = Mass()

    @property
    def width(self) -> int:
        return self.by_state.shape[-1]

    @property
    def n_z(self) -> int:
        return self.width - self.mass.moves

    @property
    def slopes(self) -> Float[Array, "points width n_z"]:
        """These are the slopes of the rows that move on."""
        return self.by_state[:, : self.width, : self.n_z]

    @property
    def z_z(self) -> Float[Array, "points n_z n_z"]:
        return self.by_state[:, : self.n_z, : self.n_z]

    def carried(self, m: Displacement) -> Rows:
        """Give the part of u that comes from households' having moved."""
        return product(self.by_state, m)

    def integrand(self, m: Displacement, x: Rows) -> Rows:
        return self.carried(m) + weigh(self.weights, x)

    def leaving(self, u: Rows) -> Displacement:
        """Apply the paper's P, and the probability of moving on."""
        return self.mass.leaving(u[:, : self.width])

    def push(self, u: Rows, more: Displacement | None = None) -> Displacement:
        leaving = self.leaving(u) if more is None else self.leaving(u) + more
        return self.mass.arrived(self.motion.push(leaving))

    def step(self, m: Displacement, x: Rows) -> tuple[Displacement, Rows]:
        """Go on one date, as `scan` wants it: give the next displacement, and u."""
        u = self.integrand(m, x)
        return self.push(u), u

    def unforced(self, m: Displacement) -> Displacement:
        """Apply the paper's L."""
        return self.push(self.carried(m))

    def only(self, rows: tuple[int, ...]) -> "Forward":
        """Follow only these rows, which begin with the chosen states."""
        return dataclasses.replace(self, by_state=select(self.by_state, rows))

    def stationary(
        self, u: Float[Array, "points rows k"], more: Displacement | None = None
    ) -> Displacement:
        """Give the displacement that builds up when `push` adds these in every period."""
        if self.motion.lifetime:
            moving = Partial(product, self.leaving(self.by_state))
            return from_youngest(self.motion, moving, self.push(u, more))
        step: Any = self.only(tuple(range(self.width))).unforced
        return built_up(self.motion, step, self.push(u, more), STATIONARY, columns=True)

    def adjoint(self) -> Backward:
        """Give the step that takes I L^t to I L^(t+1), as functions of the point."""
        moving = self.leaving(self.by_state).swapaxes(1, 2)
        return Adjoint(self.motion, moving, tuple(range(self.width)), mass=self.mass)
