"""The backward pass of the higher orders.

It follows only the expected variables, and keeps them on the states alone. The forward pass makes
each date's policies from those. If even that much is large, only the end of each stretch of dates
is kept, and the forward pass goes back through the stretch again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.recursions import Foreseen, Policies, Recursions
from hajax._compilation.stages import piece
from hajax._model.memory import KEPT
from hajax._numerics.loops import back_through_stretches, in_stretches, lean_scan

DateWeights = Float[Array, "dates terms cuts"]
Inputs = tuple[Float[Array, "longer inputs terms"], ...]  # by degree, as in `Foreseen`

_MOST_STRETCHES = 25


class BackwardPass(NamedTuple):
    kept: Foreseen  # at each date, or by stretch with `following` at its end
    sources: Float[Array, "points n_f terms cuts"]  # of the highest, in a weighted sum over dates
    first: Policies  # at date 0, as they are foreseen the date before


@piece
def foresee(
    recursions: Recursions, inputs: Inputs, weights: DateWeights, needed: Bool[Array, " stretches"]
) -> BackwardPass:
    """Solve (25) for the dates that have weights.

    The later ones let the end wear off. They form equal stretches, of which those that are not
    `needed` count as at rest.
    """
    dates, earlier, last = len(weights), recursions.going_back(), recursions.at_end()

    def summing(carry: tuple[Policies, Array], now: tuple) -> tuple[tuple, Policies]:
        (following, sums), (inputs, weight) = carry, now
        foreseen, source = earlier(Foreseen(following, inputs))
        return (foreseen, sums + weight * source[..., None]), following

    def stretch(carry: tuple[Policies, Array], own: tuple) -> tuple[tuple, Policies]:
        return lean_scan(summing, carry, own, reverse=True)[0], carry[0]

    late = tuple(v[dates:] for v in inputs)
    start = (
        back_through_stretches(lambda *now: earlier(Foreseen(*now))[0], last, late, needed),
        jnp.zeros((*recursions.local.size.shape, *weights.shape[1:])),
    )
    early = tuple(v[:dates] for v in inputs), weights
    count = _stretches(dates, sum(each.size for each in last.values()))
    if count > 1:
        early = in_stretches(early, count)
    (first, sums), following = lean_scan(
        stretch if count > 1 else summing, start, early, reverse=True
    )
    return BackwardPass(Foreseen(following, early[0]), sums, first)


def _recalled(recursions: Recursions, end: Foreseen) -> Foreseen:
    """Give what is foreseen at each date of a stretch, from what follows its end."""
    earlier = recursions.going_back()
    following = lean_scan(lambda *now: (earlier(Foreseen(*now))[0], now[0]), *end, reverse=True)[1]
    return Foreseen(following, end.inputs)


def _stretches(dates: int, each: int) -> int:
    most = _MOST_STRETCHES if dates * each > KEPT else 1
    return next(count for count in range(most, 0, -1) if dates % count == 0)


def go_forward(
    recursions: Recursions,
    kept: Foreseen,
    later: Callable[[Any, Foreseen, Any], tuple[Any, tuple[Any, Array]]],
    start: Any,
    dated: Any,
    picked: Int[np.ndarray, " picked"],
    shape: tuple[int, ...],
) -> tuple[Any, Any, Array]:
    """Scan `later` over the dates. Its second output, of this `shape`, is kept at `picked` ones."""

    def through(carry: Any, own: tuple[Foreseen, Any]) -> tuple[Any, tuple[Any, Array]]:
        return lean_scan(lambda carry, now: later(carry, *now), carry, own)

    if kept.inputs[0].ndim == 3:
        end, (each, few) = through(start, (kept, dated))
        return end, each, few[picked]
    count, length = kept.inputs[0].shape[:2]

    def stretch(carry: tuple[Any, Array], own: tuple) -> tuple[tuple, Any]:
        (state, found), (k, end, dated) = carry, own
        state, (each, few) = through(state, (_recalled(recursions, end), dated))
        is_here = jnp.expand_dims(picked // length == k, range(1, found.ndim))
        return (state, jnp.where(is_here, few[picked % length], found)), each

    stretches = jnp.arange(count), kept, in_stretches(dated, count)
    (end, found), each = lean_scan(stretch, (start, jnp.zeros(picked.shape + shape)), stretches)
    return end, jax.tree.map(lambda v: jax.lax.collapse(v, 0, 2), each), found
