"""The results in the files beside this one, each with its model.

Every later release must open those files, so none is ever written again. `python -m stored.results`
in `tests/` adds the ones that the current version of the format lacks.
"""

from pathlib import Path

import branching
import jax
import jax.numpy as jnp
import numpy as np
from economies import BrockMirman, Signals

import hajax
from hajax import Observable, priors
from hajax._archive import VERSION, read_archive, write_archive

FOLDER = Path(__file__).parent
BETAS = [0.95, -1.0, 0.9]
DATA = {"y": 2 + np.sin(np.arange(40.0) ** 1.5), "w": np.append(np.cos(np.arange(39.0)), np.nan)}
OBSERVABLES = {"y": "y", "w": Observable("w", "growth", scale=2.0, error_sd=0.3, mean="sample")}
PRIORS = {
    "rho_u": priors.beta(0.6, 0.2),
    "sd_u": priors.inverse_gamma(0.5, 0.3),
    "rho_v": priors.uniform(-0.9, 0.95),
    "y.mean": priors.normal(2.0, 1.0),
    "w.error_sd": priors.gamma(0.3, 0.1),
}


def consumption(steady):
    return steady["C"]


def capital(steady):
    return {"K": steady["K"], "both": jnp.stack([steady["K"], steady["C"]])}


def households():
    return hajax.second_order(hajax.first_order(hajax.steady_state(branching.Savers())))


def third():
    return hajax.solve(BrockMirman(), order=3)


def members():
    solve = jax.vmap(lambda beta: hajax.steady_state(BrockMirman(beta=beta), throw=False))
    return solve(jnp.array(BETAS))


def batch():
    return hajax.solve_batch(BrockMirman(), {"beta": BETAS}, capital, order=0, progress=False)


def fit():
    options = dict(order=0, progress=False, throw=False)
    return hajax.maximise(BrockMirman(), consumption, {"beta": (0.1, 0.98)}, **options)


def calibration():
    options = dict(order=0, progress=False, standard_errors={"K": 0.01})
    return hajax.calibrate(BrockMirman(), capital, {"K": 0.15}, {"beta": (0.1, 1)}, **options)


def estimate():
    return hajax.estimate(Signals(), DATA, OBSERVABLES, PRIORS, progress=False)


def unsolved():
    return hajax.solve(BrockMirman(beta="0.9"), throw=False)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for make in households, third, members, batch, fit, calibration, estimate, unsolved:
        if not (path := FOLDER / f"{make.__name__}.v{VERSION}.hajax").exists():
            hajax.save(make(), path)
            if make in (
                households,
                third,
            ):  # its records take megabytes, and no later release reads them
                kind, facts, arrays = read_archive(path)
                del facts["records"]
                kept = {k: v for k, v in arrays.items() if not k.startswith("records/")}
                write_archive(path, kind, facts, kept)
