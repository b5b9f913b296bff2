"""The flags."""

import argparse
import importlib.metadata
from pathlib import Path

from hajax._cli.loading import built_in_models
from hajax._first_order.solution import HORIZON


def version() -> str:
    try:
        return importlib.metadata.version("hajax")
    except importlib.metadata.PackageNotFoundError:
        return "unknown (not installed)"


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: a script that used one would break when a flag is added.
    parser = argparse.ArgumentParser(
        prog="hajax",
        description="Heterogeneous-agent economies to second order.",
        allow_abbrev=False,
    )
    solve = parser.add_subparsers(dest="command", required=True).add_parser(
        "solve",
        help="solve a model, print a summary, and write tables and figures",
        description="Solve a model and print a summary. With --out, write tables and figures too.",
        epilog="example: hajax solve krusell-smith --order 2 --set gamma=3 --out results",
        allow_abbrev=False,
    )
    for each in (parser, solve):
        each.add_argument("--version", action="version", version=f"hajax {version()}")
    solve.add_argument(
        "model",
        metavar="MODEL",
        help=f"a built-in ({', '.join(built_in_models())}), or FILE.py:NAME, where NAME is a "
        "hajax.Model subclass or instance",
    )
    solve.add_argument(
        "--order", type=int, choices=(1, 2), default=2, help="of the expansion (default: 2)"
    )
    solve.add_argument(
        "--horizon",
        type=_horizon,
        default=HORIZON,
        metavar="T",
        help=f"periods in each response (default: {HORIZON})",
    )
    solve.add_argument(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="NAME=VALUE",
        help="change a field of the model; repeat for more",
    )
    solve.add_argument(
        "--out", type=_directory, metavar="DIR", help="write CSV and PNG files to this directory"
    )
    solve.add_argument(
        "--plot",
        metavar="NAME",
        help="the aggregate in the decomposition and history figures (default: K, or the first)",
    )
    solve.add_argument(
        "--no-cache", action="store_true", help="neither read nor keep compiled programs on disk"
    )
    return parser


def _horizon(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number. Try {HORIZON}.")
    return int(text)


def _directory(text: str) -> Path:
    if not text:  # as from an unset shell variable
        raise argparse.ArgumentTypeError("the path is empty. Use . for the current directory.")
    return Path(text)
