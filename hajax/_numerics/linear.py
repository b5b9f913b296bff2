"""Linear solves with lineax's operators and solvers, which never raise.

A solve that fails returns NaN, in derivatives too. `lineax.linear_solve` raises there instead,
which would let one singular member abort a batch and would put a host callback in the program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import lineax as lx
from jaxtyping import Array, Float

from hajax._numerics.fusion import reshaped
from hajax._numerics.krylov import GMRES, Scalar

Step = Callable[[Array], Array]

_POWER = 24  # applications of the step for each Krylov vector
_KRYLOV_VECTORS = 60


def operator(function: Step, like: Array) -> lx.AbstractLinearOperator:
    """Wrap a linear function whose argument and result are shaped `like` this."""
    shape = jax.ShapeDtypeStruct(like.shape, like.dtype)
    return lx.FunctionLinearOperator(function, shape, closure_convert=False)


def computed(solver: lx.AbstractLinearSolver, state: Any, right: Array, options: dict) -> Array:
    """Run a solver from its `state`. The result must not be differentiated."""
    x, result, _ = solver.compute(state, right, options)
    return x if result is lx.RESULTS.successful else jnp.where(_succeeded(result), x, jnp.nan)


def _succeeded(result: Any) -> Array:
    return jnp.asarray(result == lx.RESULTS.successful)


def solve(
    matrix: lx.AbstractLinearOperator, right: Array, solver: lx.AbstractLinearSolver, **options: Any
) -> Array:
    """Solve `matrix` x = `right`, differentiably in both modes."""
    state = solver.init(matrix, options)

    def transposed(_: Any, right: Array) -> Array:
        transposed_state, transposed_options = solver.transpose(state, options)
        return computed(solver, transposed_state, right, transposed_options)

    return jax.lax.custom_linear_solve(
        matrix.mv, right, lambda _, right: computed(solver, state, right, options), transposed
    )


def solve_roughly(
    function: Step, right: Array, tolerance: Scalar, vectors: int, **options: Any
) -> Array:
    """Take at most `vectors` steps of GMRES, as a Newton step needs. It has no derivative."""
    solver = GMRES(tolerance, vectors, rough=True)
    return solver.compute(solver.init(operator(function, right), options), right, options)[0]


def resolvent(
    step: Step,
    source: Float[Array, "*shape"],
    scale: Float[Array, "*shape"] | float = 1.0,
    tolerance: Scalar = 1e-12,
    *,
    floor: Scalar = 0.0,
    columns: bool = False,
    guess: Float[Array, "*shape"] | None = None,
) -> Float[Array, "*shape"]:
    """Solve x = step(x) + source for a linear `step`; `scale` is the typical size of x.

    A residual below `floor`, in that unit, also ends the solve. Derivatives need it to be zero.
    A `guess` saves steps if it is near.
    With `columns`, the last axis holds separate problems, each solved to its own size.
    """
    traced_once = jax.jit(lambda x: step(x))
    return solve(
        operator(lambda x: x - traced_once(x), source),
        source,
        GMRES(tolerance, _KRYLOV_VECTORS, floor),
        preconditioner=_SumOfPowers(operator(traced_once, source)),
        scale=jax.lax.stop_gradient(scale),
        columns=columns,
        y0=jax.lax.stop_gradient(guess),
    )


class _SumOfPowers(NamedTuple):
    """It turns I - step into I - step^p, which has only a few slow modes, whatever the grid."""

    step: lx.AbstractLinearOperator

    def mv(self, values: Array) -> Array:
        flat = reshaped(values, values.size)  # XLA adds short rows slowly

        def add(_: Array, x: Array) -> Array:
            return flat + reshaped(self.step.mv(reshaped(x, *values.shape)), values.size)

        return reshaped(jax.lax.fori_loop(1, _POWER, add, flat), *values.shape)

    def transpose(self) -> "_SumOfPowers":
        return _SumOfPowers(self.step.transpose())
