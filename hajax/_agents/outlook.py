"""How far beyond the horizon households must look, for the end of their recursion to wear off.

Half a horizon is enough unless they are patient and what they read is still moving by then.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._agents.linearised import Local
from hajax._compilation.stages import piece
from hajax._numerics.pointwise import weigh
from hajax._numerics.time_basis import TimeBasis

_STRETCHES = 16  # at most, each of half a horizon
# What is left of the inputs' squares, times what households heed of it. It must be tiny, since at
# given prices savings pile up to many times the curvature that clears the market.
_NEGLIGIBLE = 1e-8


class Outlook(NamedTuple):
    # By degree. The dates are those of the horizon, and then of each stretch.
    inputs: tuple[Float[Array, "dates inputs terms"], ...]
    needed: Bool[Array, " stretches"]


@piece
def outlook_of(
    local: Local,
    anticipation: Float[Array, "fixed inputs n_f points"],
    basis: TimeBasis,
    by_degree: tuple[Float[Array, "basis inputs terms"], ...],
    least: Float[Array, "inputs directions"],
) -> Outlook:
    """A direction whose inputs have a sum of squares below `least` counts for that much less."""
    length, inputs = basis.horizon // 2, jnp.dstack(by_degree)
    ends = np.cumsum([each.shape[-1] for each in by_degree])
    skip = basis.later(jnp.eye(basis.size), length)

    def following(rest: Array, _: None) -> tuple[Array, Array]:
        return jnp.tensordot(skip, rest, 1), rest

    rests = jax.lax.scan(following, basis.later(inputs, basis.horizon), length=_STRETCHES)[1]
    late = jnp.einsum("tb,sbid->stid", basis.values(length), rests)
    dated = jnp.concatenate([basis.evaluate(inputs, basis.horizon), jax.lax.collapse(late, 0, 2)])

    left = (rests[..., : ends[0]] ** 2).sum(axis=1)
    left /= jnp.maximum((by_degree[0] ** 2).sum(axis=0), least)
    heeded = _heeded(local, anticipation, np.linalg.matrix_power(basis.fixed.lead, length))
    matters = (left > _NEGLIGIBLE / heeded[:, None, None]).any(axis=(1, 2)).at[0].set(True)
    needed = jax.lax.cummax(matters.astype(int), reverse=True) > 0
    return Outlook(tuple(jnp.split(dated, ends[:-1], axis=-1)), needed)


def _heeded(
    local: Local,
    anticipation: Float[Array, "fixed inputs n_f points"],
    skip: Float[np.ndarray, "fixed fixed"],
) -> Float[Array, " stretches"]:
    """Give the share of households' anticipation that comes from each stretch or later."""
    importance = local.motion.paired(weigh(jnp.abs(local.weights), 1 / local.size))
    mean = jnp.diagonal(anticipation @ importance, axis1=2, axis2=3)  # no copy is transposed
    skips = np.stack([np.linalg.matrix_power(skip, k) for k in range(_STRETCHES)])
    squares = (jnp.tensordot(skips, mean, 1) ** 2).sum(axis=(1, 3))
    return jnp.sqrt(squares / jnp.where(squares[0] > 0, squares[0], 1)).max(axis=1, initial=0)
