"""The part of the third order that a solve holds: the terms of innovations that arrive together."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.derivatives import to_third_order
from hajax._agents.recursions import Moments, Wedge
from hajax._compilation.stages import announced, stage
from hajax._perturbation.curvature import Hessians
from hajax._perturbation.first_order import Linear, require_finite
from hajax._perturbation.second_order import (
    Quadratic,
    round_off,
    shock_pairs,
    shock_triples,
)
from hajax._perturbation.third.triples import (
    Expansion,
    Term,
    Triples,
    solve_triples,
)
from hajax._perturbation.truncation import SECOND_ORDER, Truncation, require_resolved, share
from hajax._results import Status


class Cubic(NamedTuple):
    derivatives: Hessians
    X: Float[Array, "basis n_X triples"]  # in the order of `shock_triples`
    first: tuple[Float[Array, "states n_f triples"], ...]  # as in `Source`
    # These two are the second order's, in the order of `shock_pairs`.
    moments: tuple[Moments, ...]
    wedges: tuple[Wedge, ...]  # what expecting each pair adds
    truncation: Truncation  # its share covers the lower orders too


def solve_cubic(linear: Linear, quadratic: Quadratic) -> tuple[Cubic, Status]:
    shocks, derivatives = linear.X.shape[-1], _derivatives(linear, quadratic.hessians)
    new: Any = np.eye(shocks)[:, np.array(shock_triples(shocks)).T]
    new = new[:, :2] if shocks == 1 else new
    found = solve_triples(Expansion(linear, quadratic, derivatives), None, Triples(new), _whole)
    cubic, status = _collected(linear, quadratic.truncation.share, found)
    return cubic._replace(derivatives=derivatives), status


def _whole(term: Term) -> Term:
    return term


@announced("households' third derivatives")
def _derivatives(linear: Linear, hessians: Hessians) -> Hessians:
    each = zip(linear.blocks, hessians, strict=True)
    return tuple(to_third_order(block.local, block.choice, own) for block, own in each)


@stage
def _collected(linear: Linear, earlier: Float[Array, ""], found: Term) -> tuple[Cubic, Status]:
    """The first triples are the first shock with each pair."""
    shocks = linear.X.shape[-1]
    wedges = tuple((first[2, 0], first[2, 1]) for first in found.first)
    pairs = len(shock_pairs(shocks))
    moments, wedges = jax.tree.map(lambda v: v[..., -1, :pairs], (found.moments, wedges))
    error = missed_share(linear, found.X, found.error, round_off(linear, shock_triples(shocks)))
    first = tuple(own[3, 0][..., 0, :] for own in found.first)
    truncation = Truncation(found.error, jnp.maximum(earlier, error))
    return Cubic((), found.X, first, moments, wedges, truncation), resolved(error, found.X)


def missed_share(
    linear: Linear, X: Float[Array, "basis n_X k"], error: Float[Array, "n_X k"], least: Array
) -> Float[Array, ""]:
    basis, X = jax.lax.stop_gradient((linear.basis, X))
    peak = jnp.abs(basis.evaluate(X, basis.horizon)).max(axis=0)
    return share(*jax.lax.stop_gradient((error, peak, linear.system.scale, least)))


def resolved(error: Float[Array, ""], *values: Array) -> Status:
    """The third order is held to the tolerance of the second."""
    return require_resolved(require_finite(Status.successful(), *values), error, SECOND_ORDER)
