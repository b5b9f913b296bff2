"""Warn of a result that its grid makes doubtful, and refuse one that it makes meaningless."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hajax._agents.block import Block
from hajax._equilibrium.equations import space_of, unpack
from hajax._features.error.estimate import assess, comparison
from hajax._features.error.probes import respread
from hajax._features.error.resolve import Comparison, Solved, compare, search_on
from hajax._model.economy import Economy
from hajax._perturbation.second_order import shock_pairs, shock_triples
from hajax._results import RESULTS, Status

FIRST_ORDER, SECOND_ORDER = 0.01, 0.1  # errors that are warned of, as shares of a series' peak
MATTERS = 0.01  # a higher-order term's share of the variable's first-order response
# Errors that are refused. The ergodic gap has none, since it may be small by cancellation.
_MEANINGLESS = {"impulse": 1.5, "curvature": 3.0, "risk": 3.0, "third": 3.0}
_PROMINENT = 0.15  # for a refusal, that error's share of the variable's first-order response
_UNRESOLVED = 0.01  # a drift of the distribution, where sound grids agree to a hundredth of that
_STARVED_BOTTOM = 20  # times the first cell of a well-spread grid
_ON_KINK = 1e-11  # of a grid's length
_CONSTRAINED = 0.01  # the share of households at the bottom of a grid that makes atoms count
_NAMED = 3  # series in a message

_TERMS = {
    "impulse": "response",
    "curvature": "curvature",
    "risk": "risk term",
    "ergodic": "ergodic gap",
    "third": "third-order term",
}
# The failures that a grid can cause, and that would then blame the model or the horizon.
_OF_SEARCH = (
    RESULTS.households_not_converged,
    RESULTS.households_not_optimal,
    RESULTS.no_steady_state,
    RESULTS.not_converged,
    RESULTS.mass_at_grid_top,
)
_OF_DYNAMICS = (
    RESULTS.households_unstable,
    RESULTS.singular,
    RESULTS.indeterminate,
    RESULTS.no_bounded_solution,
    RESULTS.redundant_root,
    RESULTS.horizon_too_short,
    RESULTS.arbitrage,
    RESULTS.no_portfolio,
)


class AccuracyWarning(UserWarning):
    """A solve succeeded, but its grids may have put a result too far off to rely on."""


_DENSITY = (
    "With a finite chain, households who leave a constraint form mass points near its kink, and "
    "the second order converges slowly. Give income a transitory part with a density, as "
    '`"xi": hajax.Lognormal(0.1)` in `states` (`sd_xi=0.1` in the built-in models). That changes '
    "the economy."
)


class Finding(NamedTuple):
    """A series whose error is over its bound."""

    series: str
    kind: str
    error: float
    weight: float

    @property
    def meaningless(self) -> bool:
        too_large = self.error > _MEANINGLESS.get(self.kind, np.inf)
        return too_large and self.error * self.weight > _PROMINENT

    def __str__(self) -> str:
        if self.error > 2:
            return f"{self.series} may be off by {self.error:.0f} times its peak"
        return f"{self.series} may be {self.error:.{int(self.error < 0.1)}%} off"


def findings(solved: Solved, probed: Comparison) -> list[Finding]:
    """List the series over their bounds, the first order's first, and then the worst first."""
    layout, found = solved.linear.steady.economy.layout, []
    error, weight = jax.device_get(assess(solved, probed))
    columns = {"impulse": [f" to {shock}" for shock in layout.shocks]}
    for kind, terms in ("curvature", shock_pairs), ("third", shock_triples):
        each = (dict.fromkeys(layout.shocks[k] for k in term) for term in terms(len(layout.shocks)))
        columns[kind] = [f" in {' and '.join(names)}" for names in each]
    for kind in solved.kinds:
        over = error[kind] > FIRST_ORDER
        if kind != "impulse":
            over = (error[kind] > SECOND_ORDER) & (weight[kind] * (1 + error[kind]) > MATTERS)
        if kind == "ergodic":  # the gap is a sum, in which the risk term may all but cancel
            over &= error[kind] * weight[kind] > SECOND_ORDER * weight["risk"]
        for row, k in np.argwhere(over[: len(layout.aggregates)]):
            series = f"the {_TERMS[kind]} of {layout.aggregates[row]}{columns.get(kind, [''])[k]}"
            found.append(Finding(series, kind, error[kind][row, k], weight[kind][row, k]))
    return sorted(found, key=lambda each: (each.kind != "impulse", -each.error))


def doubt(solved: Solved) -> str | None:
    """Give the text of the warning, if a solution that succeeded deserves one."""
    probed, economy = comparison(solved), solved.linear.steady.economy
    if probed is None:
        return None
    if not probed.usable:
        return (
            f"The accuracy of this solution is unknown: with the points of {_grids(economy)} "
            f"moved, the economy does not solve. {_remedy(solved, probed)} The failure there was: "
            f"{RESULTS[probed.result]}"  # type: ignore[misc]
        )
    if not (found := findings(solved, probed)):
        return None
    return f"On {_grids(economy)}, {_listed(found)}. {_remedy(solved, probed, found)}"


def refusal(solved: Solved, status: Status, last_horizon: bool) -> str | None:
    """Say why the grid leaves this solution, or this failure, without meaning, if it does."""
    steady, economy = solved.linear.steady, solved.linear.steady.economy
    if not (steady.blocks and np.isfinite(steady.X).all()):
        return None
    if not (status.ok or _among(status, _OF_DYNAMICS)):
        return None
    probed = comparison(solved) if status.ok else compare(solved)
    assert probed is not None
    reason = _reason(solved, status, probed, last_horizon)
    if reason and not np.hstack(probed.finer).any():  # the wider grid may be the one at fault
        reason = _reason(solved, status, compare(solved, second=True), last_horizon)
    if reason is None:
        return None
    return f"The result means nothing on {_grids(economy)}: {reason}. {_remedy(solved, probed)}"


