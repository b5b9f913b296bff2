"""A population's policies and distribution along a path, term by term of the expansion."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._agents.derivatives import Derivatives
from hajax._agents.foreseen import foresee, go_forward
from hajax._agents.households import share
from hajax._agents.linearised import Local
from hajax._agents.recursions import Foreseen, Recursions
from hajax._agents.terms import Pairs
from hajax._compilation.stages import piece
from hajax._model.layout import BlockLayout
from hajax._numerics.pointwise import weigh


class FirstOrderTerms(NamedTuple):
    """To first order, the change in what households see, choose and expect at each date."""

    inputs: Float[Array, "dates inputs"]
    policy: Float[Array, "dates points n_x"]
    following: Float[Array, "dates points n_f"]  # next period's functions, as expected now


class Change(NamedTuple):
    """Terms of the expansion around the steady state, which add up."""

    policy: Float[Array, "dates points n_x"]
    shift: Float[Array, "dates points width"]  # mass times the mean displacement, and new mass
    spread: Float[Array, "dates points n_z n_z"]  # mass times half its mean square
    total: Float[Array, "dates n_e n_x"]  # the part of each exogenous state, as in `counted`
    first: FirstOrderTerms | None = None

    def plus(self, other: "Change", factor: float = 1.0) -> "Change":
        """Add terms of the second order, which leave `first` as it is."""
        terms = jax.tree.map(lambda a, b: a + factor * b, self[:-1], other[:-1])
        return Change(*terms)._replace(first=self.first)

    def convolved(self, drive: Float[Array, " dates"]) -> "Change":
        """Sum self[t - s] * drive[s] over s <= t."""
        n = len(drive)
        spectrum = jnp.fft.rfft(drive, 2 * n)

        def convolve(values: Array) -> Array:
            product = weigh(spectrum, jnp.fft.rfft(values, 2 * n, axis=0))
            return jnp.fft.irfft(product, 2 * n, axis=0)[:n]

        return jax.tree.map(convolve, self)


def counted(layout: BlockLayout, x: Float[Array, "points n_x"]) -> Float[Array, "points n_x"]:
    """Give what a unit of weight adds to each variable's total. The share's row gives the mass."""
    if (own := share(layout, x)) is None:
        return x
    assert layout.branching
    return weigh(own, jnp.where(np.array(layout.individual) == layout.branching.share, 1, x))


def _counting(local: Local, x: Float[Array, "points n_x"]) -> Array:
    """Append, for a population with branches, the rows that a change `x` adds to totals."""
    if local.layout.branching is None:
        return x
    return jnp.hstack([x, jax.jvp(functools.partial(counted, local.layout), (local.x,), (x,))[1]])


def with_totals(local: Local) -> Local:
    """Append those rows to the steady state and its derivatives. They are the last n_x."""
    if local.layout.branching is None:
        return local
    by_q = jax.vmap(functools.partial(_counting, local), -1, -1)(local.by_q)
    x = jnp.hstack([local.x, counted(local.layout, local.x)])
    return dataclasses.replace(local, x=x, by_q=by_q)


def _with_curved_totals(local: Local, hessian: Derivatives) -> Derivatives:
    if local.layout.branching is None:
        return hessian

    def second(x_a: Array, x_b: Array, x_ab: Array) -> Array:
        def first(x: Array, x_a: Array) -> Array:
            return _counting(dataclasses.replace(local, x=x), x_a)

        return jax.jvp(first, (local.x, x_a), (x_b, x_ab))[1]

    by_pair = jax.vmap(jax.vmap(second, (None, 2, 2), 2), (2, None, 2), 2)
    return hessian._replace(higher=(by_pair(local.by_q, local.by_q, *hessian.higher),))


def _by_exogenous(local: Local, u: Float[Array, "points rows *k"]) -> Float[Array, "n_e n_x *k"]:
    return local.space.sum_by_exogenous(u[:, u.shape[1] - len(local.layout.individual) :])


def dateless_change(local: Local, x: Float[Array, "points n_x"], m: Array | None = None) -> Change:
    """Give the terms, without dates, of one change in policies and one displacement."""
    m = jnp.zeros((len(x), local.width)) if m is None else m
    u = with_totals(local).forward.integrand(m, _counting(local, x))
    return Change(x, m, jnp.zeros(()), _by_exogenous(local, u))


def policy_path(local: Local, inputs: Float[Array, "dates inputs"]) -> Array:
    """Apply (15) at each date, for inputs that are back at rest after the last."""

    def earlier(expected: Array, now: Float[Array, " inputs"]) -> tuple[Array, Array]:
        return local.backward.step(expected, local.by_input @ now)

    return jax.lax.scan(earlier, jnp.zeros_like(local.size), inputs, reverse=True)[1]


@piece
def linear_change(
    local: Local, inputs: Float[Array, "longer inputs"], m: Array | float, dates: int
) -> Change:
    """Follow the first-order response to a path of inputs, from the displacement `m`."""

    def later(m: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
        following, u = forward.step(m, _counting(local, x))
        return following, (m, _by_exogenous(local, u))

    x, forward = policy_path(local, inputs), with_totals(local).forward
    shift, total = jax.lax.scan(later, m + jnp.zeros((len(local.x), local.width)), x[:dates])[1]
    first = FirstOrderTerms(inputs[:dates], x[:dates], jax.vmap(local.ahead)(x[1 : dates + 1]))
    return Change(
        x[:dates], shift, jnp.zeros((*shift.shape[:2], local.n_z, local.n_z)), total, first
    )


@piece
def curved_change(
    local: Local,
    hessian: Derivatives,
    pairs: Pairs,
    inputs: tuple[Float[Array, "longer inputs directions"], Float[Array, "longer inputs pairs"]],
    m: Float[Array, "points n_z directions"],
    drive: Float[Array, "dates pairs"],
) -> Change:
    """Sum the curvature for these pairs over dates with `drive`, given both orders' `inputs`."""
    n_x, hessian, local = local.x.shape[1], _with_curved_totals(local, hessian), with_totals(local)
    recursions = Recursions(local, hessian, pairs, tuple(range(local.x.shape[1])))
    no_sums = jnp.zeros((len(drive), len(pairs), 0))
    kept = foresee(recursions, inputs, no_sums, jnp.ones(1, bool)).kept
    choose, move = recursions.choosing(recursions.rows), recursions.moving()

    def later(moments: tuple, now: Foreseen, _: None) -> tuple[tuple, tuple[Change, Array]]:
        following, (u,), _sources = move(moments, policies := choose(now)[0])
        B, C = moments[1]
        change = Change(policies[2, 0][:, :n_x], B, C, _by_exogenous(local, u))
        return following, (change, jnp.zeros(()))

    start, no_dates = recursions.start(((m,),)), np.zeros(0, int)
    kernels = go_forward(recursions, kept, later, start, None, no_dates, ())[1]
    return jax.tree.map(lambda v: v.sum(axis=0), jax.vmap(Change.convolved, -1)(kernels, drive))
