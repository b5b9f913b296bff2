"""The risk term and the ergodic mean.

Both need a stationary solve. X_σσ,t tends to the stationary response to its constant source, and
gets there like a transition from the opposite displacement. In the ergodic mean, the source is the
sum over all dates of the curvature's sources.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._first_order.jacobian import HouseholdJacobian, policy_responses
from hajax._first_order.local import Local
from hajax._first_order.solution import Linear
from hajax._numerics.linear import Factored, Step, resolvent
from hajax._numerics.pointwise import product, select, weigh
from hajax._second_order.curvature import Curvature, Sums, aggregate_form
from hajax._second_order.recursions import Pairs, Recursions


class Risk(NamedTuple):
    limit: Float[Array, " n_X"]  # X_σσ,∞
    transient: Float[Array, "basis n_X"]  # X_σσ,t - X_σσ,∞
    ergodic: Float[Array, " n_X"]  # twice the ergodic mean's distance from the steady state
    policy: Float[Array, "points n_x"] | None  # x_σσ,∞
    displacement: Float[Array, "points n_z"] | None  # B_σσ,∞


def solve_risk(linear: Linear, hessian: Array | None, curvature: Curvature, pairs: Pairs) -> Risk:
    """`curvature` is at lag zero, for each unordered pair of innovations."""
    basis, system, steady = linear.basis, linear.system, linear.steady
    covariance = steady._economy.covariance()
    mix = jnp.array([covariance[i, j] * (1 if i == j else 2) for i, j in pairs])
    surprise = curvature.X @ mix  # what next period's innovations add, in expectation

    impact = basis.evaluate(linear.X, 1)[0]

    def lead_form(i: int, j: int) -> Float[Array, " n_X"]:
        still = jnp.zeros_like(steady._X)
        a, b = ((still, still, impact[:, k], jnp.zeros_like(steady._totals)) for k in (i, j))
        return aggregate_form(linear, a, b)

    leads = mix @ jnp.array([lead_form(*pair) for pair in pairs])
    risk_source = leads + system.by_lead @ (basis.first @ surprise)
    sources = jnp.stack([risk_source, leads + curvature.aggregate_sum @ mix], axis=-1)
    matrix = system.by_lag + system.by_now + system.by_lead

    local, jacobian = linear.local, linear.jacobian
    if local is None or jacobian is None or hessian is None or curvature.sums is None:
        limit, ergodic = -jax.vmap(Factored(matrix, steady._scale).solve)(sources.T)
        start = -basis.first[:, None] * (system.by_lag @ limit)
        return Risk(limit, system.solve(start[..., None])[..., 0], ergodic, None, None)

    recursions = Recursions(local, hessian, pairs, steady._economy.layout.total_rows)
    sums = jax.tree.map(lambda values: values @ mix, curvature.sums)
    x_s = local.ahead(policy_responses(local, basis, jacobian.anticipation))
    ahead = recursions.pick(sums.impact, steady._economy.layout.expected_rows)
    ahead += jnp.tensordot(x_s, surprise @ system.reads.T, 2)
    x, B, totals = _stationary(recursions, sums, local.transition.expect(ahead))

    matrix += system.by_total @ totals[:, 2:] @ system.reads
    sources += system.by_total @ totals[:, :2]
    limit, ergodic = -jax.vmap(Factored(matrix, steady._scale).solve)(sources.T)
    columns = jnp.concatenate([jnp.array([1.0, 0.0]), system.reads @ limit])
    start = -basis.first[:, None] * (system.by_lag @ limit)
    start -= displaced_totals(linear, local, jacobian, B @ columns) @ system.by_total.T
    return Risk(limit, system.solve(start[..., None])[..., 0], ergodic, x @ columns, B @ columns)


def displaced_totals(
    linear: Linear, local: Local, jacobian: HouseholdJacobian, m: Float[Array, "points n_z"]
) -> Float[Array, "basis totals"]:
    """The path of totals after the distribution is displaced by m, at steady-state policies."""
    later = jnp.einsum("tpzo,pz->to", jacobian.influence, product(local.state_by_state, m))
    return later + linear.basis.first[:, None] * product(local.summed(local.by_state), m).sum(0)


def _stationary(
    recursions: Recursions, sums: Sums, expected_surprise: Float[Array, "points n_f"]
) -> tuple[Float[Array, "points n_x k"], Float[Array, "points n_z k"], Float[Array, "totals k"]]:
    """Long-run policies, displacements and totals.

    The columns answer the risk source, the summed sources, and a unit of each input.
    """
    local, rows, n_z = recursions.local, recursions.rows, recursions.local.n_z
    transition = local.transition
    risk = product(local.by_expected, expected_surprise)
    summed = jnp.zeros_like(risk).at[:, jnp.array(rows)].set(sums.policy)
    direct = jnp.concatenate([risk[..., None], summed[..., None], local.by_input], axis=-1)
    feedback = local.ahead(local.by_expected)
    ahead = _by_column(
        lambda y: product(feedback, transition.expect(y)), local.ahead(direct), local.size[..., None]
    )
    x = direct + product(local.by_expected, transition.expect(ahead))

    spread = transition.push(sums.spread)[..., None]
    C = resolvent(lambda C: transition.push(recursions.stretch(C)), spread)
    curved = recursions.integrand(jnp.zeros_like(C[:, 0]), C)[..., 0]
    u = weigh(local.weights, select(x, rows)).at[..., 1].add(curved + sums.interaction)
    B = _by_column(
        lambda B: transition.push(product(local.state_by_state, B)), transition.push(u[:, :n_z]), 1.0
    )
    u += product(select(local.by_state, rows), B)
    return x, B, recursions.pick(u, local.households.economy.layout.total_rows).sum(axis=0)


def _by_column(step: Step, source: Float[Array, "points n k"], scale: Array | float) -> Array:
    """One resolvent for all columns, each scaled to one so that each is solved as precisely."""
    size = jnp.abs(source / scale).max(axis=(0, 1), initial=0)
    return resolvent(step, source, scale * jnp.where(size > 0, size, 1))
