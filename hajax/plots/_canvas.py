"""Axes, labels and legends, alike in every figure."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: "Axes | None", title: str, xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot  # only now, since it settles on a backend

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(title=literal(title), xlabel=literal(xlabel), ylabel=literal(ylabel))
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.margins(x=0.02)
    ax.grid(alpha=0.25)
    return ax


def literal(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would parse a name as mathematics


def zero_line(ax: "Axes") -> None:
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=1)


def legend(ax: "Axes") -> None:
    ax.legend(fontsize="small", edgecolor="none", labelspacing=0.3)
