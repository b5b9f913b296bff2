"""The linearised aggregate equations over all dates. Every order solves this one system."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._first_order.jacobian import HouseholdJacobian
from hajax._numerics.linear import Factored
from hajax._numerics.time_basis import TimeBasis
from hajax._results import RESULTS, Status
from hajax._steady.state import SteadyState

Coefficients = Float[Array, "basis n_X"]

# Slow roots crowd near frequency zero.
_FREQUENCIES = np.concatenate([[0], np.geomspace(1e-6, 0.1, 60)[:-1], np.linspace(0.1, np.pi, 140)])


class System(eqx.Module):
    by_lag: Float[Array, "n_X n_X"]
    by_now: Float[Array, "n_X n_X"]
    by_lead: Float[Array, "n_X n_X"]
    by_total: Float[Array, "n_X totals"]
    reads: Float[Array, "inputs n_X"]  # picks out what households read
    factored: Factored

    def __init__(self, steady: SteadyState, jacobian: HouseholdJacobian | None, basis: TimeBasis):
        economy, X = steady._economy, steady._X
        derivatives = jax.jacfwd(economy.aggregate, (0, 1, 2, 3))(X, X, X, steady._totals)
        self.by_lag, self.by_now, self.by_lead, self.by_total = derivatives
        self.reads = economy.inputs(jnp.eye(len(X))).T
        matrix = (
            jnp.kron(basis.lead.T, self.by_lag)
            + jnp.kron(jnp.eye(basis.size), self.by_now)
            + jnp.kron(basis.lead, self.by_lead)
        )
        if jacobian is not None:
            through = jnp.einsum("eo,tsoi,ij->tesj", self.by_total, jacobian.matrix, self.reads)
            matrix += through.reshape(matrix.shape)
        self.factored = Factored(matrix, jnp.tile(steady._scale, basis.size))

    def solve(self, residuals: Float[Array, "basis n_X k"]) -> Float[Array, "basis n_X k"]:
        """The paths of X that offset each of these paths of residuals in G."""
        flat = residuals.reshape(len(self.factored.matrix), residuals.shape[-1])
        return -jax.vmap(self.factored.solve, 1, 1)(flat).reshape(residuals.shape)

    def totals(
        self, matrix: Float[Array, "basis basis totals inputs"], X: Float[Array, "basis n_X k"]
    ) -> Float[Array, "basis totals k"]:
        return jnp.einsum("tsoi,ij,sjk->tok", matrix, self.reads, X)


def check_determinacy(
    status: Status, system: System, jacobian: HouseholdJacobian | None, basis: TimeBasis
) -> Status:
    """Onatski's criterion: the determinant of the system's symbol must not wind around zero."""
    system, jacobian = jax.lax.stop_gradient((system, jacobian))
    z = np.exp(1j * _FREQUENCIES)
    lag = z[:, None, None]
    symbol = system.by_lag * lag + system.by_now + system.by_lead / lag
    if jacobian is not None:
        transfer = basis.transfer(z)
        by_column = jnp.tensordot(transfer, jacobian.news, 1)
        households = (by_column * transfer.conj()[..., None, None]).sum(axis=1)
        symbol += system.by_total @ households @ system.reads
    symbol *= system.factored.column_scale[: len(system.by_now)]
    symbol /= jnp.abs(symbol).max(axis=(0, 2), keepdims=True)
    phase, _ = jnp.linalg.slogdet(symbol)
    winding = jnp.round(jnp.angle(phase[1:] * phase[:-1].conj()).sum() / np.pi)
    status = status.require((jnp.abs(phase) > 0.5).all(), RESULTS.singular)
    status = status.require(winding >= 0, RESULTS.indeterminate)
    return status.require(winding <= 0, RESULTS.no_bounded_solution)
