"""Time a HANK economy beside sequence-jacobian 1.0.0's example of it. Run nothing else."""

import argparse
import statistics
from collections.abc import Callable
from typing import Any

import jax
from speed import peak_gigabytes, processor, timed

import hajax

MODELS = {"one-asset": hajax.models.OneAssetHANK, "two-asset": hajax.models.TwoAssetHANK}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("economy", choices=MODELS)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    model = MODELS[options.economy]()

    def measure(work: Callable[[], Any]) -> tuple[Any, float]:
        result = timed(work)[0]  # compiles
        return result, statistics.median(timed(work)[1] for _ in range(options.runs))

    steady, steady_time = measure(lambda: hajax.steady_state(model))
    first, first_time = measure(lambda: hajax.first_order(steady))
    second_time = measure(lambda: hajax.second_order(first))[1]
    memory = peak_gigabytes()

    import peer_hank  # only now, so that the memory above is ours alone

    peer = peer_hank.one_asset(model) if options.economy == "one-asset" else peer_hank.two_assets()
    peer_steady, peer_steady_time = measure(peer.steady_state)
    peer_first_time = measure(lambda: peer.first_order(peer_steady))[1]

    print(f"{options.economy} on {processor()}; medians of {options.runs} warm runs\n")
    print("| Stage | hajax | Peer | Ratio |\n|---|---|---|---|")
    for stage, ours, theirs in (
        ("steady state", steady_time, peer_steady_time),
        ("first order", first_time, peer_first_time),
        ("second order, beside the peer's first", second_time, peer_first_time),
    ):
        print(f"| {stage} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.2f} |")
    print(f"\nPeak memory through the second order: {memory:.1f} GB")


if __name__ == "__main__":
    main()
