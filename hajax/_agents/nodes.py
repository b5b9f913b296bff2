"""The nodes of a population's shocks with a density, as rows of its policies.

Each state has nodes of its own. The first few are cuts, one for each kink, and Gauss's rule fills
the intervals between those. So every integrand is smooth, wherever a constraint starts to bind.
Moving the nodes changes no integral, and so all derivatives of policies are at fixed nodes.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._agents.space import Space
from hajax._model.axes import NodeAxis
from hajax._model.branching import Density
from hajax._model.layout import BlockLayout
from hajax._model.nodes import even_cuts, placed
from hajax._numerics.pointwise import weigh

Policy = Float[Array, "points n_x"]
Cuts = Float[Array, "cuts before grids"]  # standard normal draws
ByNode = Float[Array, "before size stages grids *rest"]


class Nodes(NamedTuple):
    """Without such a shock, `mean`, `reset` and `evened` are the identity."""

    layout: BlockLayout
    space: Space

    @property
    def has_cuts(self) -> bool:
        return any(shock.cuts for shock in self.layout.densities)

    @property
    def shock(self) -> Density:
        """This is the one along which kinks are found."""
        return self.layout.densities[-1]

    @property
    def rows(self) -> list[int]:
        """These hold its draw and its odds."""
        return [self.layout.individual.index(row) for row in self.shock.rows]

    def unit(self, row: int) -> Float[np.ndarray, " equations"]:
        """Give the change in F that x offsets by a unit more in one of those rows."""
        layout = self.layout
        equations = len(layout.individual) + len(layout.constraints)
        return -np.eye(equations)[layout.smooth.index(layout.individual[row])]

    def by_node(self, values: Float[Array, "points *rest"]) -> ByNode:
        shape, axis = self.space.shape, self.layout.chains.index(self.shock.axis)
        parts = np.split(shape, [axis, axis + 1, len(self.layout.chains)])
        return values.reshape(*(int(math.prod(part)) for part in parts), *values.shape[1:])

    def mean(self, x: Policy, values: Float[Array, "points *rest"]) -> Array:
        """Give each point the mean over its state's nodes."""
        if not self.layout.densities:
            return values
        weighted = self.by_node(weigh(x[:, self.rows[1]], values))
        mean = weighted.mean(axis=1, keepdims=True)
        return jnp.broadcast_to(mean, weighted.shape).reshape(values.shape)

    def cuts(self, x: Policy) -> Cuts:
        return self.by_node(x[:, self.rows[0]])[:, : self.shock.cuts, 0].swapaxes(0, 1)

    @property
    def is_cut(self) -> Bool[Array, "points constraints"]:
        """Mark, for each constraint, the points that are meant to lie on its kink."""
        shape = self.by_node(jnp.zeros((self.space.size, len(self.layout.constraints)))).shape
        own = np.eye(self.shock.size, self.shock.cuts, dtype=bool).reshape(
            -1, shape[2], 1, shape[4]
        )
        return jnp.broadcast_to(own, shape).reshape(self.space.size, -1)

    @property
    def holds_cut(self) -> Bool[Array, " points"]:
        """Mark the points whose node is a cut, their own or a sibling's."""
        shape = self.by_node(jnp.zeros(self.space.size)).shape
        is_cut = np.arange(self.shock.size)[:, None, None] < self.shock.cuts
        return jnp.broadcast_to(is_cut, shape).ravel()

    def at_cut(self, values: Float[Array, "points constraints"]) -> Array:
        """Give each point the value at its state's cut for each constraint."""
        own = self.by_node(jnp.where(self.is_cut, values, 0))
        return jnp.broadcast_to(own.sum(axis=1, keepdims=True), own.shape).reshape(values.shape)

    def by_cut(self, values: Float[Array, "before stages grids constraints"]) -> Cuts:
        return values.transpose(1, 3, 0, 2).reshape(self.shock.cuts, len(values), -1)

    def placed(self, cuts: Cuts) -> Float[Array, "points 2"]:
        """Give the `rows` for these cuts."""
        axis, (count, before, grids) = self._axes[-1][1], cuts.shape
        both = jnp.stack(placed(self.shock, cuts.reshape(count, before * grids), axis.tilt), -1)
        both = both.reshape(-1, before, 1, grids, 2).swapaxes(0, 1)
        shape = self.by_node(jnp.zeros((self.space.size, 2))).shape
        return jnp.broadcast_to(both, shape).reshape(-1, 2)

    def moved(self, x: Policy, cuts: Cuts) -> Policy:
        """Carry the policy to the nodes of these cuts, on straight lines, which keep its signs."""
        rows = self.placed(cuts)
        new, old = (self.by_node(u)[:, :, :1, :, None] for u in (rows[:, 0], x[:, self.rows[0]]))
        gaps, values = new[:, :, None] - old[:, None], self.by_node(x)

        def nearest(gaps: Array) -> tuple[Array, Array]:
            gaps = jnp.where(gaps >= 0, gaps, jnp.inf)
            return gaps.min(axis=2), jnp.take_along_axis(values, gaps.argmin(axis=2), axis=1)

        (down, below), (up, above) = nearest(gaps), nearest(-gaps)
        share = jnp.where(jnp.isinf(down), 1, down / jnp.where(down > 0, down + up, 1))
        return (below + share * (above - below)).reshape(x.shape).at[:, self.rows].set(rows)

    def reset(self, x: Policy, *, carried: bool = False, but_last: bool = False) -> Policy:
        """Give all states the same nodes. The other rows stay as they are, unless `carried`."""
        if carried and self.has_cuts:
            x = self.moved(x, jnp.zeros_like(self.cuts(x)) + even_cuts(self.shock)[:, None, None])
        for k, axis in self._axes[: -1 if but_last else None]:
            index = np.indices(self.space.shape, sparse=True)[k]
            for row, values in zip(axis.shock.rows, (axis.values, axis.odds), strict=True):
                values = jnp.broadcast_to(values[index], self.space.shape).ravel()
                x = x.at[:, self.layout.individual.index(row)].set(values)
        return x

    def evened(self, x: Policy, change: Policy) -> Policy:
        """Share out the Dirac terms, which sit on the cuts, among all nodes of their state."""
        if not self.has_cuts:
            return change
        is_own = np.isin(self.layout.individual, self.layout.own_rows)
        spikes = jnp.where(self.is_cut.any(axis=1, keepdims=True) & ~is_own, change, 0)
        return change - spikes + self.mean(x, spikes)

    @property
    def _axes(self) -> list[tuple[int, NodeAxis]]:
        return [(k, v) for k, v in enumerate(self.space.chains) if isinstance(v, NodeAxis)]
