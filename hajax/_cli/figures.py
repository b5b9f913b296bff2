"""The contents of each PNG file. They are drawn without pyplot, so no display is needed."""

import io
import math
from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

import hajax
from hajax import plots
from hajax.plots._responses import draw_terms
from hajax.plots._scope import chosen_states, has_percent

Panel = Callable[..., Axes]

_LARGE, _SMALL = (6.0, 4.4), (4.4, 3.2)  # inches for each panel


def figures(solution: hajax.FirstOrder, plotted: str) -> dict[str, bytes]:
    shocks, steady, files = solution.shocks, solution.steady, {}
    if shocks:
        aggregates = [name for name in solution.ergodic_mean() if name not in shocks]
        responses = [partial(plots.response, solution, name) for name in aggregates]
        files["impulse.png"] = png(responses, _SMALL, one_legend=True)
        percent = has_percent(solution, plotted)
        paths = [
            partial(draw_terms, solution, plotted, shock, innovations, percent=percent)
            for shock in shocks
            for innovations in ((1,), (1, 1))
        ]
        files["decomposition.png"] = png(paths, _LARGE, columns=2, same_scale=True)
    if solution.order > 1:
        ratios = [partial(plots.history_dependence, solution, plotted, shock) for shock in shocks]
        files["history_dependence.png"] = png(ratios, _LARGE)
    populations = [steady.population(block.name) for block in steady._layout.blocks]
    if populations:
        policies = [partial(plots.policy, own, name) for own in populations for name in own.policy]
        files["policy.png"] = png(policies, _SMALL, one_legend=len(populations) == 1)
        shares = [
            partial(plots.distribution, own, z) for own in populations for z in chosen_states(own)
        ]
        files["distribution.png"] = png(shares, _LARGE)
    return files


def png(
    panels: Sequence[Panel],
    size: tuple[float, float],
    *,
    columns: int | None = None,
    same_scale: bool = False,
    one_legend: bool = False,
) -> bytes:
    columns = columns or math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    layout = ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout=layout)
    axes = figure.subplots(rows, columns, squeeze=False, sharey="row" if same_scale else False)
    for draw, ax in zip(panels, axes.flat, strict=False):
        draw(ax=ax).tick_params(labelleft=True)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    if one_legend:
        _gather_legends(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


def _gather_legends(figure: Figure) -> None:
    """One legend beside the panels, which all have the same lines."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    if handles:
        figure.set_figwidth(figure.get_figwidth() + 0.5 + 0.08 * max(map(len, labels)))
        figure.legend(handles, labels, loc="outside right center", frameon=False)
