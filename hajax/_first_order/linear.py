"""The first-order solve, and the estimate of what its horizon leaves out."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._first_order.jacobian import HouseholdJacobian, household_jacobian
from hajax._first_order.local import Local, linearise
from hajax._first_order.system import System, check_determinacy
from hajax._numerics.pointwise import product
from hajax._numerics.time_basis import TimeBasis, time_basis
from hajax._results import RESULTS, Status
from hajax._steady.state import SteadyState

_TOLERANCE = 1e-3  # of the truncation error, as a share of each response's peak


class Linear(eqx.Module):
    """Everything that the first order computes, all of which the second order reuses."""

    steady: SteadyState
    local: Local | None
    jacobian: HouseholdJacobian | None
    system: System
    X: Float[Array, "basis n_X shocks"]
    totals: Float[Array, "basis totals shocks"]
    horizon: int = eqx.field(static=True)

    @property
    def basis(self) -> TimeBasis:
        return time_basis(self.horizon)

    def displaced(self, m: Float[Array, "points n_z k"]) -> Float[Array, "basis n_X k"]:
        """The residuals of G after the distribution is displaced, at steady-state policies."""
        local, jacobian = self.local, self.jacobian
        assert local is not None and jacobian is not None
        totals = jnp.einsum("tozp,pzk->tok", jacobian.influence, product(local.state_by_state, m))
        now = product(local.summed(local.by_state), m).sum(axis=0)
        return self.system.by_total @ (totals + self.basis.first[:, None, None] * now)

    def truncation_error(
        self,
        X: Float[Array, "basis n_X k"],
        missed: Array | float = 0.0,
        limit: Array | float = 0.0,
    ) -> Float[Array, ""]:
        """Of a solution `limit + X` of the system, as a share of each series' peak.

        It adds what the basis leaves unresolved to the effect of cutting the horizon by an eighth.
        `missed` is what that cut changes in the residuals.
        """
        self, X, missed, limit = jax.lax.stop_gradient((self, X, missed, limit))
        basis, system = self.basis, self.system
        error = jnp.abs(basis.unresolved(X))
        missed += jnp.zeros_like(X)
        if self.jacobian is not None:
            missed += system.by_total @ system.totals(self.jacobian.error, X)
        error += jnp.abs(basis.evaluate(system.solve(missed), self.horizon))
        peak = jnp.abs(limit + basis.evaluate(X, self.horizon)).max(axis=0)
        return share(error.max(axis=0), peak, self.steady._scale)


def share(
    error: Float[Array, "n_X k"], size: Float[Array, "n_X k"], scale: Float[Array, " n_X"]
) -> Float[Array, ""]:
    """The largest error relative to its size. An entry that is only round-off passes."""
    size += 1e-4 * scale[:, None] * (size / scale[:, None]).max(axis=0)
    return (error / jnp.where(size == 0, 1, size)).max(initial=0)


def solve_linear(steady: SteadyState, horizon: int) -> tuple[Linear, Float[Array, ""], Status]:
    """The solution, its truncation error and its status."""
    basis, layout = time_basis(horizon), steady._economy.layout
    local = linearise(steady) if layout.states else None
    jacobian = None if local is None else household_jacobian(local, basis)
    system = System(steady, jacobian, basis)
    innovations = jnp.eye(len(layout.vector), len(layout.shocks), -len(layout.aggregates))
    X = system.solve(-basis.first[:, None, None] * innovations)
    totals = system.totals(system.households, X)
    linear = Linear(steady, local, jacobian, system, X, totals, horizon)

    status = steady._status
    if jacobian is not None:
        status = status.require(~jacobian.explodes, RESULTS.households_unstable)
    status = status.require(jnp.isfinite(system.factored.matrix).all(), RESULTS.singular)
    error = linear.truncation_error(X)
    status = check_determinacy(status, system, jacobian)
    status = status.require(jnp.isfinite(X).all(), RESULTS.singular)
    return linear, error, status.require(error < _TOLERANCE, RESULTS.horizon_too_short)
