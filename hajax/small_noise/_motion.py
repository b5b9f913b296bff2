"""The linear laws that carry states from one date to the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


class Motion(NamedTuple):
    """Next period's states are mean + carry (states - mean) + kept variables + impact shocks."""

    mean: Float[Array, " states"]
    carry: Float[Array, "states states"]
    kept: Float[np.ndarray, "states variables"]
    impact: Float[np.ndarray, "states shocks"]

    def linear(
        self, states: Float[Array, "*axes states"], variables: Float[Array, "*axes variables"]
    ) -> Float[Array, "*axes states"]:
        return states @ self.carry.T + variables @ self.kept.T

    def next(
        self, states: Float[Array, "*axes states"], variables: Float[Array, "*axes variables"]
    ) -> Float[Array, "*axes states"]:
        return self.mean + self.linear(states - self.mean, variables)


def roll(
    law: Callable[[Array, Array], Array],
    start: Float[Array, "*points states"],
    variables: Float[Array, "dates *points variables"],
) -> Float[Array, "dates+1 *points states"]:
    last, states = jax.lax.scan(lambda s, x: (law(s, x), s), start, variables)
    return jnp.concatenate([states, last[None]])


def apply(
    matrices: Float[Array, "*axes rows columns"], vectors: Float[Array, "*axes columns"]
) -> Float[Array, "*axes rows"]:
    return (matrices * vectors[..., None, :]).sum(axis=-1)
