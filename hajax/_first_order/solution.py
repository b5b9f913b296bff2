"""The first-order solution."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._first_order.jacobian import HouseholdJacobian, household_jacobian
from hajax._first_order.local import Local, linearise
from hajax._first_order.system import System, check_determinacy
from hajax._numerics.time_basis import TimeBasis, time_basis
from hajax._results import RESULTS, Status
from hajax._steady.state import SteadyState

TOLERANCE = 1e-3  # of the truncation error, as a share of each response's peak


class Linear(eqx.Module):
    """Everything that the first order computes, all of which the second order reuses."""

    steady: SteadyState
    local: Local | None
    jacobian: HouseholdJacobian | None
    system: System
    X: Float[Array, "basis n_X shocks"]
    totals: Float[Array, "basis totals shocks"]
    error: Float[Array, ""]
    horizon: int = eqx.field(static=True)

    @property
    def basis(self) -> TimeBasis:
        return time_basis(self.horizon)


def share_of_peak(
    error: Float[Array, "T n_X k"], series: Float[Array, "T n_X k"], scale: Float[Array, " n_X"]
) -> Float[Array, ""]:
    """The largest error relative to its series' peak. A series that is only round-off passes."""
    error, peak = (jnp.abs(v).max(axis=0) / scale[:, None] for v in (error, series))
    peak += 1e-6 * peak.max(axis=0)
    return jax.lax.stop_gradient(error / jnp.where(peak == 0, 1, peak)).max(initial=0)


def solve_linear(steady: SteadyState, horizon: int) -> tuple[Linear, Status]:
    basis, layout = time_basis(horizon), steady._economy.layout
    local = linearise(steady) if layout.states else None
    jacobian = None if local is None else household_jacobian(local, basis)
    system = System(steady, jacobian, basis)
    innovations = jnp.eye(len(layout.vector), len(layout.shocks), -len(layout.aggregates))
    X = system.solve(-basis.first[:, None, None] * innovations)

    error = jnp.abs(basis.unresolved(X))
    totals = jnp.zeros((basis.size, 0, len(layout.shocks)))
    if jacobian is not None:
        totals = system.totals(jacobian.matrix, X)
        missed = system.by_total @ system.totals(jacobian.error, X)
        error += jnp.abs(basis.evaluate(system.solve(missed), horizon))
    error = share_of_peak(error, basis.evaluate(X, horizon), steady._scale)

    status = steady._status.require(jnp.isfinite(X).all(), RESULTS.singular)
    status = check_determinacy(status, system, jacobian, basis)
    status = status.require(error < TOLERANCE, RESULTS.horizon_too_short)
    return Linear(steady, local, jacobian, system, X, totals, error, horizon), status
