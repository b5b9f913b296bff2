"""Time and memory of first-order batches of the baseline economy. Run nothing else."""

import argparse
import statistics

import jax
import numpy as np
from speed import peak_gigabytes, timed

import hajax
from hajax.models import KrusellSmith


def outputs(sol: hajax.FirstOrder) -> dict[str, object]:
    return {"beta": sol.steady["beta"], "impulse": sol.impulse("tfp")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=1000)
    parser.add_argument("--chunk-size", type=int)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    rng = np.random.default_rng(0)
    gammas, phis = rng.uniform([2, 5], [7, 60], (options.members, 2)).T

    def batch(members: int) -> hajax.Batch:
        calibrations = {"gamma": gammas[:members], "phi": phis[:members]}
        return hajax.solve_batch(
            KrusellSmith(), calibrations, outputs, order=1, chunk_size=options.chunk_size
        )

    solved, seconds = timed(lambda: batch(options.members))
    print(
        f"{int(solved.ok.sum())} of {len(solved)} solved on {jax.devices()} in {seconds:.0f} s and "
        f"{peak_gigabytes():.2f} GB, compilation included"
    )

    def singly(members: int) -> list[dict[str, object]]:
        models = map(lambda gamma, phi: KrusellSmith(gamma, phi=phi), gammas[:members], phis)
        return [outputs(hajax.solve(model, order=1)) for model in models]

    few = min(options.members, max(8, (options.chunk_size or 0) * jax.device_count()))
    runs = [[timed(lambda f=f: f(few))[1] for f in (batch, singly)] for _ in range(4)][1:]
    together, apart = (statistics.median(times) / few for times in zip(*runs, strict=True))
    print(f"Warm, {together:.2f} s a member: {together / apart:.2f} of a single solve")


if __name__ == "__main__":
    main()
