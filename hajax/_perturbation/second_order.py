"""Proposition 1(SO): the curvature at lag zero, the risk term and the ergodic mean."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hajax._agents.terms import Pairs, Terms
from hajax._compilation.stages import announced
from hajax._perturbation.curvature import Hessians, impulses, solve_curvature
from hajax._perturbation.first_order import Linear, require_finite
from hajax._perturbation.history import Factors, find_factors
from hajax._perturbation.risk import Risk, solve_risk
from hajax._perturbation.surprise import Surprise, expected_surprise
from hajax._perturbation.truncation import SECOND_ORDER, Truncation, require_resolved, truncation
from hajax._results import Status

_CANCELLED = 1e-8
_INHERITED = 1e-6  # the most of the first order's error that is excused
_REMAINS = 1e3  # a term that cancels may be off by a thousandth of the least that it counts as


class Quadratic(NamedTuple):
    hessians: Hessians
    histogram: Bool[Array, ""]  # whether it is that of the histogram method
    curvature: Float[Array, "basis n_X pairs"]  # at lag zero, in the order of `shock_pairs`
    m: tuple[Float[Array, "basis points n_z shocks"], ...]  # each block's, after each innovation
    factors: Factors
    surprise: Surprise
    risk: Risk
    # Its columns are the curvature's and then the risk term. Its share covers the first order too.
    truncation: Truncation


def shock_pairs(shocks: int) -> Pairs:
    return tuple((i, j) for i in range(shocks) for j in range(i, shocks))


def shock_triples(shocks: int) -> Terms:
    return tuple(itertools.combinations_with_replacement(range(shocks), 3))


def symmetric(values: Float[Array, "*rest terms"], degree: int, shocks: int) -> Array:
    """Give the unordered terms of this degree an axis for each of their shocks."""
    terms, shape = (
        list(itertools.combinations_with_replacement(range(shocks), degree)),
        (shocks,) * degree,
    )
    places = [terms.index(tuple(sorted(entry))) for entry in np.ndindex(shape)]
    return values[..., np.reshape(places, shape)]


def same_date(quadratic: Quadratic) -> Float[Array, "basis n_X shocks shocks"]:
    return symmetric(quadratic.curvature, 2, quadratic.factors.weights.shape[-1])


def round_off(linear: Linear, terms: Terms) -> Float[Array, " terms"]:
    """Say how small each term may be, in all variables, beside the products that make it.

    Where those cancel, as in a log-linear economy, the first order's own error remains.
    """
    linear, places = jax.lax.stop_gradient(linear), np.array(terms)
    X = linear.basis.evaluate(linear.X, linear.horizon)
    sizes = jnp.abs(X).max(axis=0) / linear.system.scale[:, None]
    moved = sizes[: len(linear.steady.economy.layout.aggregates)].max(axis=0, initial=0)
    inherited = _REMAINS * jnp.minimum(linear.truncation.share, _INHERITED)
    return _CANCELLED * sizes.max(0)[places].prod(axis=1) + inherited * moved[places].prod(axis=1)


@announced("the second order")
def solve_quadratic(linear: Linear, histogram: Bool[Array, ""]) -> tuple[Quadratic, Status]:
    pairs = shock_pairs(linear.X.shape[-1])
    hessians = tuple(block.hessian(1.0 - histogram) for block in linear.blocks)
    curvature = solve_curvature(linear, hessians, impulses(linear), pairs)
    surprise = expected_surprise(linear, curvature, pairs)
    least, squares = round_off(linear, pairs), np.array([i == j for i, j in pairs])
    variances = jax.lax.stop_gradient(jnp.diag(linear.steady.economy.covariance()))
    least = jnp.append(least, variances @ least[squares])  # the last is the risk term's
    risk = solve_risk(linear, hessians, curvature, pairs, surprise, least[-1:])
    m = tuple(first for (first,) in curvature.moments)
    factors, unspanned = find_factors(linear, m)

    errors, largest = truncation(
        linear.system,
        jnp.dstack([curvature.X, risk.transient]),
        jnp.dstack([curvature.missed, jnp.zeros_like(risk.transient)]),
        jnp.column_stack([jnp.zeros_like(curvature.X[0]), risk.limit]),
        least,
    )
    largest = jnp.array([largest, risk.truncation.share, unspanned]).max()
    status = require_finite(Status.successful(), curvature.X, *risk[:3])
    error = Truncation(errors, jnp.maximum(linear.truncation.share, largest))
    solved = Quadratic(hessians, histogram, curvature.X, m, factors, surprise, risk, error)
    return solved, require_resolved(status, largest, SECOND_ORDER)
