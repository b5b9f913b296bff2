"""The largest error at default settings against each file in tests/reference/."""

import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

import hajax

REFERENCES = Path(__file__).parents[1] / "tests" / "reference"
CHECKED = ("K", "R", "welfare")


def miss(ours: Any, truth: dict[str, Any], names: Any = CHECKED) -> str:
    errors = []
    for name in names:
        series = np.atleast_1d(truth[name])
        if series.any():
            difference = np.atleast_1d(ours[name])[: len(series)] - series
            errors.append(np.abs(difference).max() / np.abs(series).max())
    return f"{max(errors):.2%}"


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| Economy | Constrained | β | Impulse | Lag 0 | Lag 1 | Lag 8 | Risk | Mean | Welfare |")
    print("|---" * 10 + "|")
    for path in sorted(REFERENCES.glob("krusell_smith_*.json")):
        truth = json.loads(path.read_text())
        sol = hajax.solve(hajax.models.KrusellSmith(**truth["parameters"]))
        gap = {name: sol.ergodic_mean()[name] - sol.steady[name] for name in CHECKED}
        cells = [
            f"`{path.stem.removeprefix('krusell_smith_')}`",
            f"{truth['constrained_share']:.1%}",
            f"{abs(sol.steady['beta'] - truth['beta']):.0e}",
            miss(sol.impulse("tfp"), truth["impulse"], truth["impulse"]),
            *(miss(sol.curvature("tfp", lag=j), truth[f"curvature_lag{j}"]) for j in (0, 1, 8)),
            miss(sol.risk(), truth["risk"]),
            miss(gap, truth["ergodic_gap"], ("K", "R")),
            miss(gap, truth["ergodic_gap"], ("welfare",)),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
