"""The symmetric solver by number of households, beside the same economy written out."""

import argparse
import functools
import subprocess
import sys

from timing import configure, machine, medians, peak_gigabytes, timed
from written_out import WrittenOut

import hajax
from hajax.models import MertensJudd

CASES = [
    *(("symmetric", n, 3) for n in (10, 10**3, 10**6, 10**9)),
    ("symmetric", 10**9, 4),
    *(("written-out", n, 3) for n in (2, 4, 10)),
]


def measure(kind: str, households: int, order: int) -> None:
    """In a process of its own, so that the peak memory is this size's."""
    model = MertensJudd(households=households)
    economy = model if kind == "symmetric" else WrittenOut(model, households)
    work = functools.partial(hajax.symmetric.solve, economy, order=order)
    first_call = timed(work)[1]
    warm = medians({"solve": work}, 5 if first_call < 20 else 1)["solve"]
    print(
        f"| {kind} | {households:,} | {order} | {first_call - warm:.0f} s | {warm * 1e3:.0f} ms | "
        f"{peak_gigabytes():.2f} GB |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs=3, metavar=("KIND", "HOUSEHOLDS", "ORDER"))
    if only := parser.parse_args().only:
        configure()
        return measure(only[0], int(only[1]), int(only[2]))
    print(f"{machine()}\n\n| Solve | Households | Order | Compilation | Warm | Process |")
    print("|---|---|---|---|---|---|", flush=True)
    for case in CASES:
        subprocess.run([sys.executable, __file__, "--only", *map(str, case)], check=True)


if __name__ == "__main__":
    main()
