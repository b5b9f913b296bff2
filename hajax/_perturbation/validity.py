"""Whether a steady state that is right has a perturbation that is right too."""

from hajax._agents.envelope import refuse_jumps
from hajax._agents.seams import find_atoms
from hajax._equilibrium.steady import third_order_kinks
from hajax._perturbation.first_order import Linearised
from hajax._perturbation.moments import unit_roots
from hajax._results import RESULTS, Status


def require_expansion(status: Status, at: Linearised, order: int) -> Status:
    """Refuse a kink at rest, a unit root, a lottery or a jump that spoils this order."""
    if order == 3:
        return _require_third(status, at)
    for faults in at.steady.kinks[order - 1]:
        status = status.refuse(faults, RESULTS.kink_at_steady_state)
    if order == 2:
        status = status.refuse(unit_roots(at), RESULTS.unit_root)
    for block in at.blocks:
        status = status.refuse(block.lotteries(order), RESULTS.lottery_state)
    for own in at.steady.blocks:
        status = refuse_jumps(status, own.households, *own.solution, order)
    for block in at.blocks:
        status = block.check_slopes(status)
    return status


def _require_third(status: Status, at: Linearised) -> Status:
    """Add to the second order's checks, which must have been made."""
    for faults in third_order_kinks(at.steady):
        status = status.refuse(faults, RESULTS.kink_at_steady_state)
    for block in at.blocks:
        status = status.refuse(find_atoms(block.local, block.choice), RESULTS.atoms_at_kink)
    return status
