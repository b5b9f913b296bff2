"""What probabilities do to a perturbed distribution.

Where they can move, a displacement has a last row n for the change in mass. The onward weight p is
the row of x after the chosen states, so that the first rows of u = x_z m + ω x_a + x n are just
what moves on: m₊ = Λ p u^z and n₊ = Λ u^p. The row of a chosen state has no term in n.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._numerics.pointwise import weigh

Moved = Float[Array, "points width *k"]


class Conserved(eqx.Module):
    """Each value of the chains keeps its mass, whatever the `branches` within it do."""

    values: int = eqx.field(static=True)
    branches: int = eqx.field(static=True)

    def without_sum(self, mass: Float[Array, "points *k"]) -> Float[Array, "points *k"]:
        """Take each value's sum off at the bottom of the grids, evenly over its branches."""
        split = self._split(mass)
        sums = split.sum(axis=(1, 2), keepdims=True) / self.branches
        return (split - sums * self._at_bottom(split)).reshape(mass.shape)

    def without_level(self, values: Float[Array, "points *k"]) -> Float[Array, "points *k"]:
        """Apply the transpose of `without_sum`."""
        split = self._split(values)
        return (split - split[:, :, :1].mean(axis=1, keepdims=True)).reshape(values.shape)

    def _split(self, values: Array) -> Float[Array, "values branches grids *k"]:
        grids = len(values) // (self.values * self.branches)
        return values.reshape(self.values, self.branches, grids, *values.shape[1:])

    def _at_bottom(self, split: Array) -> Float[np.ndarray, "grids *ones"]:
        return np.eye(1, split.shape[2]).reshape(-1, *(1,) * (split.ndim - 3))


class Mass(eqx.Module):
    """The defaults are those of a population without branches, for which nothing is done."""

    onward: Float[Array, " points"] | None = None
    moves: bool = eqx.field(static=True, default=False)
    conserved: Conserved | None = None

    def surviving(self, values: Float[Array, "points *rest"]) -> Array:
        return values if self.onward is None else weigh(self.onward, values)

    def leaving(self, u: Moved) -> Moved:
        if not self.moves:
            return self.surviving(u)
        return jnp.hstack([self.surviving(u[:, :-1]), u[:, -1:]])

    def arrived(self, m: Moved) -> Moved:
        """A change of mass sums to zero. Taking its sum off removes a unit root from the step."""
        if not (self.moves and self.conserved):
            return m
        return jnp.hstack([m[:, :-1], self.conserved.without_sum(m[:, -1:])])

    def levelled(self, influence: Moved) -> Moved:
        """Apply the transpose of `arrived`."""
        if not (self.moves and self.conserved):
            return influence
        return jnp.hstack([influence[:, :-1], self.conserved.without_level(influence[:, -1:])])

    def correlated(self, K: Float[Array, "points width *widths k"]) -> Array:
        """Give what the moment below K gains because p and the chosen states move together."""
        gained = jnp.asarray(sum(K[*(slice(None),) * axis, -1] for axis in range(1, K.ndim - 1)))
        if gained.ndim == 3:
            return gained.at[:, -1].set(0)
        return gained[:, *(slice(-1),) * (gained.ndim - 2)]
