"""Flexible GMRES as a lineax solver. Its preconditioner may itself be an inexact solve.

It keeps the images of its directions orthonormal, as in Jiránek and Rozložník's (2010) adaptive
simpler GMRES. That needs no rotations, and each step reads only the vectors in use.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import lineax as lx
from jaxtyping import Array, Bool, Float, Int

from hajax._numerics.fusion import reshaped
from hajax._numerics.lapack import in_turn_on_cpu
from hajax._numerics.platforms import by_platform
from hajax._numerics.trees import choose

Vector = Float[Array, " n"]
Scalar = Float[Array, ""] | float
Operator = Callable[[Vector], Vector]

_FRESH = 0.9  # a residual that falls less than this is too like the last to give a new direction


class _Cycle(NamedTuple):
    steps: Int[Array, ""]
    residual: Float[Array, " n"]
    left: Float[Array, ""]  # its norm
    seed: Float[Array, " n"]  # of the next direction
    directions: Float[Array, "vectors n"]
    basis: Float[Array, "vectors n"]  # of their images
    # Each image in that basis, and last the right-hand side's part along the vector that it added.
    coordinates: Float[Array, "vectors vectors+1"]


class GMRES(lx.AbstractLinearSolver):
    """Restart until the residual is below `atol`, plus `rtol` times the sizes of both sides.

    A `rough` solve does not restart or verify, and gives the best that it found. The options are:

    - "preconditioner": an object with `mv` and `transpose`.
    - "trial_steps": after so many steps with the preconditioner, go on without it.
    - "scale": the typical size of the solution, in which residuals are measured.
    - "columns": whether the last axis holds separate problems, each solved to its own size.
    - "y0": a guess, which is used if its residual is less than that of zero.
    """

    rtol: Scalar
    vectors: int = eqx.field(static=True)  # the most steps before a restart
    atol: Scalar = 0.0
    rough: bool = eqx.field(static=True, default=False)
    stalled: float = eqx.field(static=True, default=0.7)  # the most that a restart may leave

    def init(self, operator: lx.AbstractLinearOperator, options: dict[str, Any]) -> Any:
        return operator

    def compute(
        self, state: Any, vector: Array, options: dict[str, Any]
    ) -> tuple[Array, Any, dict]:
        unit = jax.lax.stop_gradient(options.get("scale", 1.0))
        if options.get("columns"):
            sizes = jnp.abs(vector / unit).reshape(-1, vector.shape[-1]).max(axis=0, initial=0)
            unit *= jnp.where(sizes > 0, sizes, 1)

        units = reshaped(jnp.broadcast_to(unit, vector.shape), vector.size)

        def in_units(operator: Any) -> Operator:
            def apply(flat: Vector) -> Vector:
                return (
                    reshaped(operator.mv(reshaped(units * flat, *vector.shape)), flat.size) / units
                )

            return apply

        precondition = options.get("preconditioner") and in_units(options["preconditioner"])
        right, trial_steps = (vector / unit).ravel(), options.get("trial_steps")
        guess = jax.tree.map(lambda v: (v / unit).ravel(), options.get("y0"))
        x, solved = self._restarted(in_units(state), right, guess, precondition, trial_steps)
        result = lx.RESULTS.where(solved, lx.RESULTS.successful, lx.RESULTS.stagnation)
        return unit * x.reshape(vector.shape), result, {}

    def transpose(self, state: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        preconditioner = options.get("preconditioner") and options["preconditioner"].transpose()
        scale = 1 / options.get("scale", 1.0)
        changed = {"preconditioner": preconditioner, "scale": scale, "y0": None}
        return state.transpose(), options | changed

    def conj(self, state: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        return state, options  # it takes real numbers only

    def assume_full_rank(self) -> bool:
        return True

    def _restarted(
        self,
        operator: Operator,
        right: Vector,
        guess: Vector | None,
        precondition: Any,
        trial_steps: int | None,
    ) -> tuple[Vector, Bool[Array, ""]]:
        size = _norm(right)
        aim = self.rtol * size + self.atol

        def improvement(residual: Vector) -> Vector:
            if trial_steps is None:
                return _cycle(operator, residual, aim, self.vectors, precondition)[0]

            def attempt(turn: Array, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
                def on_trial(vector: Vector) -> Vector:
                    wanted = jnp.where(turn == 0, vector, 0)  # zero ends an inner solve at once
                    return vector - wanted + precondition(wanted)

                steps = jnp.where(turn == 0, trial_steps, self.vectors)
                change, left = _cycle(operator, carry[1], aim, self.vectors, on_trial, steps)
                return carry[0] + change, left

            return jax.lax.fori_loop(0, 2, attempt, (jnp.zeros_like(right), residual))[0]

        def unfinished(state: tuple) -> Array:
            *_, left, before, allowed = state
            return (left > allowed) & (left < self.stalled * before)

        def restart(state: tuple) -> tuple:
            x, residual, left, *_ = state
            x += improvement(jnp.where(unfinished(state), residual, 0))  # in a batch it may be done
            residual = right - operator(x)
            return x, residual, _norm(residual), left, aim + self.rtol * _norm(x)

        if self.rough:
            return improvement(right), jnp.array(True)
        x, residual = jnp.zeros_like(right), right
        if guess is not None:
            missed = right - operator(guess)
            x, residual = choose(_norm(missed) < size, (guess, missed), (x, residual))
        start = x, residual, _norm(residual), jnp.array(jnp.inf), aim
        x, _, left, _, allowed = jax.lax.while_loop(unfinished, restart, start)
        return x, left <= allowed


def _norm(values: Vector) -> Float[Array, ""]:
    return jnp.sqrt(values @ values)


def _cycle(
    operator: Operator,
    right: Vector,
    aim: Float[Array, ""],
    vectors: int,
    precondition: Operator | None,
    steps: Int[Array, ""] | None = None,
) -> tuple[Vector, Vector]:
    """Give a solution and its residual. Of its room for `vectors`, the cycle uses `steps`."""
    limit, size = vectors if steps is None else steps, _norm(right)

    # A batch shares its count of steps, and members that are done add directions of zero.
    # Otherwise each step would select between the old workspace and the new.
    def unfinished(cycle: _Cycle) -> Array:
        return eqxi.unvmap_any((cycle.steps < limit) & (cycle.left > aim))

    def extend(cycle: _Cycle) -> _Cycle:
        seed = jnp.where(cycle.left > aim, cycle.seed, 0)
        direction = seed if precondition is None else precondition(seed)
        return _include(cycle, direction, operator(direction))

    empty = (jnp.zeros((vectors, width)) for width in (len(right), len(right), vectors + 1))
    end = jax.lax.while_loop(unfinished, extend, _Cycle(jnp.array(0), right, size, right, *empty))
    return _solution(end), end.residual


def _row(rows: Array, k: Int[Array, ""]) -> Array:
    return jax.lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)


def _with_row(rows: Array, k: Int[Array, ""], row: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(rows, row, k, 0, allow_negative_indices=False)


def _one_by_one(basis: Array, used: Int[Array, ""], image: Vector) -> tuple[Vector, Array]:
    """Take off the part along each vector in use, and give those parts."""

    def orthogonalise(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (image, overlaps), earlier = carry, _row(basis, k)
        overlap = earlier @ image
        return image - overlap * earlier, _with_row(overlaps, k, overlap)

    return jax.lax.fori_loop(0, used, orthogonalise, (image, jnp.zeros(len(basis))))


def _all_at_once(basis: Array, _: Int[Array, ""], image: Vector) -> tuple[Vector, Array]:
    """Do the same by matrix products, which must be taken twice to be as accurate."""
    overlaps = basis @ image
    image -= overlaps @ basis
    more = basis @ image
    return image - more @ basis, overlaps + more


@jax.jit
def _include(cycle: _Cycle, direction: Float[Array, " n"], image: Float[Array, " n"]) -> _Cycle:
    k = cycle.steps
    image, overlaps = by_platform(_one_by_one, _all_at_once, cycle.basis, k, image)
    length = _norm(image)
    length = jnp.where(length > 0, length, 1)
    new = image / length
    part = new @ cycle.residual
    residual = cycle.residual - part * new
    left = _norm(residual)
    return _Cycle(
        k + 1,
        residual,
        left,
        jnp.where(left < _FRESH * cycle.left, residual, new),
        _with_row(cycle.directions, k, direction),
        _with_row(cycle.basis, k, new),
        _with_row(cycle.coordinates, k, jnp.append(_with_row(overlaps, k, length), part)),
    )


@jax.jit
def _solution(cycle: _Cycle) -> Float[Array, " n"]:
    """The result is NaN if the residual is."""
    return 0 * cycle.left + by_platform(_substituted, _by_triangle, cycle)


def _by_triangle(cycle: _Cycle) -> Float[Array, " n"]:
    images, parts = cycle.coordinates[:, :-1], cycle.coordinates[:, -1]
    images += jnp.diag(jnp.arange(len(images)) >= cycle.steps)
    solve = in_turn_on_cpu(lambda *system: jax.scipy.linalg.solve_triangular(*system))
    return solve(images.T, parts) @ cycle.directions


def _substituted(cycle: _Cycle) -> Float[Array, " n"]:
    def earlier(done: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (x, parts), k = carry, cycle.steps - 1 - done
        image = _row(cycle.coordinates, k)[:-1]
        weight = _row(parts, k) / _row(image, k)
        return x + weight * _row(cycle.directions, k), parts - weight * image

    start = 0 * cycle.residual, cycle.coordinates[:, -1]
    return jax.lax.fori_loop(0, cycle.steps, earlier, start)[0]
