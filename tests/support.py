import json
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

TIGHT = dict(gamma=2, phi=5, alpha=0.2, r=0.005, capital_output=2.5, rho_tfp=0.9, sd_tfp=0.01)


def reference(name):
    return json.loads((Path(__file__).parent / f"reference/krusell_smith_{name}.json").read_text())


def miss(ours, truth, dates=None):
    """The largest difference over the truth's dates, as a share of the truth's peak."""
    ours, truth = np.atleast_1d(ours), np.atleast_1d(truth)
    return np.abs(ours[: len(truth)] - truth)[:dates].max() / np.abs(truth).max()


def ergodic_gap(sol, name):
    return sol.ergodic_mean()[name] - sol.steady[name]


def approx(expected, **tolerances):
    """pytest's, which cannot take a JAX array."""
    return pytest.approx(np.asarray(expected), **tolerances)


def autoregression(rho, sd, dates, seed=0):
    innovations = sd * np.random.default_rng(seed).normal(size=dates + 200)
    return lfilter([1], [1, -rho], innovations)[200:]


def difference(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * np.abs(step).max())


def run_notebook(name, **sizes):
    """Its variables after a run, in which `sizes` replace what the first cell sets."""
    matplotlib.use("agg")
    path = Path(__file__).parents[1] / "notebooks" / f"{name}.ipynb"
    cells = json.loads(path.read_text("utf-8"))["cells"]
    first, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    shown = {"__name__": __name__}
    exec(first, shown)
    assert sizes.keys() <= shown.keys()
    shown |= sizes
    for source in rest:
        exec(source, shown)
    plt.close("all")
    return shown
