"""Figures of responses to shocks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from hajax._views.first_order import FirstOrder
from hajax.plots._canvas import axes, legend, literal, zero_line
from hajax.plots._scope import (
    AnySolution,
    duration,
    first_order_response,
    has_percent,
    pick_any_shock,
    pick_shock,
    shown_dates,
    without_round_off,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEAR_ZERO = 0.02  # of a response's peak: below it a ratio says more about its denominator
_SOLVES_PER_SIMULATION = 14


def impulse(
    solution: AnySolution,
    name: str,
    shock: str | None = None,
    *,
    dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The first-order change in the level of `name` after one standard deviation of `shock`.

    Without `shock`, each shock has a line.
    """
    chosen = pick_any_shock(solution, shock)
    responses = {
        each: first_order_response(solution, name, each) * float(solution.innovation_sd[each])
        for each in (solution.shocks if shock is None else (chosen,))
    }
    dates = shown_dates(solution, dates, max(map(duration, responses.values())))
    ax = axes(ax, name, "Periods after the shock", "Change in level")
    for each, response in responses.items():
        ax.plot(response[:dates], label=literal(f"{each}, 1 s.d."))
    zero_line(ax)
    legend(ax)
    return ax


def response(
    solution: FirstOrder,
    name: str,
    shock: str | None = None,
    *,
    size: float = 1.0,
    percent: bool | None = None,
    dates: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The change in `name` after `size` standard deviations of `shock`, at each order solved.

    Without `shock`, each shock has its lines. The change is against the path without the
    innovation, so the risk term cancels; `decomposition` shows that term.

    It is in percent of the steady state if that is above 0.05 and above four of the variable's
    standard deviations. Net rates, other variables near zero and `welfare` are drawn in levels.
    `percent` overrules that choice.
    """
    chosen = pick_shock(solution, shock)
    if np.ndim(size) or not np.isfinite(size):
        raise ValueError(f"`size` must be a finite number of standard deviations, not {size!r}.")
    scale, unit = _unit(solution, name, percent)
    paths = {
        each: _response_by_order(solution, name, each, size)
        for each in (solution.shocks if shock is None else (chosen,))
    }
    dates = shown_dates(solution, dates, max(duration(orders[0]) for orders in paths.values()))
    ax = axes(ax, name, "Periods after the shock", unit)
    for each, (first, *higher) in paths.items():
        label = literal(f"{each}, {size:g} s.d.")
        if not higher:
            ax.plot(scale * first[:dates], label=label)
            continue
        # The orders often coincide, so the first is a wide, pale band beneath the second.
        (band,) = ax.plot(scale * first[:dates], lw=4.5, alpha=0.35, label=f"{label}, first order")
        for path, order, style in zip(higher, ("second", "third"), ("-", "--"), strict=False):
            named = f"{label}, {order} order"
            ax.plot(scale * path[:dates], color=band.get_color(), ls=style, lw=1.2, label=named)
    if solution.order > 1:
        gap = max(np.abs(orders[-1] - orders[0])[:dates].max() for orders in paths.values())
        ax.set_xlabel(f"{ax.get_xlabel()}\n(the orders differ by up to {abs(scale) * gap:.2g})")
    zero_line(ax)
    legend(ax)
    return ax


def _response_by_order(
    solution: FirstOrder, name: str, shock: str, size: float
) -> list[Float[np.ndarray, " horizon"]]:
    innovation = size * float(solution.innovation_sd[shock])
    first = innovation * first_order_response(solution, name, shock)
    if solution.order == 1:
        return [first]
    curvature = without_round_off(solution, name, np.asarray(solution.curvature(shock)[name]))
    orders = [first, first + innovation**2 * curvature / 2]
    if solution.order == 3:
        whole = np.asarray(solution.response(shock, innovation)[name])
        orders.append(without_round_off(solution, name, whole))
    return orders


def _unit(solution: FirstOrder, name: str, percent: bool | None) -> tuple[float, str]:
    """The factor on a change in `name`, and the label of its axis."""
    if not (has_percent(solution, name) if percent is None else percent):
        return 1.0, "Change in level"
    level = without_round_off(solution, name, np.asarray(solution.steady[name]))
    if not level:
        raise ValueError(f"{name!r} is zero in the steady state. Use `percent=False`.")
    return 100 / abs(float(level)), "% of steady state"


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
    the first two lines, and a third-order one adds a fifth.
    """
    return draw_terms(solution, name, shock, innovations, dates, percent=False, ax=ax)


def draw_terms(
    solution: FirstOrder,
    name: str,
    shock: str | None,
    innovations: Sequence[float],
    dates: int | None = None,
    *,
    percent: bool,
    ax: "Axes | None",
) -> "Axes":
    """`decomposition`, in levels or as the distance from the steady state in percent."""
    shock = pick_shock(solution, shock)
    sizes = np.asarray(innovations, dtype=float)
    if sizes.ndim != 1 or not sizes.size or not np.isfinite(sizes).all():
        raise ValueError(f"`innovations` must be finite numbers, as (1, 1), not {innovations!r}.")
    response = first_order_response(solution, name, shock)
    dates = shown_dates(solution, dates, duration(response) + len(sizes) - 1)
    drive = sizes[:dates] * float(solution.innovation_sd[shock])

    steady = np.full(dates, float(solution.steady[name]))
    paths = {"Steady state": steady, "+ first order": steady + np.convolve(drive, response)[:dates]}
    padded = {shock: np.pad(drive, (0, dates - len(drive)))}
    if solution.order > 1:
        risk = np.asarray(solution.risk()[name])[:dates] / 2
        if solution.order == 3 or np.count_nonzero(drive) > _SOLVES_PER_SIMULATION:
            riskless = np.asarray(solution.simulate(padded, order=2)[name]) - risk
        else:
            riskless = steady + _sum_of_responses(solution, name, shock, drive, dates)
        paths |= {"+ interaction terms": riskless, "+ risk term": riskless + risk}
    if solution.order == 3:
        paths["+ third order"] = np.asarray(solution.simulate(padded)[name])

    unit, sign = f"Level of {name}", ""
    if percent:
        (scale, unit), sign = _unit(solution, name, True), "%"
        paths = {label: scale * (path - steady) for label, path in paths.items()}

    listed = ", ".join(f"{size:g}" for size in sizes)
    cause = f"({listed}, 0, …) s.d." if len(sizes) <= 4 else f"{len(sizes)} innovations"
    ax = axes(ax, f"{name} after {cause} of {shock}", "Period", unit)
    styles = [("0.4", ":", 1.5), ("skyblue", "-", 3.5), ("darkgreen", "--", 1.2), ("C3", "-", 1.5)]
    styles, before = [*styles, ("black", "-.", 1.0)], None
    for (label, path), (colour, style, width) in zip(paths.items(), styles, strict=False):
        # A small term's line lies on the one before, so the legend gives its size.
        size = "" if before is None else f" (up to {np.abs(path - before).max():.2g}{sign})"
        ax.plot(path, color=colour, linestyle=style, linewidth=width, label=label + size)
        before = path
    legend(ax)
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
    shock = pick_shock(solution, shock)
    earlier = shock if earlier is None else pick_shock(solution, earlier)
    response = first_order_response(solution, name, shock)
    dates = shown_dates(solution, dates, duration(response))
    sizeable = np.abs(response) > _NEAR_ZERO * np.abs(response).max()
    denominator = np.where(sizeable, response, np.nan)[:dates]
    curvatures = {lag: solution.curvature(shock, earlier, lag=lag)[name] for lag in lags}

    title = f"Response of {name} to {shock}, after 1 s.d. of {earlier}"
    ax = axes(ax, title, "Periods after the shock", "Change, % of first-order response")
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
    zero_line(ax)
    legend(ax)
    return ax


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
