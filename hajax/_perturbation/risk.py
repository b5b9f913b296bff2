"""Equation (31): the risk term, and with it the ergodic mean.

Both need a stationary solve. X_σσ,t tends to the stationary response to its constant source, and
gets there like a transition from the opposite displacement. In the ergodic mean, the source is the
sum over all dates of the curvature's sources.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._agents.sources import Sums
from hajax._agents.terms import Pairs
from hajax._numerics.dense import Factored
from hajax._perturbation.curvature import Curvature, Hessians
from hajax._perturbation.first_order import Linear
from hajax._perturbation.surprise import Surprise, pair_weights
from hajax._perturbation.truncation import Least, Truncation, share


class Risk(NamedTuple):
    limit: Float[Array, " n_X"]  # X_σσ,∞
    transient: Float[Array, "basis n_X"]  # X_σσ,t - X_σσ,∞
    ergodic: Float[Array, " n_X"]  # twice the ergodic mean's distance from the steady state
    policies: tuple[Float[Array, "points n_x"], ...]  # x_σσ,∞ of each block
    displacements: tuple[Float[Array, "points n_z"], ...]  # B_σσ,∞
    truncation: Truncation  # of `ergodic`


def solve_risk(
    linear: Linear,
    hessians: Hessians,
    curvature: Curvature,
    pairs: Pairs,
    by_shock: Surprise,
    least: Least,
) -> Risk:
    """`curvature` is at lag zero, for each unordered pair of innovations."""
    basis, system = linear.basis, linear.system
    mix, surprise = jax.tree.map(lambda v: v.sum(axis=-1), (pair_weights(linear, pairs), by_shock))
    # Over all dates, the curvature's own leads already hold the surprise in X.
    leads = surprise.residual - system.by_lead @ (basis.first @ surprise.X)
    summed = leads[:, None] + jnp.einsum("xpc,p->xc", curvature.aggregate_sum, mix)
    sources = jnp.column_stack([surprise.residual, summed])
    sums = jax.tree.map(lambda v: v.mT @ mix, curvature.sums)
    X, transient, policies, B = at_rest(linear, hessians, sources, surprise.policies, sums)
    limit, ergodic, shorter = X.T

    # A mean can be near zero by cancellation, so its error is set against its parts too.
    risk, realised = (basis.evaluate(X, linear.horizon) for X in (transient, surprise.X))
    size = jnp.abs(ergodic) + jnp.abs(jnp.vstack([limit + risk, realised])).max(axis=0)
    missed, size = jax.lax.stop_gradient((jnp.abs(shorter - ergodic)[:, None], size[:, None]))
    error = Truncation(missed, share(missed, size, system.scale, least))
    return Risk(limit, transient, ergodic, policies, B, error)


def at_rest(
    linear: Linear,
    hessians: Hessians,
    sources: Float[Array, "n_X n"],
    direct: tuple[Float[Array, "points n_x"], ...],
    sums: Sequence[Sums | None],
) -> tuple[Float[Array, "n_X n"], Float[Array, "basis n_X"], tuple[Array, ...], tuple[Array, ...]]:
    """Give X under constant `sources` in G, and the first one's transient, policies and B.

    The first comes with `direct` changes in policies, and the others with the `sums`.
    """
    basis, system, n = linear.basis, linear.system, sources.shape[1]
    each = zip(linear.blocks, hessians, sums, direct, strict=True)
    blocks = [block.long_run(hessian, own, x) for block, hessian, own, x in each]
    totals = jnp.vstack([jnp.zeros((0, n + len(system.reads))), *(b.totals for b in blocks)])
    matrix = system.by_lag + system.by_now + system.by_lead
    matrix += system.by_total @ totals[:, n:] @ system.reads
    sources += system.by_total @ totals[:, :n]
    X = -Factored(matrix, system.scale).solve(sources)

    limit = X[:, 0]
    columns = jnp.concatenate([jnp.eye(n)[0], system.reads @ limit])
    policies, B = tuple(b.x @ columns for b in blocks), tuple(b.B @ columns for b in blocks)
    start = basis.first[:, None, None] * (system.by_lag @ limit)[:, None]
    transient = system.solve(-start - linear.displaced([m[..., None] for m in B], 1))[..., 0]
    return X, transient, policies, B
