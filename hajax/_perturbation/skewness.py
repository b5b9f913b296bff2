"""The skewness of the ergodic distribution, to its leading order."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._compilation.stages import stage
from hajax._numerics.far_dates import far_dates
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import futures
from hajax._perturbation.lags import Lags
from hajax._perturbation.second_order import Quadratic, same_date


@stage
def skewness(
    linear: Linear, quadratic: Quadratic, lags: Lags, of_innovations: Float[Array, " shocks"]
) -> Float[Array, " n_X"]:
    """The third moment is that of the first order, and three times its square with the second.

    `of_innovations` is the skewness of their independent parts.
    """
    economy, far = linear.steady.economy, far_dates(linear.basis)
    weighted, parts = linear.X @ economy.covariance(), linear.X @ economy.covariance_root()
    past = jnp.einsum("fai,abxi->bxf", quadratic.factors.loadings, futures(linear.basis, weighted))
    each = parts, weighted, past, same_date(quadratic), lags
    first, now, past, together, apart = (jnp.tensordot(far.values, v, 1) for v in each)
    curved = jnp.einsum("txij,txj->txi", together, now) + 2 * jnp.einsum(
        "txif,txf->txi", apart, past
    )
    moment = far.sums[0] @ (first**3 @ of_innovations + 3 * (now * curved).sum(axis=-1))
    variance = (parts**2).sum(axis=(0, 2))
    return jnp.where(variance > 0, moment / jnp.where(variance > 0, variance, 1) ** 1.5, jnp.nan)
