"""The flags."""

import argparse
from functools import partial
from pathlib import Path

from hajax._cli.loading import built_in_models
from hajax._inference.estimation.mode import MAX_STEPS
from hajax._model.model import HORIZON
from hajax._version import __version__


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: a script that used one would break when a flag is added.
    parser = argparse.ArgumentParser(
        prog="hajax",
        description="Heterogeneous-agent economies to second order.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(dest="command", required=True)
    solve = commands.add_parser(
        "solve",
        help="solve a model, print a summary, and write tables and figures",
        description="Solve a model and print a summary. With --out, write tables and figures too.",
        epilog="example: hajax solve krusell-smith --order 2 --set gamma=3 --out results",
        allow_abbrev=False,
    )
    estimate = commands.add_parser(
        "estimate",
        help="estimate a model's parameters from time series in a CSV file",
        description="Find the posterior mode of the first-order model, with standard errors. With "
        "--out, write the estimates and the shock decomposition too.",
        epilog='example: hajax estimate model.py:MyModel us.csv --observe "100*growth(realgdp) = '
        '100*growth(Y)" --demean --prior "rho=beta(0.8,0.1)" --out results',
        allow_abbrev=False,
    )
    for each in (parser, solve, estimate):
        each.add_argument("--version", action="version", version=f"hajax {__version__}")
    for each, add_own in ((solve, _add_solve), (estimate, _add_estimate)):
        each.add_argument(
            "model",
            metavar="MODEL",
            help=f"a built-in ({', '.join(built_in_models())}), or FILE.py:NAME, where NAME is a "
            "hajax.Model subclass or instance",
        )
        add_own(each)
        _add_shared(each)
    return parser


def _add_solve(solve: argparse.ArgumentParser) -> None:
    solve.add_argument(
        "--order",
        type=int,
        choices=(1, 2, 3),
        help="of the expansion (default: 2; with portfolios, 1)",
    )
    solve.add_argument(
        "--plot",
        metavar="NAME",
        help="the aggregate in the decomposition and history figures (default: K, or the first)",
    )


def _add_estimate(estimate: argparse.ArgumentParser) -> None:
    estimate.add_argument(
        "data", type=Path, metavar="DATA", help="a CSV or .xlsx file with a header row"
    )
    estimate.add_argument(
        "--observe",
        action="append",
        required=True,
        metavar="COLUMN=AGGREGATE",
        help="match a column to an aggregate; either side can have a factor and one of log, "
        'difference and growth, as in "rate = 400*r" or "100*growth(gdp) = 100*growth(Y)"; '
        "repeat for more",
    )
    estimate.add_argument(
        "--prior",
        action="append",
        required=True,
        metavar="NAME=PRIOR",
        help="estimate a parameter, COLUMN.error_sd or COLUMN.mean; the prior is normal, beta, "
        "gamma or inverse_gamma(MEAN,SD), or uniform(LOW,HIGH); repeat for more; --set fixes any "
        "of these names instead",
    )
    estimate.add_argument(
        "--demean", action="store_true", help="use each series' own mean in place of the model's"
    )
    estimate.add_argument(
        "--max-steps",
        type=partial(_positive, example=MAX_STEPS),
        default=MAX_STEPS,
        metavar="N",
        help=f"of the search for the mode (default: {MAX_STEPS})",
    )
    estimate.add_argument(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark in DATA, if its numbers leave that open",
    )
    estimate.add_argument(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="the code page of DATA, such as cp1252, if it is not Unicode",
    )
    after = estimate.add_argument_group("after the mode")
    for flag, example, text in (
        ("--forecast", 8, "forecast each column for so many periods"),
        ("--draws", 1000, "sample the posterior, with so many draws in each chain"),
        ("--chains", 4, "of the sampler (default: 4)"),
        ("--warm-up", 500, "steps in which each chain tunes itself (default: 500)"),
    ):
        after.add_argument(flag, type=partial(_positive, example=example), metavar="N", help=text)
    after.add_argument("--sampler", choices=("nuts", "random-walk"), help="(default: nuts)")
    after.add_argument("--seed", type=_seed, metavar="N", help="of the sampler (default: 0)")
    after.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="keep the sampler's progress in this file, and go on from it if it exists",
    )


def _add_shared(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--horizon",
        type=partial(_positive, example=HORIZON),
        metavar="T",
        help=f"periods in each response (default: the model's, usually {HORIZON})",
    )
    command.add_argument(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="NAME=VALUE",
        help="change a field of the model; repeat for more",
    )
    command.add_argument(
        "--out", type=_directory, metavar="DIR", help="write CSV and PNG files to this directory"
    )
    command.add_argument(
        "--no-check",
        action="store_true",
        help="do not estimate the error from grids and horizon, which takes a second solve",
    )
    command.add_argument(
        "--no-cache", action="store_true", help="neither read nor keep compiled programs on disk"
    )


def _positive(text: str, example: int) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number. Try {example}.")
    return int(text)


def _seed(text: str) -> int:
    return 0 if text == "0" else _positive(text, example=1)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(
            f"{name!r} is not an encoding. Try cp1252, cp1251, mac-roman or shift-jis."
        ) from None
    return name


def _directory(text: str) -> Path:
    if not text:  # as from an unset shell variable
        raise argparse.ArgumentTypeError("the path is empty. Use . for the current directory.")
    return Path(text)