def _reason(solved: Solved, status: Status, probed: Comparison, last_horizon: bool) -> str | None:
    found = findings(solved, probed) if probed.usable else []
    meaningless = [each for each in found if each.meaningless]
    if status.ok:
        return _listed(meaningless)
    if status.result == RESULTS.horizon_too_short and probed.usable:
        # An economy that only just needs a longer horizon can pass on another grid by chance.
        passes = probed.result == RESULTS.successful
        return _listed(meaningless or (found if last_horizon and passes else []))
    if probed.result != status.result:
        return "the solve fails there, for a cause that goes away when the points are moved"
    if not probed.drift < _UNRESOLVED:
        return "the solve fails there, and the distribution changes when the points are moved"
    return None


def search_refusal(economy: Economy, status: Status) -> str | None:
    """Say the same of a search that failed, if it succeeds with the points spread geometrically."""
    if not _among(status, _OF_SEARCH):
        return None
    guessed = unpack(economy, economy.steady_guess())[0]
    positions = tuple(
        tuple(respread(points, points[-1] - points[0]) for points in grids.values())
        for grids in _points(guessed)
    )
    if all(each[1] > 1 / _STARVED_BOTTOM for grids in positions for each in grids):
        return None
    tilted = zip(positions, economy.positions, strict=True)
    found = search_on(economy, tuple(new + old[len(new) :] for new, old in tilted))
    if not found.status.ok:
        return None
    own = dataclasses.replace(found.steady.economy, positions=economy.positions)
    return (
        f"The steady state cannot be found on {_grids(own)}, but can with more points near the "
        "bottom. Use `hajax.log_grid`, which puts them there."
    )


def _among(status: Status, causes: tuple[Any, ...]) -> bool:
    return any(status.result == cause for cause in causes)


def _listed(found: list[Finding]) -> str | None:
    """Name the worst of each kind of term. The result is None if there is none."""
    worst = list({each.kind: each for each in reversed(found)}.values())
    named = sorted(worst, key=found.index)[:_NAMED]
    others = len(found) - len(named)
    return "; ".join(map(str, named)) + f" ({others} more series too)" * bool(others) or None


def _points(economy: Economy) -> list[dict[str, Any]]:
    """List each block's grids by name."""
    return [
        {
            name: np.asarray(grid.points)
            for name, grid in zip(block.states, space_of(economy, k).grids, strict=True)
        }
        for k, block in enumerate(economy.layout.blocks)
    ]


def _grids(economy: Economy) -> str:
    return " and ".join(
        f"the grid of {name!r} ({len(p)} points from {p[0]:g} to {p[-1]:g})"
        for grids in _points(economy)
        for name, p in grids.items()
    )


def _remedy(solved: Solved, probed: Comparison, found: Sequence[Finding] = ()) -> str:
    grids = [each for grids in _points(solved.linear.steady.economy) for each in grids.items()]
    if any(block.choice.wedge.exists for block in solved.linear.blocks):
        slow = "The second order converges slowly there, so pass `order=1` unless you need it."
        around = _around_kinks(grids, np.hstack(probed.kinks))
        return around if solved.quadratic is None else f"{around} {slow}"
    more, blocks = "points (`n_a` in the built-in models): try twice as many.", solved.linear.blocks
    is_atoms = any(each.kind != "impulse" for each in found) and any(map(_has_atoms, blocks))
    if starved := [repr(name) for name, _ in itertools.compress(grids, np.hstack(probed.finer))]:
        return (
            f"Too few points of {' and '.join(starved)} lie near the bottom, where the households "
            "are. Use `hajax.log_grid`, which puts more points there, or raise its `stretch`."
        ) + f" {_DENSITY}" * is_atoms
    if is_atoms:
        return f"{_DENSITY} To keep it as it is, use more {more}"
    nodes = " Raise the `nodes` of a shock with a density too."
    return (
        f"Use more {more}{nodes * any(block.local.layout.densities != () for block in blocks)} If "
        "an equation bends sharply, as a smoothed kink does, the cells there must be narrower than "
        "the bend."
    )


def _has_atoms(block: Block) -> bool:
    """Say whether a constraint holds many households, and no density spreads those who leave it."""
    layout, weights = block.local.layout, np.abs(block.local.weights)
    if layout.densities or not layout.constraints:
        return False
    at_bottom = np.asarray(block.local.space.lag == block.local.space.ends[0]).any(axis=1)
    return bool(weights @ at_bottom > _CONSTRAINED * weights.sum())


def _around_kinks(grids: list[tuple[str, Any]], kinks: np.ndarray) -> str:
    for (name, points), kink in zip(grids, kinks, strict=True):
        span = points[-1] - points[0]
        if np.abs(points - kink).min() > _ON_KINK * span:
            at = f"{kink:.10g}" if abs(kink) > _ON_KINK * span else "0"
            return (
                f"The budget has a kink at {name} = {at}, and the grid has no point there. Use "
                f"`hajax.log_grid({points[0]:g}, {points[-1]:g}, {len(points)}, kink={at})`."
            )
    return (
        "The budget has a kink, and the cells around it must be small. Use more points: try twice "
        "as many. If it lies at one value of a state, give that to `hajax.log_grid` as `kink`."
    )
