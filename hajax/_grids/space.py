"""The product of all individual states, flattened to one axis of points."""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO
from jaxtyping import Array, Float, Int

from hajax._grids.chains import Chain
from hajax._grids.grid import Grid
from hajax._numerics.pointwise import product

_FEW_COLUMNS = 3
_IN_BOUNDS = "promise_in_bounds"


class Transition(eqx.Module):
    """One period's move: to the chosen state, then to a new exogenous state."""

    indices: Int[Array, "points stencil"]
    weights: Float[Array, "points stencil"]
    exogenous: Float[Array, "n_e n_e"]
    run: int = eqx.field(static=True)  # a stencil is made of runs of this many adjacent points

    @property
    def choice(self) -> BCOO:
        """The move to the chosen state; row i spreads point i over its stencil."""
        points, stencil = self.indices.shape
        rows = jnp.repeat(jnp.arange(points, dtype=self.indices.dtype), stencil)
        indices = jnp.stack([rows, self.indices.ravel()], axis=1)
        return BCOO((self.weights.ravel(), indices), shape=(points, points))

    def interpolate(self, values: Float[Array, "points *rest"]) -> Float[Array, "points *rest"]:
        """`choice @ values`. Reading runs of neighbours takes half the time of BCOO."""
        flat = values.reshape(len(values), -1)
        layout, size = jax.lax.GatherDimensionNumbers((1, 2), (), (0,)), (self.run, flat.shape[1])

        def add(total: Array, starts: Array, weights: Array) -> Array:
            neighbours = jax.lax.gather(flat, starts, layout, size, mode=_IN_BOUNDS)
            return total + product(weights, neighbours.reshape(*weights.shape, *values.shape[1:]))

        return self._over_runs(add, jnp.zeros((len(self.indices), *values.shape[1:])))

    def _over_runs(self, add: Callable[[Array, Array, Array], Array], total: Array) -> Array:
        """A loop keeps each run in cache, and stops XLA repeating the sum in each of its uses."""
        starts = self.indices[:, :: self.run].T[..., None]
        if len(starts) == 1:
            return add(total, starts[0], self.weights)
        weights = self.weights.reshape(len(self.weights), -1, self.run).swapaxes(0, 1)
        return jax.lax.scan(lambda sum_, run: (add(sum_, *run), None), total, (starts, weights))[0]

    def expect(self, values: Float[Array, "points *rest"]) -> Float[Array, "points *rest"]:
        """E: next period's `values`, expected from each point."""
        return self.interpolate(mix(self.exogenous, values))

    def push(self, mass: Float[Array, "points *rest"]) -> Float[Array, "points *rest"]:
        """Lambda, the transpose of E: where `mass` is next period."""
        flat = mass.reshape(len(mass), -1)
        if 0 < flat.shape[1] <= _FEW_COLUMNS:
            moved = jnp.stack([self._spread(column) for column in flat.T], axis=1)
        elif self.indices.shape[1] > self.run:
            moved = self._spread(flat)
        else:
            moved = self.choice.T @ flat
        return mix(self.exogenous.T, moved).reshape(mass.shape)

    def _spread(self, mass: Float[Array, "points *columns"]) -> Float[Array, "points *columns"]:
        """`choice.T @ mass`, a run of neighbours at a time, in half the time of BCOO."""
        layout = jax.lax.ScatterDimensionNumbers(tuple(range(1, mass.ndim + 1)), (), (0,))

        def add(total: Array, starts: Array, weights: Array) -> Array:
            runs = product(weights[..., None], mass[:, None])
            return jax.lax.scatter_add(total, starts, runs, layout, mode=_IN_BOUNDS)

        return self._over_runs(add, jnp.zeros_like(mass))


