"""The higher derivatives of each household's choice x(q), around the steady state."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from hajax._agents.cohorts import from_oldest
from hajax._agents.dirac import slope_expectation
from hajax._agents.linearised import Choice, Local, along
from hajax._agents.seams import Seams, across_cuts
from hajax._agents.siblings import Siblings
from hajax._agents.steps import STATIONARY, anticipated
from hajax._compilation.stages import piece
from hajax._numerics.linear import resolvent
from hajax._numerics.loops import lean_scan
from hajax._numerics.mixed import mixed_derivative
from hajax._numerics.pointwise import product

Slopes = Float[Array, "points n_x n_q"]
Second = Float[Array, "points n_x n_q n_q"]


class Derivatives(NamedTuple):
    """What the higher orders know of each point, beyond `Local`."""

    higher: tuple[Float[Array, "points n_x *n_q"], ...]  # x_qq, and for the third order x_qqq
    # It multiplies the diagonal of C's source ω z_a z_b'. A lottery's weights are linear in each
    # chosen state, so differentiating them twice loses that term: 0 gives that, and 1 the truth.
    dispersion: Float[Array, ""]
    seams: Seams | None = None

    def by_q(self, local: Local) -> Slopes:
        return local.by_q if self.seams is None else self.seams.by_q

    def seen_from_outside(self, local: Local) -> Slopes:
        """Give the slopes that multiply a Dirac term in the law of motion. See `seams`."""
        return local.by_q if self.seams is None else self.seams.by_q + self.seams.drift / 3

    def seen_from_inside(self, local: Local) -> Slopes:
        """Give those by which the chosen state moves expectations, and with them the kink."""
        return local.by_q if self.seams is None else self.seams.by_q + self.seams.drift / 2


@piece
def with_derivative_ahead(local: Local, tensor: Float[Array, "points n_x *n_q"]) -> Array:
    """Add the term in the same derivative of next period's policies in the states alone.

    Its expectation, such as E[x_zz], solves a stationary equation.
    """
    n_z, backward, order = local.n_z, local.backward, tensor.ndim - 2
    among_expected = backward.only(backward.ahead)
    source = backward.expect(tensor[:, :, *(slice(n_z),) * order])
    if local.motion.lifetime:
        heeded = Partial(_heeded, local.siblings, among_expected.by_expected, local.forward.z_z)
        e = from_oldest(local.motion, heeded, source)
    else:
        size, span = local.size, jax.lax.stop_gradient(_reach(local))
        for k in range(order):
            size = size[..., None] / jnp.expand_dims(span, range(1, 2 + k))
        e = resolvent(
            lambda e: among_expected.unforced(along(e, local.forward.z_z)), source, size, STATIONARY
        )
    return tensor + backward.anticipated(along(e, local.by_q[:, :n_z]))


def _heeded(siblings: Siblings, by_expected: Array, z_z: Array, e: Array) -> Array:
    return anticipated(siblings, by_expected, along(e, z_z))


def _reach(local: Local) -> Float[Array, "points n_z"]:
    """Give a typical distance in each state, so that units do not affect a solve's precision."""
    above = local.space.lag - local.space.ends[0]
    return above + jnp.abs(local.weights) @ above + 1e-6 * above.max(axis=0)


def to_third_order(local: Local, choice: Choice, second: Derivatives) -> Derivatives:
    (x_qq,) = second.higher
    x_qqq, seams = _third(local, choice, x_qq)
    return Derivatives((x_qq, with_derivative_ahead(local, x_qqq)), second.dispersion, seams)


@piece
def _third(local: Local, choice: Choice, x_qq: Second) -> tuple[Array, Seams | None]:
    """Give x_qqq, as if next period's policies had no third derivative."""
    n_z, n_q, v = local.n_z, x_qq.shape[-1], choice.arguments_by_q
    z_q, z_qq = local.by_q[:, :n_z], x_qq[:, :n_z]
    slope = slope_expectation(local.space, local.x[:, :n_z])(local.ahead(local.by_state))
    e_zz = local.backward.expect(x_qq[..., :n_z, :n_z])
    vv = choice.placed(x_qq, product(slope, z_qq) + along(e_zz, z_q))

    def third(_: None, entry: Array) -> tuple[None, Float[Array, "points n_x"]]:
        i, j, k = entry
        each = (i, j, k), (j, i, k), (k, i, j)
        bent = (product(product(e_zz, z_q[..., a]), z_qq[..., b, c]) for a, b, c in each)
        highest = choice.placed(jnp.zeros_like(local.x), functools.reduce(jnp.add, bent))
        lower = v[..., i], v[..., j], vv[..., i, j], v[..., k], vv[..., i, k], vv[..., j, k]
        F = mixed_derivative(choice.equations, (choice.arguments, *lower, highest))
        return None, local.siblings.change(choice.gain, F)

    entries = list(itertools.combinations_with_replacement(range(n_q), 3))
    places = [entries.index(tuple(sorted(entry))) for entry in np.ndindex(n_q, n_q, n_q)]
    distinct = jnp.moveaxis(lean_scan(third, None, np.array(entries))[1], 0, -1)
    x_qqq = distinct[..., np.array(places)].reshape(*x_qq.shape, n_q)
    if not choice.households.nodes.has_cuts:
        return x_qqq, None
    return across_cuts(local, choice, slope, e_zz, x_qqq)
