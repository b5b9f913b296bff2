"""What next period's innovations add in expectation: the source of every effect of risk."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.terms import Pairs
from hajax._perturbation.curvature import Curvature, aggregate_forms
from hajax._perturbation.first_order import Linear


class Surprise(NamedTuple):
    """Each shock's part is from its variance and half of its covariances."""

    X: Float[Array, "basis n_X *shocks"]  # the mean of X_ZZ e e, from the date of the innovations
    residual: Float[Array, "n_X *shocks"]  # of G, the period before
    policies: tuple[Float[Array, "points n_x *shocks"], ...]  # the period before, all else equal


def pair_weights(linear: Linear, pairs: Pairs) -> Float[Array, "pairs shocks"]:
    """Give the mean weight of each unordered pair's curvature, split between its two shocks."""
    covariance = linear.steady.economy.covariance()
    (i, j), each = np.array(pairs).T, np.eye(len(covariance))
    return covariance[i, j][:, None] * np.maximum(each[i], each[j])


def expected_surprise(linear: Linear, curvature: Curvature, pairs: Pairs) -> Surprise:
    """`curvature` is at lag zero, for each unordered pair of innovations."""
    basis, system = linear.basis, linear.system
    mix, impact = pair_weights(linear, pairs), basis.evaluate(linear.X, 1)[0]
    X, still = curvature.X @ mix, jnp.zeros_like(impact)
    change = still, still, impact, jnp.zeros_like(linear.totals[0])
    residual = aggregate_forms(linear.steady, [change], pairs) @ mix
    policies = heeded(linear, [first[2, 0] @ mix for first in curvature.first], X)
    return Surprise(X, residual + system.by_lead @ basis.evaluate(X, 1)[0], policies)


def heeded(
    linear: Linear, kept: Sequence[Float[Array, "states n_f *k"]], X: Float[Array, "basis n_X *k"]
) -> tuple[Float[Array, "points n_x *k"], ...]:
    """Give what expecting a term adds to policies. `kept` is that term's own, where X is zero."""
    policies, inputs = [], jnp.einsum("ix,bx...->bi...", linear.system.reads, X)
    for block, own in zip(linear.blocks, kept, strict=True):
        step, response = block.local.backward, block.policy_response(inputs)
        policies.append(step.anticipated(step.motion.restored(own) + step.expect(response)))
    return tuple(policies)
