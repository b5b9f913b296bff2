"""`hajax solve`."""

import argparse
from collections.abc import Callable

import jax

import hajax
from hajax._cli.assignments import build
from hajax._cli.errors import UsageError
from hajax._cli.loading import Template, find_names
from hajax._cli.progress import announce, say, stage
from hajax._cli.remembering import remembering
from hajax._cli.report import Report
from hajax._cli.spreadsheet import Cell
from hajax._cli.summary import Moments, estimates, format_summary, moments
from hajax._cli.tables import tables
from hajax._model.layout import Layout
from hajax._names import unknown_name
from hajax._results import AnyOutcome
from hajax._views.solve import Stages


def run(options: argparse.Namespace, template: Template, cache: str | None) -> Report:
    model = build(template, options.assignments)
    plotted = _plotted_variable(layout := find_names(model), options.plot)
    options.order = options.order or layout.highest_order
    if options.order > 1 and layout.highest_order == 1:
        layout.require_foresight("The second order")
        raise UsageError("A model with a portfolio has no second order. Use --order 1.")
    if options.order > 1 and not layout.shocks:
        remedy = "Add one to `shocks`, or use --order 1."
        raise UsageError(f"Order {options.order} needs a shock. {remedy}")

    stages = _ShownStages(model, options)
    announce(f"Solving {type(model).__name__} to order {options.order}.", cache)
    solution = stages.run()
    if isinstance(solution, hajax.SecondOrder):
        solution = remembering(solution)
    with stage("Moments"):
        table, errors = moments(solution), {} if options.no_check else estimates(solution)
    files = {} if options.out is None else _render(solution, table, errors, plotted)
    settings: list[tuple[str, Cell]] = [
        ("order", solution.order),
        ("horizon", solution.horizon),
        ("plot", plotted),
        ("truncation_error", float(solution.truncation_error)),
        *((f"innovation_sd.{name}", float(sd)) for name, sd in solution.innovation_sd.items()),
    ]
    return Report(
        format_summary(solution, table, errors), files, settings, warning=stages.doubt(solution)
    )


def _plotted_variable(layout: Layout, name: str | None) -> str:
    if name is None:
        return "K" if "K" in layout.aggregates else layout.aggregates[0]
    if name not in layout.named:
        raise UsageError(f"--plot {name}: {unknown_name('aggregate', name, layout.named)}")
    return name


class _ShownStages(Stages):
    """The stages of `hajax.solve`, each with its line of progress."""

    def __init__(self, model: hajax.Model, options: argparse.Namespace):
        super().__init__(model, options.order, options.horizon, True, not options.no_check)
        self.options, options.horizon = options, self.horizons[0]

    def stage(self, name: str, work: Callable[[], AnyOutcome]) -> AnyOutcome:
        with stage(name):
            return jax.block_until_ready(work())

    def attempt(self, steady: hajax.SteadyState, horizon: int) -> hajax.FirstOrder:
        if horizon > self.options.horizon:
            say(f"A horizon of {self.options.horizon} is too short. Trying {horizon}.")
        self.options.horizon = horizon  # for the message if it fails
        return super().attempt(steady, horizon)


def _render(
    solution: hajax.FirstOrder, table: Moments, errors: Moments, plotted: str
) -> dict[str, bytes]:
    with stage("Tables"):
        files = tables(solution, table, errors)
    with stage("Figures"):
        from hajax._cli.figures import figures  # matplotlib is slow to import

        files |= figures(solution, plotted)
    return files
