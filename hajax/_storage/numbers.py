"""A solution's numbers as users read them, and how far another solve lies from them."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hajax._names import Table
from hajax._views.first_order import FirstOrder
from hajax._views.second_order import SecondOrder
from hajax._views.steady import SteadyState
from hajax._views.third_order import ThirdOrder

Solution = SteadyState | FirstOrder

# As for the `AccuracyWarning` of a solve: a later release may be more accurate by this much.
_FIRST, _HIGHER = 0.01, 0.1
_OF_HIGHER_ORDER = "curvature", "risk", "ergodic_mean", "third"
_STILL, _ROUND_OFF = 1e-3, 1e-6  # of the largest movement, and of a variable's scale


def steady_of(solution: Solution) -> SteadyState:
    return solution if isinstance(solution, SteadyState) else solution.steady


def tables(solution: Solution) -> Iterator[tuple[str, Table]]:
    steady = steady_of(solution)
    yield "steady", Table(dict(steady.items()))
    for block in steady._layout.blocks:
        yield f"policy/{block.name}", steady.population(block.name).policy
    if isinstance(solution, FirstOrder):
        yield from ((f"impulse/{shock}", solution.impulse(shock)) for shock in solution.shocks)
        if steady._layout.portfolio:
            yield "risk_premium", solution.risk_premium()
    if isinstance(solution, SecondOrder):
        for pair in itertools.combinations_with_replacement(sorted(solution.shocks), 2):
            yield "/".join(["curvature", *pair]), solution.curvature(*pair)
        yield "risk", solution.risk()
        yield "ergodic_mean", solution.ergodic_mean()
    if isinstance(solution, ThirdOrder):
        for triple in itertools.combinations_with_replacement(sorted(solution.shocks), 3):
            yield "/".join(["third", *triple]), solution.third(*triple)


class Gap(NamedTuple):
    share: float  # of the series' peak
    series: str

    @property
    def is_allowed(self) -> bool:
        is_higher = self.series.partition("/")[0] in _OF_HIGHER_ORDER
        return self.share <= (_HIGHER if is_higher else _FIRST)


def gaps(solution: Solution, stored: Mapping[str, np.ndarray]) -> Iterator[Gap]:
    """Compare a single solve with each stored series. What was NaN is not compared."""
    steady = steady_of(solution)
    layout = steady._layout
    scales = dict(zip(layout.named, np.asarray(steady._steady.scale), strict=False))
    for folder, table in tables(solution):
        old = {name: stored.get(f"{folder}/{name}") for name in table}
        peaks = {
            k: np.abs(v[np.isfinite(v)]).max(initial=0) for k, v in old.items() if v is not None
        }
        own = {} if folder.startswith(("policy", "risk_premium")) else scales
        moved = (peaks[k] / own[k] for k in layout.aggregates if k in own and k in peaks)
        movement = max(moved, default=0)
        for name, new in table.items():
            series, values = f"{folder}/{name}", old[name]
            if values is None or values.shape != new.shape:
                yield Gap(np.inf, series)
                continue
            peak, scale, known = peaks[name], own.get(name, 0), np.isfinite(values)
            # A series that hardly moves, as Walras's law leaves one, has no peak to go by.
            size = 0.1 * scale * movement if peak < _STILL * scale * movement else peak
            change = np.abs(np.asarray(new)[known] - values[known]).max(initial=0)
            share = change / max(size, _ROUND_OFF * scale, 1e-100)
            yield Gap(np.inf if np.isnan(share) else float(share), series)
