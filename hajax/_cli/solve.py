"""`hajax solve`."""

import argparse

import jax

import hajax
from hajax._cli.assignments import build
from hajax._cli.errors import UsageError
from hajax._cli.loading import Template, find_names
from hajax._cli.progress import announce, say, stage
from hajax._cli.remembering import remembering
from hajax._cli.report import Report
from hajax._cli.spreadsheet import Cell
from hajax._cli.summary import Moments, format_summary, moments
from hajax._cli.tables import tables
from hajax._model.layout import Layout
from hajax._names import unknown_name
from hajax._solve import at_first_long_enough, plan


def run(options: argparse.Namespace, template: Template, cache: str | None) -> Report:
    model = build(template, options.assignments)
    plotted = _plotted_variable(layout := find_names(model), options.plot)
    options.order = options.order or layout.highest_order
    if options.order > layout.highest_order:
        raise UsageError("A model with a portfolio has no second order. Use --order 1.")
    if options.order == 2 and not layout.shocks:
        raise UsageError("Order 2 needs a shock. Add one to `shocks`, or use --order 1.")

    given, options.horizon = options.horizon, options.horizon or model.default_horizon()
    horizons = plan(model, options.order, given)[1]
    announce(f"Solving {type(model).__name__} to order {options.order}.", cache)
    solution = _solve(model, options, horizons)
    with stage("Moments"):
        table = moments(solution)
    files = {} if options.out is None else _render(solution, table, plotted)
    settings: list[tuple[str, Cell]] = [
        ("order", solution.order),
        ("horizon", solution.horizon),
        ("plot", plotted),
        ("truncation_error", float(solution.truncation_error)),
        *((f"innovation_sd.{name}", float(sd)) for name, sd in solution.innovation_sd.items()),
    ]
    return Report(format_summary(solution, table), files, settings)


def _plotted_variable(layout: Layout, name: str | None) -> str:
    if name is None:
        return "K" if "K" in layout.aggregates else layout.aggregates[0]
    if name not in layout.named:
        raise UsageError(f"--plot {name}: {unknown_name('aggregate', name, layout.named)}")
    return name


def _solve(
    model: hajax.Model, options: argparse.Namespace, horizons: list[int]
) -> hajax.FirstOrder:
    with stage("Steady state"):
        steady = jax.block_until_ready(hajax.steady_state(model))

    def attempt(horizon: int) -> hajax.FirstOrder:
        if horizon > options.horizon:
            say(f"A horizon of {options.horizon} is too short. Trying {horizon}.")
        options.horizon = horizon  # for the message if it fails
        with stage("First order"):
            first = jax.block_until_ready(hajax.first_order(steady, horizon=horizon))
        if options.order == 1:
            return first
        with stage("Second order"):
            return jax.block_until_ready(remembering(hajax.second_order(first)))

    return at_first_long_enough(horizons, attempt)


def _render(solution: hajax.FirstOrder, table: Moments, plotted: str) -> dict[str, bytes]:
    with stage("Tables"):
        files = tables(solution, table)
    with stage("Figures"):
        from hajax._cli.figures import figures  # matplotlib is slow to import

        files |= figures(solution, plotted)
    return files
