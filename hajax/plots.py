"""Figures of a solution. Each function draws on `ax`, or on a new figure, and returns the Axes.

Where `shock` is left out it is the model's first, except in `impulse`. Where `dates` is left out,
the plot runs until the first-order response has died down.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from hajax._first_order.solution import FirstOrder, whole_number
from hajax._grids.grid import Grid
from hajax._names import position
from hajax._results import ModelError, SolveError
from hajax._steady.state import SteadyState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["decomposition", "distribution", "history_dependence", "impulse", "policy"]

_DIED_DOWN = 0.1  # of a response's peak
_FEWEST_DATES = 40
_NEAR_ZERO = 0.02  # of a response's peak: below it a ratio says more about its denominator
_ROUND_OFF = 1e-11
_SOLVES_PER_SIMULATION = 14
_TAIL = 0.005  # the share of households left off each end of an axis
_MOST_LINES = 7


def impulse(
    solution: FirstOrder,
    name: str,
    shock: str | None = None,
    *,
    dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The first-order change in the level of `name` after one standard deviation of `shock`.

    Without `shock`, each shock has a line.
    """
    chosen = _shock(solution, shock)
    responses = {
        each: _impulse(solution, name, each) * float(solution.innovation_sd[each])
        for each in (solution.shocks if shock is None else (chosen,))
    }
    dates = _dates(solution, dates, max(map(_duration, responses.values())))
    ax = _axes(ax, name, "Periods after the shock", "Change in level")
    for each, response in responses.items():
        ax.plot(response[:dates], label=_literal(f"{each}, 1 s.d."))
    _zero_line(ax)
    _legend(ax)
    return ax


