"""The command from start to finish."""

import argparse
import os
import sys
from collections.abc import Sequence

import equinox as eqx
import jax

import hajax
from hajax._cli import errors
from hajax._cli.arguments import build_parser, version
from hajax._cli.assignments import build
from hajax._cli.cache import configure_cache
from hajax._cli.directory import check_usable, stale_outputs, write_all
from hajax._cli.interrupts import exit_on_interrupt
from hajax._cli.loading import load
from hajax._cli.progress import say, stage
from hajax._cli.spreadsheet import Cell
from hajax._cli.summary import Moments, format_summary, moments
from hajax._cli.tables import settings_table, tables
from hajax._model.layout import Layout, discover
from hajax._model.model import with_array_leaves
from hajax._names import unknown_name


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    if argv is None:  # the process is ours, not that of a caller in Python
        exit_on_interrupt()
    options = build_parser().parse_args(argv)
    try:
        _run(options)
    except KeyboardInterrupt:
        say("hajax: interrupted.")
        return errors.INTERRUPTED
    except Exception as error:
        say(f"hajax: error: {errors.explain(error, options.horizon)}")
        return errors.BAD_USAGE if isinstance(error, errors.UsageError) else errors.FAILED
    return 0


def _run(options: argparse.Namespace) -> None:
    if options.out is not None:
        check_usable(options.out)
    jax.config.update("jax_enable_x64", True)  # before the user's file makes any array
    cache = configure_cache(not options.no_cache)
    model = build(load(options.model), options.assignments)
    # The names are found now, so that a mistake does not cost a solve.
    layout = eqx.filter_eval_shape(discover, with_array_leaves(model))
    plotted = _plotted_variable(layout, options.plot)
    if options.order == 2 and not layout.shocks:
        raise errors.UsageError("Order 2 needs a shock. Add one to `shocks`, or use --order 1.")

    say(f"Solving {type(model).__name__} to order {options.order}.")
    if cache is None:
        say("With no cache, every run compiles, which can take a minute or two.")
    else:
        say(f"The first run compiles, which can take a minute or two. Later runs reuse {cache}.")
    solution = _solve(model, options.order, options.horizon)
    with stage("Moments"):
        table = moments(solution)
    files = {} if options.out is None else _render(solution, table, plotted, options)

    say("")
    _print(format_summary(solution, table))
    if files:
        write_all(options.out, files)
        say(f"\nWrote {len(files)} files to {options.out}.")
        if stale := stale_outputs(options.out, files):
            say(
                f"hajax: warning: these files in {options.out} are not from this run: "
                f"{', '.join(stale)}. Remove them, or give each run its own directory."
            )


def _plotted_variable(layout: Layout, name: str | None) -> str:
    if name is None:
        return "K" if "K" in layout.aggregates else layout.aggregates[0]
    if name not in layout.named:
        raise errors.UsageError(f"--plot {name}: {unknown_name('aggregate', name, layout.named)}")
    return name


def _solve(model: hajax.Model, order: int, horizon: int) -> hajax.FirstOrder:
    with stage("Steady state"):
        steady = jax.block_until_ready(hajax.steady_state(model))
    with stage("First order"):
        first = jax.block_until_ready(hajax.first_order(steady, horizon=horizon))
    if order == 1:
        return first
    with stage("Second order"):
        return jax.block_until_ready(hajax.second_order(first))


def _render(
    solution: hajax.FirstOrder, table: Moments, plotted: str, options: argparse.Namespace
) -> dict[str, bytes]:
    with stage("Tables"):
        files = tables(solution, table)
    with stage("Figures"):
        from hajax._cli.figures import figures  # matplotlib is slow to import

        files |= figures(solution, plotted)
    settings: list[tuple[str, Cell]] = [
        ("model", options.model),
        *(("set", assignment) for assignment in options.assignments),
        ("order", solution.order),
        ("horizon", solution.horizon),
        ("plot", plotted),
        ("truncation_error", float(solution.truncation_error)),
        *((f"innovation_sd.{name}", float(sd)) for name, sd in solution.innovation_sd.items()),
        ("versions", f"hajax {version()}, jax {jax.__version__}"),
        *(("file", name) for name in files),
    ]
    return files | {"settings.csv": settings_table(settings)}


def _print(text: str) -> None:
    """Neither a narrow encoding nor a reader that leaves early, like `head`, may cost the files."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
