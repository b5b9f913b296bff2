"""The linearised equations at each point, with their occasionally binding constraints.

Rows follow `Households.equations`. A regime says which constraints are slack. Of each constraint
it pins one side at zero, the multiplier or the slack, and leaves the other as its margin.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._numerics.fusion import stored
from hajax._numerics.pointwise import inverse, product

Regime = Bool[Array, "points constraints"]  # true where a constraint is slack
Jacobian = Float[Array, "points equations n_x"]
Residual = Float[Array, "points equations"]
Square = Float[Array, "points n_x n_x"]

_SINGULAR = 1e-5  # a matrix whose inverse has so few digits has none
_ROUND_OFF, _EXCUSED = 1e-13, 1e-9  # of a margin's mean size


class LocalSystem(eqx.Module):
    """The linearised equations at each point, in the regime that holds after a Newton step."""

    free: Regime
    inverse: Square  # of the smooth rows and the pinned ones
    jacobian: Jacobian
    gain: Float[Array, "points n_x equations"]  # minus the inverse in (16)

    def __init__(self, jacobian: Jacobian, residual: Residual):
        self.jacobian = jacobian
        if jacobian.shape[1] == jacobian.shape[2]:
            self.free, self.inverse = jnp.zeros((len(jacobian), 0), bool), inverse(jacobian)
        else:
            self.free, self.inverse = _solved(jacobian, residual)
        self.gain = _gain(self.inverse, self.free)

    @property
    def by_pinned(self) -> Float[Array, "points n_x constraints"]:
        """This is the response of x to a rise in each pinned side."""
        return self.inverse[..., self.inverse.shape[-1] - self.free.shape[1] :]

    @property
    def coupling(self) -> Float[Array, "points constraints constraints"]:
        """This is the response of each margin to the same."""
        return product(_margins(self.jacobian, self.free), self.by_pinned)

    @property
    def margin_gain(self) -> Float[Array, "points constraints equations"]:
        """This turns a change in F into the change in each margin, once x has responded."""
        points, equations, _ = self.jacobian.shape
        direct = jnp.broadcast_to(np.eye(equations), (points, equations, equations))
        return _margins(direct, self.free) + product(_margins(self.jacobian, self.free), self.gain)


def gain_in(jacobian: Jacobian, free: Regime) -> Float[Array, "points n_x equations"]:
    """Give the gain in a regime that is given, whichever one holds."""
    return _gain(inverse(_imposed(jacobian, free)), free)


def _gain(inverted: Square, free: Regime) -> Float[Array, "points n_x equations"]:
    smooth, by_pinned = jnp.split(inverted, [inverted.shape[-1] - free.shape[-1]], axis=-1)
    free = free[:, None]
    return -jnp.concatenate([smooth, free * by_pinned, ~free * by_pinned], axis=-1)


@jax.jit
def _margins(rows: Float[Array, "points equations *k"], free: Regime) -> Array:
    n = free.shape[1]
    start, free = rows.shape[1] - 2 * n, free.reshape(*free.shape, *(1,) * (rows.ndim - 2))
    return jnp.where(free, rows[:, start + n :], rows[:, start : start + n])


def _imposed(rows: Float[Array, "points equations *k"], free: Regime) -> Array:
    """Pick the smooth rows and the pinned ones."""
    return jnp.hstack([rows[:, : rows.shape[1] - 2 * free.shape[1]], _margins(rows, ~free)])


def _inverts(inverted: Square, matrix: Square) -> Bool[Array, " points"]:
    """Check the trace of their product, which no choice of units changes."""
    terms = stored(inverted * matrix.swapaxes(1, 2)).reshape(len(matrix), -1)
    trace, size = (v @ np.ones(terms.shape[1]) for v in (terms, jnp.abs(terms)))  # `sum` is slower
    return jnp.abs(trace - matrix.shape[1]) + 1e-16 * size < _SINGULAR


class _Candidate(NamedTuple):
    free: Regime
    inverse: Square
    fault: Float[Array, " points"]  # its most negative margin; infinite if it is singular


def _pivoted(jacobian: Jacobian, residual: Residual, start: Regime) -> _Candidate:
    """Invert the equations in one regime, and go on from there by an active-set search."""
    n, square = start.shape[1], _imposed(jacobian, start)
    inverted = stored(inverse(square))
    by_equation = stored(product(_margins(jacobian, start), inverted))
    margins = stored(_margins(residual, start) - product(by_equation, _imposed(residual, start)))
    coupling = by_equation[..., -n:]
    own = jnp.diagonal(coupling, axis1=1, axis2=2)

    def release(flipped: Regime) -> Float[Array, "points constraints constraints"]:
        """Give the rise in the pinned sides that lowers each flipped margin by one."""
        return -inverse(jnp.where(flipped[..., None], coupling, np.eye(n))) * flipped[:, None]

    def revise(_: int, flipped: Regime) -> Regime:
        released = product(release(flipped), margins)
        left = margins + product(coupling, released)
        return jnp.where(flipped, own * released > 0, left < 0) & (own != 0)

    flipped = (margins < 0) & (own != 0)
    if n > 1:
        flipped = jax.lax.fori_loop(0, 2 * n - 2, revise, flipped)
    free, through = start ^ flipped, stored(product(inverted[..., -n:], stored(release(flipped))))
    result = inverted + product(through, by_equation)
    pinned = jnp.where(flipped[:, None], -through, result[..., -n:])
    result = stored(jnp.dstack([result[..., :-n], pinned]))

    regular, fault = _inverts(inverted, square), jnp.zeros(len(free))
    if n > 1:
        regular &= _inverts(result, _imposed(jacobian, free))
        step = -product(result, _imposed(residual, free))
        left = _margins(residual, free) + product(_margins(jacobian, free), step)
        size = _margins(jnp.broadcast_to(jnp.abs(residual).mean(axis=0), residual.shape), free)
        # Where the problem is not yet concave, no regime need have the right signs.
        worst = jnp.where(flipped & (own < 0), _EXCUSED, 1)
        fault = jnp.where(left < 0, jnp.minimum(-left / (size - left), worst), 0).max(axis=1)
    return _Candidate(free, result, jnp.where(regular, fault, jnp.inf))


@jax.custom_jvp
@jax.jit
def _solved(jacobian: Jacobian, residual: Residual) -> tuple[Regime, Square]:
    """Start with every constraint slack, and then from other regimes while a point is unsolved.

    Some regimes have no solution: nobody can both borrow at one rate and save at another.
    """
    points, equations, n_x = jacobian.shape
    n, finite = equations - n_x, jnp.isfinite(jacobian.sum() + residual.sum())

    def unfinished(carry: tuple[_Candidate, Array]) -> Bool[Array, ""]:
        best, tried = carry
        return (tried == 0) | (finite & (tried < 2**n) & (best.fault > _ROUND_OFF).any())

    def attempt(carry: tuple[_Candidate, Array]) -> tuple[_Candidate, Array]:
        best, tried = carry
        start = jnp.broadcast_to(tried & 2 ** np.arange(n) == 0, (points, n))
        new = _pivoted(jacobian, residual, start)
        better = (tried == 0) | ((new.fault < best.fault) & (best.fault > _ROUND_OFF))
        return _Candidate(
            jnp.where(better[:, None], new.free, best.free),
            jnp.where(better[:, None, None], new.inverse, best.inverse),
            jnp.where(better, new.fault, best.fault),
        ), tried + 1

    zeros = jnp.zeros_like(jacobian[:, :n_x])
    none = _Candidate(zeros[:, 0, :n] > 0, zeros, zeros[:, 0, 0])
    return jax.lax.while_loop(unfinished, attempt, (none, jnp.array(0)))[0][:2]


@_solved.defjvp
def _solved_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    free, result = _solved(*primals)
    change = -product(result, product(_imposed(tangents[0], free), result))
    return (free, result), (np.zeros(free.shape, jax.dtypes.float0), change)
