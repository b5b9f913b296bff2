"""Each part of hajax imports only from the parts below it, as docs/contributing.md has them."""

import ast
import graphlib
from pathlib import Path

import hajax

ROOT = Path(hajax.__file__).parent
LAYERS = [
    "_startup _version _names _causes",
    "_numerics",
    "_compilation",
    "_results _precision _dates _arguments _display _limits _memo",
    "_data _archive",
    "_model",
    "_agents",
    "_equilibrium",
    "_perturbation",
    "_paths",
    "_features",
    "_views",
    "_analysis",
    "priors _inference",
    "_storage",
    "_smooth",
    "symmetric small_noise",
    "__init__ models plots",
    "_cli __main__",
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}
MODULES = {path.relative_to(ROOT).with_suffix("").parts: path for path in ROOT.rglob("*.py")}


def imported(path):
    """The modules of hajax that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = getattr(node, "module", None)
            for alias in node.names:
                package, *parts = f"{prefix}.{alias.name}".removeprefix("None.").split(".")
                candidates = tuple(parts), (*parts, "__init__"), tuple(parts[:-1])
                if package == "hajax":
                    yield next(m for m in (*candidates, (*parts[:-1], "__init__")) if m in MODULES)


IMPORTS = {module: set(imported(path)) for module, path in MODULES.items()}


def test_no_part_imports_from_one_above_it():
    upwards = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if LEVEL[other[0]] > LEVEL[module[0]]
    ]
    assert not upwards


def test_no_import_runs_in_a_circle():
    """The package lists `models` and `plots` last, as they are written with its public names."""
    graph = IMPORTS | {("__init__",): {m for m in IMPORTS["__init__",] if m[0].startswith("_")}}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
