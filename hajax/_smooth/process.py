"""An exogenous state with a mean, a variance that moves, and innovations of any shape."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from hajax._model.model import Scalar

Rule = tuple[Float[Array, "nodes *shocks"], Float[Array, " nodes"]]  # points and probabilities


class Process(NamedTuple):
    """x = mean + persistence * (x_lag - mean) + scale * innovation.

    `scale` is a function of `(x, X)` for a household's state, and of `X` for an aggregate one. It
    is read in the period before the innovation, so `lambda x, X: x.psi` is last period's level.

    `moments` are the innovation's standardised ones from the third: skewness, kurtosis and so on,
    up to the order of the solve at least. Without them it is normal.
    """

    persistence: Scalar
    innovation_sd: Scalar
    mean: Scalar = 0.0
    scale: Callable[..., Scalar] | None = None
    moments: Sequence[Scalar] | Float[ArrayLike, " moments"] | None = None


def standard_moments(shock: object) -> Float[Array, " moments"] | None:
    """From the zeroth, or None for a normal innovation."""
    if not isinstance(shock, Process) or shock.moments is None:
        return None
    return jnp.concatenate([jnp.array([1.0, 0.0, 1.0]), jnp.asarray(shock.moments, dtype=float)])


def _jacobi(moments: Float[Array, " moments"]) -> Float[Array, "nodes nodes"]:
    """The three-term recurrence of the polynomials that these moments make orthonormal."""
    n = (len(moments) + 1) // 2
    powers, padded = np.add.outer(range(n), range(n)), jnp.append(moments, 0.0)
    matrix, before, now, link = jnp.zeros((n, n)), jnp.zeros(n), jnp.eye(n)[0], jnp.zeros(())
    for k in range(n):
        centre = now @ padded[powers + 1] @ now if 2 * k + 1 < len(moments) else 0.0
        matrix = matrix.at[k, k].set(centre)
        if k + 1 < n:
            rest = jnp.roll(now, 1) - centre * now - link * before
            square = rest @ padded[powers] @ rest
            more_points = square > 1e-10
            length = jnp.sqrt(jnp.where(more_points, square, 1))
            before, now, link = now, more_points * rest / length, more_points * length
            matrix = matrix.at[k, k + 1].set(link).at[k + 1, k].set(link)
    return matrix


def are_possible(moments: Float[Array, " moments"]) -> Bool[Array, ""]:
    """Whether some distribution has them."""
    matrix = _jacobi(moments)
    implied = [jnp.linalg.matrix_power(matrix, k)[0, 0] for k in range(len(moments))]
    return jnp.allclose(jnp.array(implied), moments, 1e-6, 1e-6)


def discrete(moments: Float[Array, " moments"]) -> Rule:
    """A distribution on the fewest points that has these moments (Golub and Welsch, 1969)."""
    points, vectors = jnp.linalg.eigh(_jacobi(moments))
    return points, vectors[0] ** 2


def gauss_hermite(nodes: int) -> Rule:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return jnp.asarray(points), jnp.asarray(weights / weights.sum())
