"""The slopes of the aggregate equations in the aggregates' paths, with households responding.

Households meet only through totals, so the cost is linear in the number of points.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax.small_noise._problem import Problem
from hajax.small_noise._rule import Rule, ageing, lead_rows, with_states

_BLOCK = 12  # dates that share one large product of matrices


def jacobian(
    problem: Problem,
    rule: Rule,
    lasting: Float[Array, "points own own"],
    slopes: Float[Array, "dates common arguments"],
) -> Float[Array, "dates*common dates*common"]:
    wiring, (dates, m, _) = problem.wiring, slopes.shape
    if unknowns := wiring.prices.unknowns if len(wiring.totals) else []:
        prices = rule.prices[..., [read for read, _, _ in unknowns]]
        totals = _totals(problem, rule, prices.at[-1].set(lasting @ prices[-1]))
        columns = [jnp.zeros(totals.shape[:-1])] * m
        for k, (_, variable, shift) in enumerate(unknowns):
            columns[variable] = columns[variable] + _by_date_of_variable(totals[..., k], shift)
        by_variable = jnp.stack(columns, axis=-1).reshape(dates, len(wiring.totals), -1)
        matrix = (slopes[..., len(wiring.aggregates) :] @ by_variable).reshape(dates, m, dates, m)
    else:
        matrix = jnp.zeros((dates, m, dates, m))
    if direct := wiring.aggregates.unknowns:
        reads, variables, shifts = np.array(direct).T
        today = np.arange(dates)[:, None]
        values = slopes[..., reads].mT * (today + shifts >= 0)[..., None]
        matrix = matrix.at[today, :, np.clip(today + shifts, 0, dates - 1), variables].add(values)
    return matrix.reshape(dates * m, dates * m)


def _by_date_of_variable(by_reading: Float[Array, "*axes dates"], shift: int) -> Array:
    moved = jax.lax.pad(by_reading, 0.0, [(0, 0, 0)] * 2 + [(shift, -shift, 0)])
    if shift > 0:  # the last date stands for the one after it too
        return moved + by_reading * (np.arange(moved.shape[-1]) == moved.shape[-1] - 1)
    return moved


def _totals(
    problem: Problem, rule: Rule, prices: Float[Array, "dates points own prices"]
) -> Float[Array, "dates totals dates prices"]:
    """The response of each total at each date to each price that is read at each date."""
    economy, picked = problem.economy, problem.wiring.totals.matrix
    kept, rows, moves = economy.motion().own.kept, lead_rows(economy), ageing(economy, rule.slope)
    weights = problem.weights[:, None, None]

    def step(built: Array, today: tuple) -> tuple[Array, tuple]:
        # `built` holds the states that news of today's leads of `a` has built up since date 0.
        slope, move, news, price = today
        seen = weights * (picked @ with_states(slope))
        now = seen @ built @ rows + weights * picked[:, : rows.shape[1]]
        left = move @ built @ rows + kept
        return left @ news, (seen, left @ price, now @ news, (now @ price).sum(axis=0))

    start = jnp.zeros((len(weights), len(kept), len(rows)))
    _, (seen, left, early, same) = jax.lax.scan(step, start, (rule.slope, moves, rule.news, prices))
    after = _causal_sum(seen, moves, left)
    before = _causal_sum((rows @ prices).mT, (rows @ rule.news).mT, early.mT).transpose(2, 3, 0, 1)
    return after + before + same[:, :, None] * jnp.eye(len(same))[:, None, :, None]


def _causal_sum(
    out: Float[Array, "dates points rows k"],
    move: Float[Array, "dates points k k"],
    into: Float[Array, "dates points k columns"],
) -> Float[Array, "dates rows dates columns"]:
    """For t > s, entry (t, s) sums out[t] move[t - 1] ... move[s + 1] into[s] over points."""
    (dates, points, rows, k), columns = out.shape, into.shape[-1]
    blocks = -(-dates // _BLOCK)
    width = _BLOCK * columns

    def in_blocks(values: Array) -> Array:
        padded = jnp.pad(values, [(0, blocks * _BLOCK - dates)] + [(0, 0)] * 3)
        return padded.reshape(blocks, _BLOCK, *values.shape[1:])

    def date(carried: Array, today: tuple) -> tuple[Array, tuple]:
        # The first k columns are the product of the moves since the block began.
        j, out, move, into = today
        seen = out @ carried[..., :k], jnp.einsum("prk,pkc->rc", out, carried[..., k:])
        return jax.lax.dynamic_update_slice_in_dim(move @ carried, into, k + j * columns, 2), seen

    def block(earlier: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        b, *rest = inputs
        start = jnp.broadcast_to(jnp.eye(k, k + width), (points, k, k + width))
        carried, (seen, within) = jax.lax.scan(date, start, (jnp.arange(_BLOCK), *rest))
        result = jnp.einsum("tprk,pkc->trc", seen, earlier)
        earlier = carried[..., :k] @ earlier
        return (
            jax.lax.dynamic_update_slice_in_dim(earlier, carried[..., k:], b * width, 2),
            jax.lax.dynamic_update_slice_in_dim(result, within, b * width, 2),
        )

    inputs = jnp.arange(blocks), *map(in_blocks, (out, move, into))
    _, result = jax.lax.scan(block, jnp.zeros((points, k, blocks * width)), inputs)
    return result.reshape(blocks * _BLOCK, rows, blocks * _BLOCK, columns)[:dates, :, :dates]
