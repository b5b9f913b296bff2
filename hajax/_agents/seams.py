"""The third order of the Dirac terms that a shock's density gives.

When a kink moves from its cut by d, those in between change regime. That adds the integral of the
gap between the two regimes' choices, over the draws from 0 to d. The gap is zero at d, so Radau's
rule, with its other node at d/3, gives the integral to third order.

The cut carries that term, as it does at second order. A product with it takes the mean of both
regimes, at the draw d/3. Where the chosen state moves expectations the draw is d/2, since that
also changes how fast the margin rises with the draw.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from hajax._agents.constraints import LocalSystem, Regime, gain_in
from hajax._agents.crossing import Crossing, on_kink
from hajax._agents.gains import kept_at_bounds
from hajax._agents.households import pointwise_jacobian, through_choice
from hajax._agents.linearised import Choice, Local, Slope, along, given_by_q
from hajax._compilation.stages import stage
from hajax._model.nodes import density_at
from hajax._numerics.loops import lean_scan
from hajax._numerics.pointwise import product, weigh
from hajax._results import Faults

Third = Float[Array, "points n_x n_q n_q n_q"]

_NOBODY = 1e-5  # the share of households near a kink
_SPREAD = 0.1  # of a Dirac term, the most that may come from a spread, which has no third order


class Seams(NamedTuple):
    by_q: Float[Array, "points n_x n_q"]  # on a cut, the mean of the two regimes
    drift: Float[Array, "points n_x n_q"]  # what that mean gains if the draw follows the kink


def across_cuts(
    local: Local,
    choice: Choice,
    slope: Slope,
    e_zz: Float[Array, "points n_f n_z n_z"],
    x_qqq: Third,
) -> tuple[Third, Seams]:
    """Put the Dirac terms on the cuts. `slope` and `e_zz` are those of next period's functions."""
    nodes, siblings, x, n_z = choice.households.nodes, local.siblings, local.x, local.n_z
    (points, n_x), n_f = x.shape, slope.shape[1]
    residual, jacobian = pointwise_jacobian(choice.equations, choice.arguments)
    F_x, F_given, F_compared = jnp.split(jacobian, [n_x, jacobian.shape[2] - siblings.width], 2)
    F_e = F_given[..., F_given.shape[2] - n_f :]
    total = through_choice(F_x, F_e, slope)
    system = LocalSystem(kept_at_bounds(local.layout, total, F_x, residual), residual)
    crossing = Crossing.of(nodes, x, system.gain, F_given[..., :n_z], F_compared)
    margins = system.margin_gain
    crosses = on_kink(nodes, x, product(margins, residual), product(margins, crossing.F_u))

    # The draw is one more argument, after those in q.
    given = given_by_q(siblings, points, F_given.shape[2], n_f)
    F_u = jnp.broadcast_to(nodes.unit(nodes.rows[0]), residual.shape)
    F_q = jnp.dstack([product(F_given, given), F_u])
    given = jnp.pad(given, ((0, 0), (n_x, siblings.width), (0, 1)))

    def expand(_: None, free: Regime) -> tuple[None, tuple[Array, Array, Array]]:
        gain = siblings.joint(gain_in(total, free), F_compared)
        first = siblings.change(gain, F_q)
        v = given + choice.placed(first, product(slope, first[:, :n_z]))
        second = choice.forms(v) + product(F_e, along(e_zz, first[:, :n_z]))
        return None, (first, siblings.change(gain, second), product(jacobian[:, n_x:], v))

    regimes = jnp.stack([system.free | crosses, system.free & ~crosses])
    first, second, slack = lean_scan(expand, None, regimes)[1]

    def of_own_kink(values: Float[Array, "points constraints k"]) -> Float[Array, "points k"]:
        return siblings.gather(jnp.where(crosses[..., None], values, 0)).sum(axis=1)

    s, share = of_own_kink(slack[0]), of_own_kink(crossing.resolved(margins)[..., None])[:, 0]
    s_u, (u, odds) = s[:, -1], (x[:, row] for row in nodes.rows)
    d = -weigh(1 / jnp.where(s_u == 0, 1, s_u), s[:, :-1])[:, None]
    gap_u, gap = (first[0] - first[1])[..., -1], second[0] - second[1]
    mixed = gap[..., :-1, -1:] * d[..., None, :]
    bend = (gap[..., -1, -1] + weigh(u, gap_u))[..., None, None] * d[..., None] * d[..., None, :]
    form = 2 / 3 * gap[..., :-1, :-1] + (mixed + mixed.mT) / 3 + 2 / 9 * bend
    weight = share * nodes.shock.size * density_at(nodes.shock, u) / jnp.where(s_u == 0, 1, odds)
    cubic = weigh(-1.5 * jnp.sign(s_u) * weight, form[..., None] * d[:, :, None, None])
    cubic += cubic.swapaxes(2, 4) + cubic.swapaxes(3, 4)

    mean, is_cut = first.mean(axis=0), nodes.holds_cut
    by_q = jnp.where(is_cut[:, None, None], mean[..., :-1], local.by_q)
    x_qqq = jnp.where(is_cut[:, None, None, None, None], cubic, x_qqq)
    return x_qqq, Seams(by_q, mean[..., -1:] * d)


def find_atoms(local: Local, choice: Choice) -> Faults | None:
    """Find the constraints whose kink households are near, with no density to smooth it."""
    layout = local.layout
    if not layout.constraints:
        return None
    places = (
        f"In `{layout.name}`, households lie at the kink of the constraint {name!r}."
        for name in layout.constraints
    )
    return Faults(_has_atoms(local, choice), tuple(places))


@stage
def _has_atoms(local: Local, choice: Choice) -> Bool[Array, " constraints"]:
    local, choice = jax.lax.stop_gradient((local, choice))
    households, nodes = choice.households, choice.households.nodes
    mass = jnp.abs(households.mass(local.x, local.weights))
    moved = jnp.abs(choice.kink_gain / households.typical_size(local.x)[..., None])
    named = [local.layout.individual.index(name) for name in local.layout.variables]
    dirac = weigh(mass, moved[:, named].max(axis=1))
    spread = weigh(~nodes.holds_cut, dirac) if nodes.has_cuts else dirac
    is_near = mass @ (spread > 0) > _NOBODY * mass.sum()
    return is_near & (spread.sum(axis=0) > _SPREAD * dirac.sum(axis=0))
