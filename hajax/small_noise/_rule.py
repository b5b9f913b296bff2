"""Each household's linear rule along its path, given the aggregates.

In deviations, variables = slope states + a, and a = news E[leads of a'] + prices u - inverse r,
where u holds the aggregates that it reads and r is anything added to its equations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hajax._numerics.loops import lean_scan
from hajax._numerics.pointwise import inverse
from hajax.small_noise._economy import Economy
from hajax.small_noise._wiring import entries

_DOUBLINGS = 17  # reaches 130,000 periods ahead
_ATTEMPTS = 3


class Rule(NamedTuple):
    slope: Float[Array, "*dates points own states"]
    inverse: Float[Array, "*dates points own own"]
    news: Float[Array, "*dates points own leads"]
    prices: Float[Array, "*dates points own prices"]
    conditioning: Float[Array, "*dates"]  # of the matrix that was inverted, in any units


def with_states(slope: Float[Array, "*axes own states"]) -> Float[Array, "*axes entries states"]:
    """The response of a household's whole vector to its states."""
    n = slope.shape[-1]
    return jnp.concatenate([slope, jnp.broadcast_to(np.eye(n), (*slope.shape[:-2], n, n))], -2)


def ageing(
    economy: Economy, slope: Float[Array, "*axes own states"]
) -> Float[Array, "*axes states states"]:
    """The response of its next states to its states."""
    motion = economy.motion().own
    return motion.carry + motion.kept @ slope


def lead_rows(economy: Economy) -> Float[np.ndarray, "leads own"]:
    return economy.wiring.leads.matrix[:, : len(economy.wiring.own.variables)]


def find_rule(
    economy: Economy,
    at: Float[Array, "dates points arguments"],
    last_slope: Float[Array, "points own states"],
    lasts: bool,
) -> Rule:
    """After the last date, variables move by `last_slope` times the states' move.

    If that slope `lasts`, the last date's rule is like any other, and its `a` holds for ever.
    """

    def step(later: Array, today: tuple[Array, Array]) -> tuple[Array, Rule]:
        rule = _step_back(economy, _slopes(economy, today[0]), later, today[1])
        return rule.slope, rule

    closes = (np.arange(len(at)) == len(at) - 1) & (not lasts)
    return lean_scan(step, last_slope, (at, closes.astype(float)), reverse=True)[1]


def _slopes(
    economy: Economy, at: Float[Array, "points arguments"]
) -> Float[Array, "points own arguments"]:
    return jax.vmap(jax.jacrev(economy.household))(at)


def _step_back(
    economy: Economy,
    slopes: Float[Array, "points own arguments"],
    later: Float[Array, "points own states"],
    closes: Float[Array, ""] | float = 0.0,
) -> Rule:
    wiring, motion = economy.wiring, economy.motion().own
    size = len(entries(wiring.own))
    cuts = [len(wiring.own.variables), size, size + len(wiring.leads)]
    in_variables, in_states, in_leads, in_prices = jnp.split(slopes, cuts, axis=-1)
    in_next_states = in_leads @ (wiring.leads.matrix @ with_states(later))
    held = closes * in_leads @ lead_rows(economy)
    matrix = in_variables + held + in_next_states @ motion.kept
    inverted = inverse(matrix)
    return Rule(
        -inverted @ (in_states - held @ later + in_next_states @ motion.carry),
        inverted,
        (closes - 1) * inverted @ in_leads,
        -inverted @ in_prices,
        jax.lax.stop_gradient(jnp.abs(inverted * matrix.mT).sum(axis=-1).max(initial=0)),
    )


def lasting_slope(
    economy: Economy, at: Float[Array, "points arguments"], scale: Float[Array, "points own"]
) -> Float[Array, "points own states"]:
    """The rule if these equations held for ever, by doubling the horizon.

    It starts from an arbitrary rule, since from zero a household would never repay its debts. An
    unlucky start passes near a singular matrix, so there are several. A last run refines the
    result, and carries the derivatives.
    """
    kept, rows = economy.motion().own.kept, lead_rows(economy)
    eye, slopes = np.eye(len(kept)), _slopes(economy, at)

    def double(span: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        # Over a span, gap = gain states + back gap' and states' = forth states + feed gap'.
        gain, back, forth, feed = span
        back, forth = _balanced(back, forth)
        loop = inverse(eye - feed @ gain)
        echo, through = back @ gain @ loop, feed @ back
        return (
            gain + echo @ forth,
            back @ back + echo @ through,
            forth @ loop @ forth,
            feed + forth @ loop @ through,
        ), None

    def run(economy: Economy, slopes: Array, start: Array) -> tuple[Array, Array]:
        rule = _step_back(economy, slopes, start)
        back = rule.news @ rows
        span = rule.slope - start, back, ageing(economy, rule.slope), kept @ back
        gain, back, forth, _ = lean_scan(double, span, length=_DOUBLINGS)[0]
        left = jnp.abs(back).sum(axis=(1, 2)) * jnp.abs(forth).sum(axis=(1, 2))
        return start + gain, (left < 1e-6) & jnp.isfinite(gain).all(axis=(1, 2))

    def attempt(best: Array, fresh: Array) -> tuple[Array, None]:
        slope, settled = run(*jax.lax.stop_gradient((economy, slopes)), best)
        return jnp.where(settled[:, None, None], slope, fresh), None

    arbitrary = np.random.default_rng(0).uniform(0.3, 0.7, (1 + _ATTEMPTS, 1, *kept.T.shape))
    of_states = jnp.where(kept.any(axis=1), scale @ kept.T, jnp.inf)
    starts = jax.lax.stop_gradient(scale[:, :, None] * arbitrary / of_states[:, None])
    return run(economy, slopes, jax.lax.scan(attempt, starts[0], starts[1:])[0])[0]


def _balanced(
    back: Float[Array, "points n n"], forth: Float[Array, "points k k"]
) -> tuple[Float[Array, "points n n"], Float[Array, "points k k"]]:
    """Of like sizes, so that their powers do not overflow. Only their product matters."""
    small, large = (jnp.abs(m).max(axis=(1, 2), initial=0, keepdims=True) for m in (back, forth))
    factor = jax.lax.stop_gradient(jnp.sqrt((large + 1e-100) / (small + 1e-100)))
    return back * factor, forth / factor
