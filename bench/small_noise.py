"""The small-noise solver on the Ramsey economy: a large simulation, then the cost of clusters.

The peer of each clustered solve is the one with the most clusters, on the population that the
simulation ends with. Income risk is transitory, unless `--moving-skills` adds the persistent kind.
"""

import argparse

import jax
import numpy as np
from timing import configure, machine, peak_gigabytes, timed

import hajax
from hajax import small_noise


def simulate(model, households, dates, clusters):
    population = model.population().sample(jax.random.key(0), households)
    sol, first = timed(lambda: small_noise.solve(model, population, clusters=clusters))
    innovations = sol.draw(jax.random.key(1), dates)
    history, seconds = timed(lambda: sol.simulate(innovations))
    print(
        f"{households:,} households, {dates} dates, {clusters} clusters: first solve {first:.0f} s,"
        f" then {seconds / dates:.1f} s a date; process {peak_gigabytes():.2f} GB",
        flush=True,
    )
    series = 100 * np.array([-np.log(history["Q"]), history["pi"], np.log(history["W"])])[:, 10:]
    print(f"From date 10: deviations of i, pi, W in % {series.std(axis=1).round(2)}; correlations")
    print(np.corrcoef(series).round(2), flush=True)
    return history.population


def compare(model, population, counts):
    found = {}
    for count in counts:

        def solve(count=count):
            sol = small_noise.solve(model, population, clusters=count)
            return sol.aggregates({"tfp": model.sd_tfp}), sol.policy({"tfp": model.sd_tfp})["c"]

        timed(solve)
        found[count] = timed(solve)
        print(f"{count} clusters: {found[count][1]:.1f} s", flush=True)
    (peer, peer_c), peer_seconds = found[counts[-1]]
    print(
        "| Clusters | Seconds | Share of the peer's | Q | pi | C | c, mean | c, 99th percentile |"
    )
    for count, ((ours, c), seconds) in found.items():
        gaps = [ours["Q"] / peer["Q"] - 1, ours["pi"] - peer["pi"], ours["C"] / peer["C"] - 1]
        own = np.abs(c / peer_c - 1)
        errors = " | ".join(f"{abs(e):.1e}" for e in [*gaps, own.mean(), np.quantile(own, 0.99)])
        print(f"| {count} | {seconds:.1f} | {seconds / peer_seconds:.2f} | {errors} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--households", type=int, default=100_000)
    parser.add_argument("--dates", type=int, default=100)
    parser.add_argument("--clusters", type=int, default=50, help="in the simulation")
    parser.add_argument("--compare", type=int, nargs="+", default=[25, 50, 100, 200])
    parser.add_argument("--moving-skills", action="store_true")
    arguments = parser.parse_args()
    configure()
    print(machine(), flush=True)
    economy = hajax.models.Ramsey(
        **{} if arguments.moving_skills else dict(rho_skill=1, sd_skill=0)
    )
    last = simulate(economy, arguments.households, arguments.dates, arguments.clusters)
    compare(economy, last, sorted(arguments.compare))
