"""Solve a solved economy again on a probe, with the programs that are already compiled."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._compilation.stages import stage
from hajax._equilibrium.start import Start
from hajax._equilibrium.steady import MAX_STEPS, Found, Steady, find_steady_state
from hajax._features.error.probes import probe
from hajax._features.first_order import solve_linear
from hajax._model.economy import Economy, Positions
from hajax._perturbation.first_order import Linear
from hajax._perturbation.second_order import Quadratic, solve_quadratic
from hajax._perturbation.third.cubic import Cubic, solve_cubic
from hajax._precision import is_recorded, is_traced
from hajax._results import RESULTS, Status

ByKind = dict[
    str, Float[Array, "n_X k"]
]  # columns are shocks, pairs or triples of them, or just one

KINDS = "impulse", "curvature", "risk", "ergodic", "third"


class Solved(NamedTuple):
    """A solution of any order, whatever its status."""

    linear: Linear
    quadratic: Quadratic | None
    cubic: Cubic | None = None

    @property
    def kinds(self) -> tuple[str, ...]:
        return KINDS if self.cubic else KINDS[:-1] if self.quadratic else KINDS[:1]

    @property
    def highest(self) -> Float[Array, "basis n_X terms"]:
        if self.cubic is not None:
            return self.cubic.X
        return self.linear.X if self.quadratic is None else self.quadratic.curvature

    def series(self) -> dict[str, Float[Array, "dates n_X k"]]:
        """Give each kind of term."""
        basis, horizon = self.linear.basis, self.linear.horizon
        series = [basis.evaluate(self.linear.X, horizon)]
        if self.quadratic is not None:
            risk = self.quadratic.risk
            series.append(basis.evaluate(self.quadratic.curvature, horizon))
            series.append((risk.limit + basis.evaluate(risk.transient, horizon))[..., None])
            series.append(risk.ergodic[None, :, None])
        if self.cubic is not None:
            series.append(basis.evaluate(self.cubic.X, horizon))
        return dict(zip(self.kinds, series, strict=True))

    def peaks(self) -> ByKind:
        return jax.tree.map(_peak, self.series())

    def truncation(self) -> ByKind:
        """Give the error that the horizon may leave in each series."""
        errors = [self.linear.truncation.error]
        if self.quadratic is not None:
            both, risk = self.quadratic.truncation.error, self.quadratic.risk
            errors += [both[:, :-1], both[:, -1:], risk.truncation.error]
        if self.cubic is not None:
            errors.append(self.cubic.truncation.error)
        return dict(zip(self.kinds, errors, strict=True))


def _peak(series: Float[Array, "dates n_X k"]) -> Float[Array, "n_X k"]:
    return jnp.abs(series).max(axis=0)


class Comparison(NamedTuple):
    """A solution beside the one on a probe."""

    change: ByKind  # the largest over dates
    peak: ByKind
    probed_peak: ByKind
    finer: tuple[Bool[Array, " n_z"], ...]  # as in `Probe`, for each block
    kinks: tuple[Float[Array, " n_z"], ...]  # likewise
    result: RESULTS  # on the probe
    usable: Bool[Array, ""]  # whether the probe's numbers are fit to compare
    drift: Float[Array, ""]  # the relative change in how far the stationary distribution reaches


def search_on(
    economy: Economy, positions: tuple[Positions, ...], start: Start | None = None
) -> Found:
    """Find the steady state on other points."""
    moved = dataclasses.replace(economy, positions=positions)
    return find_steady_state(moved, Status.successful(), MAX_STEPS, start)


def compare(solved: Solved, second: Bool[Array, ""] | bool = False) -> Comparison:
    """Solve on a probe from the solution at hand. `second` is as in `probe`."""
    (linear, quadratic, cubic), steady = solved, solved.linear.steady
    each = zip(steady.blocks, (block.choice.wedge for block in linear.blocks), strict=True)
    probes = (probe(b.households.space, b.x, b.shares, wedge, second) for b, wedge in each)
    positions, policies, *shapes = zip(*probes, strict=True)
    start = Start.at(_unknowns(steady), policies, None)
    probed, _, status, _ = search_on(steady.economy, positions, start)
    linear, _, later = solve_linear(probed, linear.horizon, linear.system.factored.chosen_solver)
    status = status.then(later)
    if quadratic is not None:
        quadratic, later = solve_quadratic(linear, quadratic.histogram)
        status = status.then(later)
    if quadratic is not None and cubic is not None:
        cubic, later = solve_cubic(linear, quadratic)
        status = status.then(later)
    return _compare(solved, Solved(linear, quadratic, cubic), tuple(shapes), status)


def first_usable(solved: Solved) -> Comparison:
    """Compare on the first probe, or on the second if the economy fails on the first."""
    solved = jax.lax.stop_gradient(solved) if is_traced(solved) else solved
    if not is_recorded(solved):
        first = compare(solved)
        return first if first.usable else compare(solved, second=True)

    def unfinished(state: tuple[Array, Comparison]) -> Array:
        tried, comparison = state
        found = jnp.isfinite(solved.linear.steady.X).all()
        return (tried == 0) | ((tried == 1) & ~comparison.usable & found)

    # A loop, so that the caller's program holds the solver once for both.
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: compare(solved)))
    return jax.lax.while_loop(
        unfinished, lambda s: (s[0] + 1, compare(solved, s[0] == 1)), (jnp.array(0), nothing)
    )[1]


@stage
def _unknowns(steady: Steady) -> Float[Array, " aggregates+calibrated"]:
    return steady.unknowns


@stage
def _compare(own: Solved, probed: Solved, shapes: tuple, status: Status) -> Comparison:
    change = jax.tree.map(lambda a, b: _peak(a - b), own.series(), probed.series())
    finite = jnp.array([jnp.isfinite(values).all() for values in change.values()]).all()
    # The horizon's tolerance is tight, so a probe that fails it can still show the grid's error.
    usable = finite & (status.ok | (status.result == RESULTS.horizon_too_short))
    drift = jnp.abs(_reach(probed.linear) / _reach(own.linear) - 1).max()
    peaks, (finer, kinks) = (own.peaks(), probed.peaks()), shapes
    return Comparison(change, *peaks, finer, kinks, status.result, usable, drift)


def _reach(linear: Linear) -> Float[Array, " states"]:
    """Give the root mean square of each state's distance from the bottom of its grid."""
    each = ((block.households.space.lag, block.shares) for block in linear.steady.blocks)
    return jnp.hstack([jnp.sqrt(w @ (z - z[0]) ** 2) + 1e-9 * (z[-1] - z[0]) for z, w in each])
