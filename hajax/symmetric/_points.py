"""The names of the generators, and cross-sections that users give by those names."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from hajax._arguments import as_floats, by_name
from hajax._names import Names, position
from hajax._smooth.layout import SIGMA, Layout
from hajax.symmetric._period import Policy
from hajax.symmetric._ring import Ring

States = Mapping[str, Any]
Weights = Float[ArrayLike, " households"] | None


def labels(layout: Layout, ahead: bool) -> tuple[Names, Names]:
    """Of the own generators, and of the common ones."""
    own, common = (
        tuple(f"innovation.{name}" for name in level.shocks if ahead)
        for level in (layout.own, layout.common)
    )
    return layout.own.labels + own, (*layout.common.labels, SIGMA, *common)


class Point(NamedTuple):
    """Deviations from the steady state, with sigma among the common ones."""

    own: Float[Array, "households own"]
    common: Float[Array, " common"]
    shares: Float[Array, " households"]

    def evaluate(self, ring: Ring, terms: Float[Array, "terms k"]) -> Float[Array, "households k"]:
        return ring.evaluate(terms, self.own, self.common, self.shares @ ring.powers(self.own))


def locate(
    policy: Policy, states: States | None, weights: Weights, ahead: bool = False
) -> tuple[Point, tuple[int, ...]]:
    """Also the shape of a result for households: () if no state was given by household."""
    layout = policy.economy.layout
    own, common = labels(layout, ahead)
    given = by_name(states, f'Give states by name, as {{"{(own + common)[0]}": 1.0}}')
    for name, value in given.items():
        if position("state", name, own + common) >= len(own) and value.ndim:
            raise ValueError(f"{name!r} is common to all, and takes one number. Use `jax.vmap`.")
    lags = [name for name in layout.common.variables if name in common and name not in given]
    if lags and given.keys() & set(layout.own.variables):
        raise ValueError(
            f"The equations read X.lag.{lags[0]}, which is a state of its own and does not follow "
            f"households' states. Give {lags[0]!r} too, or read a mean such as `X.total.lag.k`."
        )
    shares = as_floats(1.0 if weights is None else weights)
    shapes = {value.shape for value in (*given.values(), shares)} - {()}
    shape = max(shapes, default=())
    if len(shapes) > 1 or len(shape) > 1 or 0 in shape:
        raise ValueError(
            "Households' states and `weights` must be numbers or lists of one length, but got the "
            f"shapes {sorted(shapes)}."
        )
    shares = jnp.broadcast_to(shares, shape or (1,))
    valid = (shares >= 0).all() & (shares.sum() > 0)
    if not isinstance(valid, jax.core.Tracer) and not valid:
        raise ValueError("`weights` are shares or counts of households. None may be negative.")

    steady = dict(zip(layout.own.labels + layout.common.labels, policy.steady_states, strict=True))
    moved = {SIGMA: 1.0} | {name: value - steady.get(name, 0) for name, value in given.items()}
    columns = [jnp.broadcast_to(moved.get(name, 0.0), shares.shape)[:, None] for name in own]
    return Point(
        jnp.hstack([jnp.zeros((len(shares), 0)), *columns]),
        jnp.array([moved.get(name, 0.0) for name in common]),
        jnp.where(valid, shares / shares.sum(), jnp.nan),
    ), shape
