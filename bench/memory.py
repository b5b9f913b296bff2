"""The estimate behind a refusal, beside the buffers that XLA plans. Nothing is solved."""

import functools

import jax
from timing import configure

import hajax
from hajax._model.memory import needed_bytes
from hajax.models import KrusellSmith, OneAssetHANK, TwoAssetHANK

CASES = [
    (KrusellSmith(n_a=15_000), 400),
    (KrusellSmith(), 5_000),
    (OneAssetHANK(n_a=15_000), 400),
    (TwoAssetHANK(), 600),
]


def compare(model, horizon):
    stages = hajax.steady_state, functools.partial(hajax.first_order, horizon=horizon)
    result, cells = model, []
    for order, stage in enumerate([*stages, hajax.second_order]):
        lowered = jax.jit(functools.partial(stage, throw=False)).trace(result).lower()
        memory, result = lowered.compile().memory_analysis(), lowered.out_info
        layout = result._economy.layout if order == 0 else result.steady._economy.layout
        planned = memory.argument_size_in_bytes + memory.temp_size_in_bytes
        planned += memory.output_size_in_bytes
        cells.append(f"{needed_bytes(layout, order, horizon) / 1e9:.2f}, {planned / 1e9:.2f}")
    print(f"| {type(model).__name__} | {layout.points:,} | {horizon:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    configure()
    print("| GB: estimate, XLA | Points | Horizon | Steady state | First order | Second order |")
    for case in CASES:
        compare(*case)
        jax.clear_caches()
