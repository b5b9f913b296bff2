"""The linearised aggregate equations over all dates. Every order solves this one system."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from hajax._first_order.jacobian import HouseholdJacobian
from hajax._numerics.linear import Factored
from hajax._numerics.pointwise import determinant
from hajax._numerics.time_basis import TimeBasis, time_basis
from hajax._results import RESULTS, Status
from hajax._steady.state import SteadyState

# Slow roots crowd near frequency zero.
_FREQUENCIES = np.concatenate([[0], np.geomspace(1e-6, 0.1, 60)[:-1], np.linspace(0.1, np.pi, 140)])


class System(eqx.Module):
    """Variables that appear only now, and that households do not read, are eliminated first."""

    by_lag: Float[Array, "n_X n_X"]
    by_now: Float[Array, "n_X n_X"]
    by_lead: Float[Array, "n_X n_X"]
    by_total: Float[Array, "n_X totals"]
    reads: Float[Array, "inputs n_X"]  # picks out what households read
    dynamic: Float[Array, "n_X dynamic"]  # picks out the variables that remain
    reduce: Float[Array, "dynamic n_X"]  # combinations of equations that hold only those
    recover: Float[Array, "n_X n_X"]  # the other variables, per unit of each equation
    households: Float[Array, "basis basis totals inputs"]
    factored: Factored
    factored_persistence: Float[Array, " shocks"] | None  # if `by_lag` has changed since
    shock_rows: tuple[int, ...] = eqx.field(static=True)
    horizon: int = eqx.field(static=True)

    def __init__(self, steady: SteadyState, jacobian: HouseholdJacobian | None, basis: TimeBasis):
        economy, X, scale, size = steady._economy, steady._X, steady._scale, basis.size
        derivatives = jax.jacfwd(economy.aggregate, (0, 1, 2, 3))(X, X, X, steady._totals)
        self.by_lag, self.by_now, self.by_lead, self.by_total = derivatives
        self.reads, self.horizon = economy.inputs(jnp.eye(len(X))).T, basis.horizon
        self.households = jnp.zeros((size, size, 0, 0)) if jacobian is None else jacobian.matrix

        is_dynamic = np.isin(economy.layout.vector, economy.layout.dynamic)
        self.dynamic, static = (jnp.eye(len(X))[:, pick] for pick in (is_dynamic, ~is_dynamic))
        rows = jnp.abs(jnp.hstack([d * scale for d in derivatives[:3]])).max(axis=1, keepdims=True)
        rows = jax.lax.stop_gradient(jnp.where(rows > 0, rows, 1))
        columns, n = self.by_now * scale @ static / rows, static.shape[1]
        others = jnp.linalg.qr(jax.lax.stop_gradient(columns), mode="complete")[0][:, n:]
        combinations = jnp.linalg.inv(jnp.hstack([columns, others])) / rows.T
        self.recover, self.reduce = scale[:, None] * static @ combinations[:n], combinations[n:]

        matrix = self._reduced(basis.lead.T, np.eye(size), basis.lead, self.households)
        matrix = matrix.swapaxes(1, 2).reshape(2 * (size * (len(X) - n),))
        self.factored = Factored(matrix, jnp.tile(scale @ self.dynamic, size))
        self.factored_persistence = None
        self.shock_rows = economy.layout.shock_rows

    def with_persistence(self, persistence: Float[Array, " shocks"]) -> "System":
        """With other laws for the shocks. The old factors serve, as nothing moves a shock."""
        assert self.factored_persistence is None
        diagonal = 2 * (np.array(self.shock_rows, dtype=int),)
        new = self.by_lag.at[diagonal].set(-persistence), -self.by_lag[diagonal]
        return eqx.tree_at(
            lambda s: (s.by_lag, s.factored_persistence), self, new, is_leaf=lambda v: v is None
        )

    def _as_factored(self, residuals: Float[Array, "basis n_X k"]) -> Float[Array, "basis n_X k"]:
        """Residuals that give, under the laws that were factored, the shocks' true paths."""
        if self.factored_persistence is None:
            return residuals
        basis, rows = time_basis(self.horizon), np.array(self.shock_rows, dtype=int)
        persistence = -self.by_lag[rows, rows]
        paths = jax.vmap(basis.compound, (1, 0), 1)(residuals[:, rows], persistence)
        change = (persistence - self.factored_persistence)[:, None]
        return residuals.at[:, rows].add(change * basis.delay(paths, 1))

    def _reduced(
        self, lag: np.ndarray, now: np.ndarray, lead: np.ndarray, households: Array
    ) -> Inexact[Array, "*dates dynamic dynamic"]:
        """The reduced system, given what each operator on dates is."""
        blocks = self.reduce @ jnp.stack([self.by_lag, self.by_now, self.by_lead]) @ self.dynamic
        through = self.reduce @ self.by_total, households, self.reads @ self.dynamic
        direct = jnp.tensordot(np.stack([lag, now, lead], axis=-1), blocks, 1)
        return direct + jnp.einsum("eo,...oi,ij->...ej", *through)

    def solve(self, residuals: Float[Array, "basis n_X k"]) -> Float[Array, "basis n_X k"]:
        """The paths of X that offset each of these paths of residuals in G."""
        basis, reduced = time_basis(self.horizon), self.reduce @ self._as_factored(residuals)
        flat = reduced.reshape(len(self.factored.matrix), residuals.shape[-1])
        X = -self.dynamic @ jax.vmap(self.factored.solve, 1, 1)(flat).reshape(reduced.shape)
        residuals += self.by_lag @ basis.delay(X, 1) + self.by_lead @ basis.advance(X)
        residuals += self.by_now @ X + self.by_total @ self.totals(self.households, X)
        return X - self.recover @ residuals

    def totals(
        self, matrix: Float[Array, "basis basis totals inputs"], X: Float[Array, "basis n_X k"]
    ) -> Float[Array, "basis totals k"]:
        return jnp.einsum("tsoi,ij,sjk->tok", matrix, self.reads, X)


def check_determinacy(status: Status, system: System, jacobian: HouseholdJacobian | None) -> Status:
    """Onatski's criterion: the determinant of the system's symbol must not wind around zero."""
    if not system.factored.matrix.size:  # nothing links one date to another
        return status
    system, jacobian = jax.lax.stop_gradient((system, jacobian))
    z = np.exp(1j * _FREQUENCIES)
    households = jnp.zeros((len(z), 0, 0))
    if jacobian is not None:
        transfer = time_basis(system.horizon).transfer(z)
        real, imaginary = jnp.tensordot(np.stack([transfer.real, transfer.imag]), jacobian.news, 1)
        households = ((real + 1j * imaginary) * transfer.conj()[..., None, None]).sum(axis=1)
    symbol = system._reduced(z, np.ones_like(z), 1 / z, households)
    symbol *= system.factored.column_scale[: symbol.shape[-1]]
    determinants = determinant(symbol / jnp.abs(symbol).max(axis=(0, 2), keepdims=True))
    size = jnp.abs(determinants)
    # A root on the circle itself shows as a determinant that vanishes beside its neighbours.
    regular = (
        size > 1e-6 * jnp.minimum(jnp.append(size[1], size[:-1]), jnp.append(size[1:], size[-2]))
    ).all()
    phase = determinants / size
    winding = jnp.round(jnp.angle(phase[1:] * phase[:-1].conj()).sum() / np.pi)
    status = status.require(regular, RESULTS.singular)
    status = status.require(winding >= 0, RESULTS.indeterminate)
    return status.require(winding <= 0, RESULTS.no_bounded_solution)
