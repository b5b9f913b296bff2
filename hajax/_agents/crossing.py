"""The Dirac terms that a shock's density gives, as in the paper's Assumption 1.

As a function of the draw u, s crosses zero at a cut. The integral of phi''(s) is then the density
there over |s_u|, and no kink has to be spread. The result is a bump along the grids, as wide as the
shock. A grid whose cells are wider than that would miss it, so there the spread of `dirac` stands.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._agents.dirac import PerConstraint, root
from hajax._agents.nodes import Nodes, Policy
from hajax._agents.siblings import Gain, Siblings
from hajax._model.nodes import density_at
from hajax._numerics.pointwise import product

_ON_KINK = 0.05  # deviations
# The change in s over a deviation, as a share of that over a cell. Between these, the sum of a
# normal density over even points goes from being 90% off to being 4% off.
_UNRESOLVED, _RESOLVED = 0.2, 0.45


def on_kink(
    nodes: Nodes, x: Policy, s: PerConstraint, s_u: PerConstraint
) -> Bool[Array, "points constraints"]:
    is_inside = jnp.abs(x[:, nodes.rows[:1]]) < nodes.shock.width
    return nodes.is_cut & is_inside & (jnp.abs(s) < _ON_KINK * jnp.abs(s_u))


class Crossing(NamedTuple):
    nodes: Nodes
    x: Policy
    F_u: Float[Array, "points equations"]  # with what the siblings' responses add
    F_cell: Float[Array, "points equations n_z"]  # the change over a cell of each grid

    @classmethod
    def of(
        cls,
        nodes: Nodes,
        x: Policy,
        gain: Gain,
        F_z: Float[Array, "points equations n_z"],
        by_compared: Float[Array, "points equations compared"],
    ) -> "Crossing":
        layout, space = nodes
        F_u = jnp.broadcast_to(nodes.unit(nodes.rows[0]), F_z.shape[:2])
        if layout.has_early:
            siblings = Siblings.of(layout, space)
            x_u = siblings.change(siblings.joint(gain, by_compared), F_u)
            F_u += product(by_compared, *siblings.compared(x_u))
        cells = jnp.diagonal(space.change_per_cell(space.lag), axis1=1, axis2=2)
        # The mass at the bottom of a grid has no spread along it.
        return cls(nodes, x, F_u, F_z * jnp.where(space.lag == space.ends[0], 0, cells)[:, None])

    def mean(self, values: PerConstraint) -> PerConstraint:
        return self.nodes.mean(self.x, values)

    def sharpened(
        self,
        slack: PerConstraint,
        dirac: PerConstraint,
        free: Bool[Array, "points constraints"] | bool,
        s: PerConstraint,
        s_gain: Float[Array, "points constraints equations"],
    ) -> tuple[PerConstraint, PerConstraint]:
        """Put the exact phi' and phi'' in the place of those that are spread, where grids allow."""
        nodes, s_u = self.nodes, jnp.abs(product(s_gain, self.F_u))
        u, odds = (self.x[:, row, None] for row in nodes.rows)
        crosses = on_kink(nodes, self.x, s, s_u)
        exact = nodes.shock.size * density_at(nodes.shock, u) / jnp.where(crosses, odds * s_u, 1)
        share = self.resolved(s_gain)
        return slack + share * (free - slack), dirac + share * (crosses * exact - dirac)

    def resolved(self, s_gain: Float[Array, "points constraints equations"]) -> PerConstraint:
        """Give the share of each Dirac term that comes from the density."""
        s_u = jnp.abs(product(s_gain, self.F_u))
        cell = root((product(s_gain, self.F_cell) ** 2).sum(axis=-1))
        is_coarse = s_u < _RESOLVED * cell
        ratio = jnp.where(is_coarse, s_u / jnp.where(is_coarse, cell, 1), _RESOLVED)
        t = jnp.maximum((ratio - _UNRESOLVED) / (_RESOLVED - _UNRESOLVED), 0)
        return self.nodes.at_cut(t**2 * (3 - 2 * t))
