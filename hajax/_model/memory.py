"""What each stage of the main solver would hold at once, from the model's sizes alone.

The counts of copies are fitted to XLA's buffers, which `bench/scaling.py` measures.
"""

import math

from hajax._limits import check_size
from hajax._model.layout import Layout
from hajax._numerics.circle import FEW
from hajax._numerics.poles import pairs_of_poles

KEPT = 25_000_000  # numbers; beyond these, to compute dates again is quicker than to keep them
_STAGES = "The steady state", "The first order", "The second order", "The third order"


def check_memory(
    layout: Layout, order: int, horizon: int = 0, members: int = 1, devices: int = 1
) -> None:
    """Order 0 is the steady state. Each of `devices` that share one memory holds `members`."""
    what, remedies = _STAGES[order], ["fewer points"] * bool(layout.blocks)
    for block in layout.blocks:
        what += f" on {' x '.join(f'{n:,}' for n in block.shape)} points"
    if order:
        what += f" at a horizon of {horizon:,}"
        remedies += ["a shorter `horizon`"] + [f"`order={order - 1}`"] * (order > 1)
    if members * devices > 1:
        sharing = f" on {devices:,} devices that share memory" * (devices > 1)
        what += f", for {members * devices:,} members at a time{sharing},"
    if devices > 1:
        remedies.insert(0, "fewer `devices`")
    if members > 1:
        remedies.insert(0, "a smaller `chunk_size`")
    check_size(
        what,
        members * devices * needed_bytes(layout, order, horizon),
        f"Use {' or '.join(remedies)}.",
        points=sum(block.points for block in layout.blocks),
        horizon=horizon if order else 0,
    )


def needed_bytes(layout: Layout, order: int, horizon: int) -> int:
    inputs, shocks = len(layout.inputs), len(layout.shocks)
    steady = sequences = curvature = third = 0
    for block in layout.blocks:
        n_x, n_z, n_f = len(block.individual), len(block.states), len(block.expected)
        n_z, n_e = n_z + block.moves_mass, block.shape[bool(block.ages) : len(block.chains)]
        stored = block.points // block.nodes  # at each date
        steady += block.points * 230 * n_x + 4 * (math.prod(n_e) // block.nodes) ** 2
        sequences += stored * horizon * (len(block.totals) * n_z + inputs * n_f)
        kept = stored * horizon * n_f * shocks * (2 * n_z + shocks + 3) // 2
        curvature += min(kept, KEPT + kept // 10) + 2 * stored * horizon * n_z * shocks
        curvature += 120 * stored * n_f * (3 + inputs)  # the vectors of a stationary solve
        n_q = n_z + inputs + n_f * (block.branching.siblings if block.branching else 1)
        third += 5 * block.points * n_x * n_q**3 + 6 * stored * horizon * n_z * (1 + n_z)
    first = max(steady, sequences + _aggregate_system(layout, horizon))
    return 8 * (steady, first, first + curvature, first + curvature + third)[order]


def _aggregate_system(layout: Layout, horizon: int) -> int:
    dynamic, totals = len(layout.dynamic), len(layout.totals)
    basis = horizon // 10 + 29 + 2 * pairs_of_poles(horizon, dynamic, bool(layout.blocks))
    basis += layout.lifetime(horizon)
    columns = 4 * basis * dynamic if dynamic <= FEW else 10 * (3 * dynamic + basis * totals)
    factored = basis * dynamic * columns
    return factored + basis**2 * (20 * totals * len(layout.inputs) + 60) + 15 * horizon * basis
