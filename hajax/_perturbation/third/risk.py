"""What risk adds at third order: X_σσZ to an impulse response, and X_σσσ if innovations are skewed.

X_σσZ has two causes. The response starts from the risky steady state, whose second-order state it
meets. And while it lasts, next period's innovation has another curvature, so the effect of risk is
another too. That second part is linear in the factors, which act as further inputs of households.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._agents.recursions import Moments
from hajax._compilation.stages import announced, stage
from hajax._perturbation.curvature import aggregate_forms
from hajax._perturbation.first_order import Linear
from hajax._perturbation.history import Factors
from hajax._perturbation.lags import Lags
from hajax._perturbation.risk import at_rest
from hajax._perturbation.second_order import (
    round_off,
    same_date,
    shock_pairs,
    shock_triples,
    symmetric,
)
from hajax._perturbation.surprise import heeded, pair_weights
from hajax._perturbation.third.cubic import Cubic, missed_share
from hajax._perturbation.third.leading import Leading
from hajax._perturbation.third.triples import (
    Expansion,
    Rest,
    State,
    Term,
    Triples,
    solve_triples,
)
from hajax._perturbation.truncation import truncation

Responses = Float[Array, "basis n_X shocks"]

_CANCELLED = 1e-2  # of X_ZZZ times the variance


class Precaution(NamedTuple):
    """X_σσZ for an innovation in the risky steady state."""

    X: Responses
    error: Float[Array, "n_X shocks"]
    surprise: Float[Array, "basis n_X factors"]  # the mean of X_ZZZ e e with each factor


class Settling(NamedTuple):
    """What X_σσZ adds to that for an innovation in the steady state, from which risk leads away."""

    X: Responses
    error: Float[Array, "n_X shocks"]
    moments: tuple[Moments, ...]  # of the risk term's transient


def solve_precaution(at: Expansion, cubic: Cubic, lags: Lags, leading: Leading) -> Precaution:
    triples = _with_surprises(at.linear, leading.factors)
    of_factors = solve_triples(at, lags, triples, _with_impact)
    resting = solve_triples(at, None, _at_rest(at, cubic))
    return _precaution(at, lags, leading.factors, of_factors, resting)


def _with_impact(term: Term) -> tuple:
    return term.X, term.error, tuple(first[3, 0] for first in term.first)


@stage
def _with_surprises(linear: Linear, factors: Factors) -> Triples:
    """Pair each factor with each of the independent parts of the innovations, taken twice."""
    root, weights = linear.steady.economy.covariance_root(), jnp.moveaxis(factors.weights, 0, -1)
    new, past = jnp.tile(root, weights.shape[-1]), jnp.repeat(weights, len(root), axis=-1)
    return Triples(jnp.stack([0 * new, new], axis=1), jnp.stack([past, 0 * past], axis=2))


def meeting(linear: Linear, state: State, rest: Rest | None = None) -> Triples:
    """Let each innovation meet one second-order state."""
    eye = jnp.eye(linear.X.shape[-1])
    state, rest = jax.tree.map(lambda v: jnp.repeat(v[..., None], len(eye), -1), (state, rest))
    return Triples(jnp.stack([eye, 0 * eye], axis=1), None, state, rest)


def _lasting_moments(at: Expansion) -> tuple[Moments, ...]:
    each = zip((b.local for b in at.linear.blocks), at.quadratic.risk.displacements, strict=True)
    return tuple(
        (local.motion.summed(B), jnp.zeros((local.motion.states, local.n_z, local.n_z)))
        for local, B in each
    )


@stage
def _at_rest(at: Expansion, cubic: Cubic) -> Triples:
    linear, risk = at.linear, at.quadratic.risk
    mix = pair_weights(linear, shock_pairs(linear.X.shape[-1])).sum(axis=1)
    rest = Rest(risk.limit, jax.tree.map(lambda v: v @ mix, cubic.wedges))
    return meeting(linear, State(risk.limit, 0 * risk.transient, _lasting_moments(at)), rest)


@announced("the effect of risk on responses")
def _precaution(
    at: Expansion, lags: Lags, factors: Factors, of_factors: tuple, resting: tuple[Array, Array]
) -> Precaution:
    linear, (n, _, shocks), loadings = at.linear, factors.loadings.shape, factors.loadings
    basis, system, root = linear.basis, linear.system, linear.steady.economy.covariance_root()
    surprise, error, first = jax.tree.map(
        lambda v: v.reshape(*v.shape[:2], n, shocks).sum(axis=-1) if v.ndim > 2 else v, of_factors
    )
    error = error.reshape(-1, n, shocks).sum(axis=-1) @ jnp.linalg.norm(loadings, axis=1)

    impact, lagged = (jnp.tensordot(basis.first, v, 1) for v in (linear.X, lags))
    curved = jnp.tensordot(basis.first, same_date(at.quadratic), 1)
    crossed = jnp.einsum("xjf,jc,fbi->bxic", lagged, root, at.quadratic.factors.loadings)
    path = basis.delay(linear.X, 1), linear.X, basis.advance(linear.X), linear.totals

    def in_G(own: tuple[Array, ...], crossed: Array, part: Array) -> Float[Array, " n_X"]:
        """A surprise moves the leads alone."""
        first = jax.tree.map(
            lambda v, w: jnp.stack([v, w], -1), own, _in_leads(linear, impact @ part)
        )
        second = _in_leads(linear, jnp.stack([crossed, curved @ part @ part], axis=-1))
        return aggregate_forms(linear.steady, [first, second], ((0, 1, 1),))[:, 0]

    each = jax.vmap(jax.vmap(jax.vmap(in_G, (None, -1, -1), -1), (-1, -2, None), -2), (0, 0, None))
    residuals = each(path, crossed, root).sum(axis=-1)
    residuals += jnp.einsum(
        "xf,fbi->bxi", system.by_lead @ basis.evaluate(surprise, 1)[0], loadings
    )
    direct = zip(linear.blocks, heeded(linear, first, surprise), strict=True)
    J = [block.jacobian_to(x, basis) for block, x in direct]
    totals, missed = (
        linear.in_equations([jnp.einsum("tsof,fsi->toi", each, loadings) for each in own], shocks)
        for own in ([each.matrix for each in J], [each.error for each in J])
    )
    X = system.solve(residuals + totals)
    error += truncation(system, X, missed).error
    return Precaution(X + resting[0], jax.lax.stop_gradient(error) + resting[1], surprise)


def _in_leads(linear: Linear, lead: Float[Array, "n_X *k"]) -> tuple[Array, ...]:
    still = jnp.zeros_like(lead)
    return still, still, lead, jnp.zeros((linear.totals.shape[1], *lead.shape[1:]))


def solve_settling(at: Expansion) -> Settling:
    X, error, moments = solve_triples(at, None, _away_from_rest(at), with_moments)
    return Settling(X, error, jax.tree.map(lambda v: v[..., -1, :1], moments))


def with_moments(term: Term) -> tuple:
    return term.X, term.error, term.moments


@stage
def _away_from_rest(at: Expansion) -> Triples:
    risk, moments = at.quadratic.risk, jax.tree.map(jnp.negative, _lasting_moments(at))
    return meeting(at.linear, State(-risk.limit, risk.transient, moments))


@stage
def risk_share(
    linear: Linear, cubic: Cubic, X: Responses, error: Float[Array, "n_X shocks"]
) -> Float[Array, ""]:
    """Set the error of a term in the variance times an innovation against its peak.

    Such a term sums several X_ZZZ, which may cancel.
    """
    shocks, basis = X.shape[-1], linear.basis
    peaks = jnp.abs(basis.evaluate(cubic.X, basis.horizon)) / linear.system.scale[:, None]
    least = round_off(linear, shock_triples(shocks)) + _CANCELLED * peaks.max(axis=(0, 1))
    variances = jnp.diag(linear.steady.economy.covariance())
    least = jnp.einsum("ijj,j->i", symmetric(least, 3, shocks), variances)
    return missed_share(linear, X, error, least)


@announced("the effect of skewed risk")
def skewed_risk(
    at: Expansion, cubic: Cubic, skewness: Float[Array, " shocks"]
) -> tuple[Float[Array, " n_X"], Float[Array, "basis n_X"]]:
    """Give X_σσσ's limit and transient, for this skewness of the innovations' independent parts."""
    linear, triples = at.linear, shock_triples(len(skewness))
    basis, root = linear.basis, linear.steady.economy.covariance_root()
    moments = jnp.einsum("c,ic,jc,kc->ijk", skewness, root, root, root)
    mix = jnp.tensordot(symmetric(jnp.eye(len(triples)), 3, len(root)), moments, 3)
    X, curved = cubic.X @ mix, jnp.tensordot(basis.first, same_date(at.quadratic), 1)

    def in_G(part: Float[Array, " shocks"]) -> Float[Array, " n_X"]:
        lower = basis.evaluate(linear.X, 1)[0] @ part, curved @ part @ part
        lower = [_in_leads(linear, v[:, None]) for v in lower]  # type: ignore[assignment]
        return aggregate_forms(linear.steady, lower, ((0, 0, 0),))[:, 0]  # type: ignore[arg-type]

    source = jax.vmap(in_G, 1, 1)(root) @ skewness + linear.system.by_lead @ (basis.first @ X)
    direct, none = heeded(linear, [v @ mix for v in cubic.first], X), [None] * len(linear.blocks)
    limit, transient, *_ = at_rest(linear, at.quadratic.hessians, source[:, None], direct, none)
    return limit[:, 0], transient
