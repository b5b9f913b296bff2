"""Time a HANK economy beside sequence-jacobian 1.0.0's example of it. Run nothing else."""

import argparse

from stages import first_order, second_order
from timing import configure, machine, medians, peak_gigabytes

import hajax

MODELS = {"one-asset": hajax.models.OneAssetHANK, "two-asset": hajax.models.TwoAssetHANK}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("economy", choices=MODELS)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    configure()
    model = MODELS[options.economy]()
    steady, shocks = hajax.steady_state(model), tuple(model.shocks())
    first = first_order(steady, shocks)[0]
    second_order(first)
    memory = peak_gigabytes()

    import peer_hank  # only now, so that the memory above is ours alone

    peer = peer_hank.one_asset(model) if options.economy == "one-asset" else peer_hank.two_assets()
    peer_steady = peer.steady_state()
    peer.first_order(peer_steady)
    works = {
        "steady state": lambda: hajax.steady_state(model),
        "peer: steady state": peer.steady_state,
        "first order": lambda: first_order(steady, shocks),
        "peer: first order": lambda: peer.first_order(peer_steady),
        "second order": lambda: second_order(first),
    }
    warm = medians(works, options.runs)

    print(f"{options.economy} on {machine()}; medians of {options.runs} alternating runs\n")
    print("| Stage | hajax | Peer | Share of the peer's |\n|---|---|---|---|")
    for stage in ("steady state", "first order", "second order"):
        ours, theirs = warm[stage], warm["peer: " + stage.replace("second", "first")]
        print(f"| {stage} | {ours:.3f} s | {theirs:.3f} s | {ours / theirs:.3f} |")
    print(f"\nPeak memory through the second order: {memory:.1f} GB")


if __name__ == "__main__":
    main()
