"""Young's lottery in JAX, to be differentiated literally. It shares no code with the library.

Masses have one axis for income and one for each chosen state; `chosen` has a leading axis more.
"""

import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array


@jax.jit
def push(grids: Sequence[Array], transition: Array, chosen: Array, mass: Array) -> Array:
    """Split each mass among the corners of the cell that it chooses, and then draw income."""
    sides = []
    for grid, z in zip(grids, chosen, strict=True):
        low = jnp.clip(jnp.searchsorted(grid, z, side="right") - 1, 0, len(grid) - 2)
        up = (z - grid[low]) / (grid[low + 1] - grid[low])
        sides.append([(low, 1 - up), (low + 1, up)])
    income, moved = jnp.indices(mass.shape)[0], jnp.zeros_like(mass)
    for corner in itertools.product(*sides):
        indices, shares = zip(*corner, strict=True)
        moved = moved.at[income, *indices].add(mass * jnp.array(shares).prod(axis=0))
    return jnp.tensordot(transition.T, moved, 1)


@jax.jit
def stationary(grids: Sequence[Array], transition: Array, chosen: Array, periods: int) -> Array:
    start = jnp.zeros(chosen.shape[1:]).at[(0,) * (chosen.ndim - 1)].set(1.0)
    return jax.lax.fori_loop(0, periods, lambda _, m: push(grids, transition, chosen, m), start)


def derivatives(function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The first and second at zero, by automatic differentiation."""
    return jax.jvp(lambda x: jax.jvp(function, (x,), (1.0,))[1], (0.0,), (1.0,))