def mix(matrix: Float[Array, "n_e n_e"], values: Float[Array, "points *rest"]) -> Array:
    """Apply `matrix` along the exogenous state."""
    by_state = values.reshape(len(matrix), values.size // len(matrix))
    return (matrix @ by_state).reshape(values.shape)


class Space(eqx.Module):
    """Points are in C order over (exogenous states..., endogenous states...)."""

    chains: tuple[Chain, ...]
    grids: tuple[Grid, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> list[Float[Array, " _"]]:
        return [chain.values for chain in self.chains] + [grid.points for grid in self.grids]

    @property
    def coordinates(self) -> tuple[Float[Array, "points chains"], Float[Array, "points n_z"]]:
        """The exogenous and the endogenous states at each point."""
        mesh = jnp.stack(jnp.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(self.size, -1)
        return mesh[:, : len(self.chains)], mesh[:, len(self.chains) :]

    @property
    def exogenous(self) -> Float[Array, "n_e n_e"]:
        return functools.reduce(jnp.kron, [c._stochastic for c in self.chains], jnp.ones((1, 1)))

    @property
    def exogenous_shares(self) -> Float[Array, " n_e"]:
        return functools.reduce(jnp.kron, [c.stationary for c in self.chains], jnp.ones(1))

    @property
    def linear(self) -> "Space":
        """The same points, with linear interpolation."""
        return Space(self.chains, tuple(Grid(grid.points, degree=1) for grid in self.grids))

    def sum_by_exogenous(self, values: Float[Array, "points *rest"]) -> Float[Array, "n_e *rest"]:
        return values.reshape(len(self.exogenous), -1, *values.shape[1:]).sum(axis=1)

    def transition(self, chosen: Float[Array, "choices n_z"]) -> Transition:
        """The move to `chosen`, whose rows come in equal blocks, one for each exogenous state."""
        n, exogenous = len(chosen), self.exogenous
        indices = jnp.arange(n, dtype=jnp.int32)[:, None] // (n // len(exogenous))
        weights = jnp.ones((n, 1))
        for k, grid in enumerate(self.grids):
            near, shares = grid._stencil(chosen[:, k])
            indices = (indices[:, :, None] * len(grid.points) + near[:, None, :]).reshape(n, -1)
            weights = (weights[:, :, None] * shares[:, None, :]).reshape(n, -1)
        return Transition(indices, weights, exogenous, self.grids[-1].degree + 1)

    def expected_slope(
        self, values: Float[Array, "points n"], chosen: Float[Array, "points n_z"]
    ) -> Float[Array, "points n n_z"]:
        """The derivative of the interpolated expectation in the chosen state."""
        return jax.jacfwd(lambda shift: self.transition(chosen + shift).expect(values))(
            jnp.zeros(len(self.grids))
        )

    def expected_secant(
        self,
        values: Float[Array, "points n"],
        chosen: Float[Array, "points n_z"],
        reach: Float[Array, "points n_z"],
    ) -> Float[Array, "points n n_z"]:
        """The same slope, measured over `reach` each way as far as the grids go."""
        state = self.coordinates[1]
        low = state.min(axis=0)
        cell = jnp.diagonal(self.change_per_cell(state), axis1=1, axis2=2)
        reach, inside = reach + 1e-5 * cell, jnp.maximum(chosen, low)
        ends = jnp.stack([jnp.maximum(inside - reach, low), inside + reach])
        span = ends[1] - ends[0]

        def expected(end: Array, axis: Array) -> Array:
            return self.transition(jnp.where(axis, end, inside)).expect(values)

        by_axis = jax.vmap(expected, (None, 0), -1)
        below, above = jax.vmap(by_axis, (0, None))(ends, jnp.eye(len(low), dtype=bool))
        return (above - below) / span[:, None]

    def change_per_cell(self, values: Float[Array, "points n"]) -> Float[Array, "points n n_z"]:
        """How much `values` change across one cell of each grid."""
        shaped = values.reshape(*self.shape, values.shape[1])
        axes = range(len(self.chains), len(self.shape))
        changes = [jnp.asarray(jnp.gradient(shaped, axis=axis)) for axis in axes]
        return jnp.stack(changes, axis=-1).reshape(*values.shape, len(self.grids))