def decomposition(
    solution: FirstOrder,
    name: str,
    shock: str | None = None,
    *,
    innovations: Sequence[float] = (1.0,),
    dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """BBEG's Figure 1: the level of `name`, as the terms of the expansion are added in turn.

    The path starts from the steady state. `innovations` are in standard deviations, from date 0,
    and zero afterwards: the paper's panels are `(1,)` and `(1, 1)`. A first-order solution gives
    the first two lines.
    """
    shock = _shock(solution, shock)
    sizes = np.asarray(innovations, dtype=float)
    if sizes.ndim != 1 or not sizes.size or not np.isfinite(sizes).all():
        raise ValueError(f"`innovations` must be finite numbers, as (1, 1), not {innovations!r}.")
    response = _impulse(solution, name, shock)
    dates = _dates(solution, dates, _duration(response) + len(sizes) - 1)
    drive = sizes[:dates] * float(solution.innovation_sd[shock])

    steady = np.full(dates, float(solution.steady[name]))
    paths = {"Steady state": steady, "+ first order": steady + np.convolve(drive, response)[:dates]}
    if solution.order == 2:
        risk = np.asarray(solution.risk()[name])[:dates] / 2
        if np.count_nonzero(drive) > _SOLVES_PER_SIMULATION:
            padded = np.pad(drive, (0, dates - len(drive)))
            riskless = np.asarray(solution.simulate({shock: padded})[name]) - risk
        else:
            riskless = steady + _sum_of_responses(solution, name, shock, drive, dates)
        paths |= {"+ interaction terms": riskless, "+ risk term": riskless + risk}

    listed = ", ".join(f"{size:g}" for size in sizes)
    cause = f"({listed}, 0, …) s.d." if len(sizes) <= 4 else f"{len(sizes)} innovations"
    ax = _axes(ax, f"{name} after {cause} of {shock}", "Period", f"Level of {name}")
    styles = [("0.4", ":", 1.5), ("skyblue", "-", 3.5), ("darkgreen", "--", 1.2), ("C3", "-", 1.5)]
    before = None
    for (label, path), (colour, style, width) in zip(paths.items(), styles, strict=False):
        # A small term's line lies on the one before, so the legend gives its size.
        size = "" if before is None else f" (up to {np.abs(path - before).max():.2g})"
        ax.plot(path, color=colour, linestyle=style, linewidth=width, label=label + size)
        before = path
    _legend(ax)
    return ax


def history_dependence(
    solution: FirstOrder,
    name: str,
    shock: str | None = None,
    earlier: str | None = None,
    *,
    lags: Sequence[int] = (1, 100),
    dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """BBEG's Figure 2: the percentage by which an earlier shock changes an impulse response.

    It is 100 X_ZZ,t,t+lag sd / X_Z,t, with sd the standard deviation of `earlier`, which defaults
    to `shock`. Dates at which X_Z,t is within 2% of its peak from zero are left blank.
    """
    shock = _shock(solution, shock)
    earlier = shock if earlier is None else _shock(solution, earlier)
    response = _impulse(solution, name, shock)
    dates = _dates(solution, dates, _duration(response))
    sizeable = np.abs(response) > _NEAR_ZERO * np.abs(response).max()
    denominator = np.where(sizeable, response, np.nan)[:dates]
    curvatures = {lag: solution.curvature(shock, earlier, lag=lag)[name] for lag in lags}

    title = f"Response of {name} to {shock}, after 1 s.d. of {earlier}"
    ax = _axes(ax, title, "Periods after the shock", "Change, % of first-order response")
    shown = np.pad(sizeable[:dates], 1)
    alone = np.flatnonzero(shown[1:-1] & ~shown[:-2] & ~shown[2:]).tolist()  # no line joins these
    for lag, curvature in curvatures.items():
        change = np.asarray(curvature)[:dates] * float(solution.innovation_sd[earlier])
        label = f"{lag} period{'' if lag == 1 else 's'} earlier"
        marker = "o" if alone else ""
        ax.plot(100 * change / denominator, label=label, marker=marker, markevery=alone)
    if not sizeable[:dates].all():
        ax.set_xlabel(f"{ax.get_xlabel()}\n(blank where the first-order response is near zero)")
        ax.set_xlim(-0.02 * dates, dates)
    _zero_line(ax)
    _legend(ax)
    return ax


def policy(
    solution: FirstOrder | SteadyState,
    name: str,
    state: str | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The household variable `name` in the steady state, over the range that holds the mass.

    `state` is on the horizontal axis, and defaults to the first chosen state. The first of the
    other states has a line for each of up to seven values. The rest are at their medians.
    A state against its own lag is drawn as the change, since its level hugs the diagonal.
    """
    steady, state = _households(solution, state)
    grid = {each: np.asarray(points) for each, points in steady.grid.items()}
    values, marginals = np.asarray(steady.policy[name]), _marginals(steady)
    others = [each for each in grid if each != state]
    spelled = {each: _spelled(steady, each) for each in grid}

    along = _occupied(marginals[state])
    index: dict[str, int | slice] = {each: _quantile(marginals[each], 0.5) for each in grid}
    index[state] = along
    held = ", ".join(f"{spelled[each]} = {grid[each][index[each]]:.3g}" for each in others[1:])
    drawn, origin = (f"{name} − lag.{name}", grid[state][along]) if name == state else (name, 0)
    ax = _axes(ax, f"{drawn} at {held}" if held else drawn, spelled[state], drawn)
    if not others:
        ax.plot(grid[state][along], values[along] - origin)
        return ax

    from matplotlib import colormaps

    across = others[0]
    lines = np.arange(len(grid[across]))
    if len(lines) > _MOST_LINES:
        occupied = lines[_occupied(marginals[across])]
        lines = np.unique(np.linspace(occupied[0], occupied[-1], _MOST_LINES).round().astype(int))
    for line, shade in zip(lines, np.linspace(0, 0.9, len(lines)), strict=True):
        index[across] = int(line)
        label = _literal(f"{spelled[across]} = {grid[across][line]:.3g}")
        curve = values[tuple(index.values())] - origin
        ax.plot(grid[state][along], curve, color=colormaps["viridis"](shade), label=label)
    _legend(ax)
    return ax


def distribution(
    solution: FirstOrder | SteadyState, state: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The steady state's cumulative distribution of `state`, over the range that holds the mass.

    The default is the first chosen state. A mass point, as at a borrowing limit, is a jump.
    """
    steady, state = _households(solution, state)
    points, mass = np.asarray(steady.grid[state]), _marginals(steady)[state]
    ax = _axes(ax, f"Distribution of {state}", _spelled(steady, state), "Cumulative share")
    if state in _chosen_states(steady):
        # A point gathers mass from both sides, so its sum runs to the middle of the next cell.
        edges = np.concatenate([points[:1], (points[1:-1] + points[2:]) / 2, points[-1:]])
        along = _occupied(mass)
        start = max(along.start - 1, 0)
        edges, shares = np.append(points[0], edges), np.append(0, mass.cumsum())
        ax.plot(edges[start : along.stop + 1], shares[start : along.stop + 1])
    else:
        order = np.argsort(points)
        shares = np.append(0, mass[order].cumsum())
        ax.step(np.append(points.min(), points[order]), shares, where="post")
    ax.set_ylim(0, 1.02)
    return ax


def _check_solved(solution: FirstOrder | SteadyState) -> None:
    if not solution.ok:
        raise SolveError(f"A failed solve cannot be plotted. {solution.message}", solution.result)


def _shock(solution: FirstOrder, shock: str | None) -> str:
    if isinstance(solution, SteadyState):
        raise TypeError("A steady state has no responses. Plot the result of `hajax.solve`.")
    _check_solved(solution)
    if not solution.shocks:
        raise ModelError("This model has no aggregate shocks. Add one to `shocks`.")
    return solution.shocks[0 if shock is None else position("shock", shock, solution.shocks)]


def _impulse(solution: FirstOrder, name: str, shock: str) -> Float[np.ndarray, " horizon"]:
    """Exactly zero if it is round-off, which an automatic axis or a ratio would magnify."""
    response = np.asarray(solution.impulse(shock)[name])
    moves = np.abs(response).max() > _ROUND_OFF * max(1, abs(float(solution.steady[name])))
    return response if moves else np.zeros_like(response)


def _sum_of_responses(
    solution: FirstOrder, name: str, shock: str, drive: Float[np.ndarray, " given"], dates: int
) -> Float[np.ndarray, " dates"]:
    """What `simulate` adds to the steady state and the risk term, at one solve an innovation."""
    total = np.zeros(dates)
    for date in np.flatnonzero(drive):
        history = {shock: drive[:date]} if date else None
        response = solution.response(shock, drive[date], history=history)[name]
        total[date:] += np.asarray(response)[: dates - date]
    return total


def _duration(response: Float[np.ndarray, " horizon"]) -> int:
    sizeable = np.flatnonzero(np.abs(response) > _DIED_DOWN * np.abs(response).max())
    return max(int(sizeable.max(initial=0)) + 1, _FEWEST_DATES)


def _dates(solution: FirstOrder, dates: int | None, default: int) -> int:
    if dates is None:
        return min(default, solution.horizon)
    if whole_number("dates", dates, 1) > solution.horizon:
        raise ValueError(
            f"`dates` is {dates}, beyond the horizon of {solution.horizon}. Plot fewer dates, or "
            "solve with a larger `horizon`."
        )
    return dates


def _households(solution: FirstOrder | SteadyState, state: str | None) -> tuple[SteadyState, str]:
    _check_solved(solution)
    steady = solution if isinstance(solution, SteadyState) else solution.steady
    chosen = _chosen_states(steady)
    if not chosen:
        raise ModelError("This model has no households. Give it `states` and `household`.")
    if state is not None:
        position("state", state, tuple(steady.grid))
    return steady, chosen[0] if state is None else state


def _chosen_states(steady: SteadyState) -> list[str]:
    return [name for name, space in steady.model.states().items() if isinstance(space, Grid)]


def _spelled(steady: SteadyState, state: str) -> str:
    """A chosen state is last period's choice, and must not be mistaken for this period's."""
    return f"lag.{state}" if state in _chosen_states(steady) else state


def _marginals(steady: SteadyState) -> dict[str, Float[np.ndarray, " _"]]:
    mass = np.asarray(steady.distribution)
    return {
        state: np.moveaxis(mass, axis, 0).reshape(mass.shape[axis], -1).sum(axis=1)
        for axis, state in enumerate(steady.grid)
    }


def _quantile(mass: Float[np.ndarray, " points"], share: float) -> int:
    return min(int(np.searchsorted(mass.cumsum(), share)), len(mass) - 1)


def _occupied(mass: Float[np.ndarray, " points"]) -> slice:
    """The points that hold all but the tails, and one more on each side."""
    return slice(max(_quantile(mass, _TAIL) - 1, 0), _quantile(mass, 1 - _TAIL) + 2)


def _axes(ax: "Axes | None", title: str, xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot  # only now, since it settles on a backend

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=_literal(title), xlabel=_literal(xlabel), ylabel=_literal(ylabel))
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.margins(x=0.02)
    ax.grid(alpha=0.25)
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would parse a name as mathematics


def _zero_line(ax: "Axes") -> None:
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)


def _legend(ax: "Axes") -> None:
    ax.legend(fontsize="small", edgecolor="none", labelspacing=0.3)
