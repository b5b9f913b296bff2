"""How many plausible calibrations solve to second order from the default guess and settings."""

import argparse
import collections
import time

import jax
import numpy as np

import hajax

RANGES = {
    "gamma": (1.0, 8.0),
    "phi": (0.0, 130.0),
    "alpha": (0.2, 0.4),
    "r": (0.002, 0.015),
    "capital_output": (2.0, 13.0),
    "tau_theta": (-2.0, 0.5),
    "rho_tfp": (0.5, 0.98),
    "rho_e": (0.85, 0.98),
    "sd_e": (0.06, 0.2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    outcomes: collections.Counter[str] = collections.Counter()
    for _ in range(parser.parse_args().draws):
        parameters = {name: round(rng.uniform(*ends), 3) for name, ends in RANGES.items()}
        start = time.perf_counter()
        sol = hajax.solve(hajax.models.KrusellSmith(**parameters), throw=False)
        cause = sol.message.split(".")[0] or "Solved"
        outcomes[cause] += 1
        if not sol.ok:
            print(f"{parameters} ({time.perf_counter() - start:.1f} s): {cause}", flush=True)
    for cause, count in outcomes.most_common():
        print(f"{count:4d}  {cause}")


if __name__ == "__main__":
    main()
