"""How each household's rule bends in its own states, and what that adds to means."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hajax._numerics.loops import lean_scan
from hajax.small_noise._linear import Linear
from hajax.small_noise._rule import ageing, lead_rows, with_states

_DOUBLINGS = 12

Bends = Float[Array, "points own states states+directions"]


class Curvature(NamedTuple):
    """Second derivatives, in which directions are moves of the whole economy."""

    today: Bends
    spread: Float[Array, "dates points own"]  # from the states' covariance around each point
    innovations: Float[Array, "dates points own"]  # from that of the next date's own shocks


def own_curvature(
    linear: Linear,
    directions: Float[Array, "directions dates points arguments"],
    scatter: Float[Array, "points states states"],
) -> Curvature:
    """`scatter` is the covariance of the states around each point before date 0's shocks."""
    economy, rule = linear.problem.economy, linear.rule
    wiring, rows, noise = economy.wiring, lead_rows(economy), economy.noise().own
    moves, shocks, n = ageing(economy, rule.slope), noise @ noise.T, len(noise)

    def widen(covariance: Array, move: Array) -> tuple[Array, Array]:
        return move @ covariance @ move.mT + shocks, covariance

    def bend(at: Array, first: Array, second: Array) -> Array:
        def slope(at: Array) -> Array:
            return jax.jvp(economy.household, (at,), (first,))[1]

        return jax.jvp(slope, (at,), (second,))[1]

    bends = jax.vmap(jax.vmap(jax.vmap(bend, (None, None, 1), 1), (None, 1, None), 1))

    def step(later: Bends, today: tuple[Array, ...]) -> tuple[Bends, tuple[Array, Array]]:
        is_last, at, inverse, news, slope, next_slope, move, covariance, moved = today
        leads = wiring.leads.matrix @ with_states(next_slope) @ move
        prices = jnp.zeros((len(at), len(wiring.prices), n))
        own = jnp.concatenate([with_states(slope), leads, prices], axis=1)
        source = -_times(inverse, bends(at, own, jnp.concatenate([own, moved], axis=2)))
        later = jax.lax.cond(is_last, _lasting, lambda *_: later, source, news @ rows, move)
        now = source + _times(news, _pull_back(jnp.einsum("lv,pvij->plij", rows, later), move))
        means = (now[..., :n] * covariance[:, None]), later[..., :n] * shocks
        return now, (means[0].sum(axis=(2, 3)), means[1].sum(axis=(2, 3)))

    inputs = (
        jnp.arange(linear.dates) == linear.dates - 1,
        linear.at.own,
        rule.inverse,
        rule.news,
        rule.slope,
        jnp.concatenate([rule.slope[1:], rule.slope[-1:]]),
        moves,
        jax.lax.scan(widen, scatter + shocks, moves)[1],
        jnp.moveaxis(directions, 0, -1),
    )
    start = jnp.zeros((*rule.slope.shape[1:], n + len(directions)))
    today, means = lean_scan(step, start, inputs, reverse=True)
    return Curvature(today, *means)


def _times(matrix: Float[Array, "points rows own"], bends: Bends) -> Bends:
    return jnp.einsum("prv,pvij->prij", matrix, bends)


def _pull_back(bends: Bends, move: Float[Array, "points states states"]) -> Bends:
    """In today's states rather than the next date's."""
    n = move.shape[-1]
    bends = jnp.einsum("pvij,pik->pvkj", bends, move)
    return jnp.concatenate([jnp.einsum("pvij,pjk->pvik", bends[..., :n], move), bends[..., n:]], -1)


def _lasting(source: Bends, back: Float[Array, "points own own"], move: Array) -> Bends:
    """The curvature if the last date's equations held for ever."""

    def double(span: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        bends, back, move = span
        return (bends + _times(back, _pull_back(bends, move)), back @ back, move @ move), None

    return lean_scan(double, (source, back, move), length=_DOUBLINGS)[0][0]
