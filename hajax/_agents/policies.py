"""Stationary policies: backward iteration gets close, and Newton's method finishes."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hajax._agents.cuts import recut
from hajax._agents.endogenous import endogenous_grid_step, is_inverted, to_invert
from hajax._agents.envelope import uphill
from hajax._agents.households import Households, Policy
from hajax._agents.own_step import own_sweeps
from hajax._agents.patient import Date, monotone_expectation, patient_step
from hajax._agents.siblings import Gain
from hajax._agents.signs import Signs, damped, vanished
from hajax._agents.steps import Backward
from hajax._compilation.stages import piece
from hajax._numerics.loops import in_stretches
from hajax._numerics.pointwise import select
from hajax._numerics.trees import choose

SETTLED = 1e-8  # a Newton step this small leaves a far smaller error
_LINEAR_TOLERANCES = 1e-5, 3e-2  # a step is solved for no better than Newton's method can use
# The residual that a step may leave: as a share of the step that ends the iteration, and always.
_NEGLIGIBLE, _ROUND_OFF = 1e-5, 1e-12
_NEWTON_STEPS, _CUTTING_STEPS = 20, 12
# Before each round of Newton's method. The endogenous grid method gets close sooner.
_SWEEPS, _ENDOGENOUS_SWEEPS = (0, 40, 300, 360, 1500, 2400), (0, 20, 300, 360, 1500, 2400)
_PATIENT = False, False, True, False, True, False  # these resume from where the last of them ended
_CHEAPER = 5  # a model's own step may be taken this many times as often
_FOR_EACH_AGE = 6, 2  # the most sweeps of a finite life, if they are patient and if not
_AT_EACH_AGE, _NEAR = (3, 40), 1e-4  # sweeps, the most Newton steps, and the step that ends them
ROUNDS = len(_SWEEPS) - 1


class Iterate(NamedTuple):
    x: Policy
    step: Policy  # the last one
    size: Float[Array, ""]  # of that step, if it was Newton's
    steps: Int[Array, ""]  # of Newton's method; sweeps count up to zero
    swept: Policy  # where they ended
    inverted: Policy  # as in `endogenous_grid_step`
    patient: Bool[Array, ""]  # whether sweeps are those of `patient_step`
    date: Date
    last: Policy  # the last x that was finite
    gain: Gain  # of the last linearisation, as is the next
    by_expected: Float[Array, "points n_x n_f"]


def _if_finite(x: Policy, otherwise: Policy) -> Policy:
    return jnp.where(jnp.isfinite(x).all(), x, otherwise)


class _Linearised(NamedTuple):
    """F around a policy, solved for x."""

    x: Policy
    direct: Policy  # the change that solves it at fixed expectations
    gain: Gain
    backward: Backward


def _linearised(
    households: Households, signs: Signs, at: Iterate, following: Policy | None = None
) -> tuple[_Linearised, Policy]:
    """Linearise for whatever comes next. All kinds of step share this code, to compile it once.

    By default next period's policy is the iterate itself.
    """
    at = at._replace(x=households.completed(at.x))
    following = at.x if following is None else following
    sweeping, x, inverted = at.steps < 0, at.x, at.inverted
    before = at.date.following
    if households.layout.stages:
        following = jnp.where(sweeping, _with_sound_odds(households, following), following)
        before = _with_sound_odds(households, before)
    patient, endogenous = sweeping & at.patient, jnp.array(False)
    if len(households.space.grids) == 1 and households.step is None:
        endogenous = sweeping & ~patient
        x, inverted = jax.lax.cond(
            endogenous,
            lambda: endogenous_grid_step(households, at.x, following, at.inverted, signs),
            lambda: (at.x, at.inverted),
        )
    if households.layout.stages:  # off the grid, an alternative that looks ahead has no slope
        inside = jnp.clip(households.chosen(x), *households.space.ends)
        x = jnp.where(sweeping & ~patient, x.at[:, : inside.shape[1]].set(inside), x)
    motion = households.motion(x)
    expected = motion.expect(households.looked_ahead(following))

    def if_inverted() -> tuple[Array, Array]:
        # With the choice in hand, a step at fixed expectations imposes the constraints.
        if households.layout.branching is None or len(households.space.grids) > 1:
            return expected, jnp.zeros((*expected.shape, len(households.space.grids)))
        # Some alternatives have no endogenous grid, as when all who adjust make one choice.
        slope = households.space.expected_slope(households.looked_ahead(following), x[:, :1])
        return expected, jnp.where(is_inverted(households, inverted)[:, None, None], 0, slope)

    expected, slope = jax.lax.switch(
        endogenous + 2 * patient,
        [
            lambda: (expected, households.slope(at.x, at.step, following)),
            if_inverted,
            lambda: monotone_expectation(households, x, before),
        ],
    )
    residual, gain, backward = households.linearise_at(x, motion, expected, slope)
    direct = households.siblings.change(gain, residual)
    if households.layout.objective_row is not None:
        direct = uphill(households, x, direct, ~sweeping * at.step, backward, slope)
    return _Linearised(x, direct, gain, backward), inverted


def _with_sound_odds(households: Households, x: Policy) -> Policy:
    """Expect nothing from a branch whose probability is negative, as after a poor guess."""
    share, mean = households.mass(x, jnp.ones(len(x))), households.space.over_siblings
    factor = jnp.where(share > 0, mean(share) / mean(jnp.maximum(share, 0)), 0)
    return x.at[:, np.array(households.layout.expected_rows, int)].multiply(factor[:, None])


@piece
def _induction(households: Households, signs: Signs, guess: Policy) -> Policy:
    """Solve each age of a finite life from the one after it, nearly."""
    age, (sweeps, most) = households.space.age, _AT_EACH_AGE
    assert age is not None

    def younger(following: Policy, now: Float[Array, ""]) -> tuple[Policy, Policy]:
        cohort = dataclasses.replace(households, space=households.space.cohort(now))

        def improve(at: Iterate) -> Iterate:
            found, inverted = _linearised(cohort, signs, at, following)
            x = damped(found.x, found.direct, signs)
            x = jnp.where(jnp.isfinite(x).all(axis=1, keepdims=True), x, at.x)
            size = (jnp.abs(x - at.x) / cohort.step_unit(x)).max()
            return at._replace(
                x=x, step=x - found.x, size=size, steps=at.steps + 1, inverted=inverted
            )

        def unfinished(at: Iterate) -> Bool[Array, ""]:
            return (at.steps < 0) | ((at.size > _NEAR) & (at.steps < most))

        start = _begin(cohort, following, jnp.zeros_like(following))
        start = start._replace(steps=jnp.array(-sweeps), inverted=to_invert(cohort, following))
        return (cohort.completed(jax.lax.while_loop(unfinished, improve, start).x),) * 2

    oldest = in_stretches(guess, len(age.values))[-1]
    return jax.lax.scan(younger, oldest, age.values, reverse=True)[1].reshape(guess.shape)


def _begin(households: Households, start: Policy, moved: Policy) -> Iterate:
    layout, siblings = households.layout, households.siblings
    equations = start.shape[1] + len(layout.constraints)
    widths = equations + siblings.width, siblings.count * len(layout.expected)
    gains = (jnp.zeros((*start.shape, width)) for width in widths)
    unmoved = start, moved, jnp.array(jnp.inf), jnp.array(0), start, start, jnp.array(False)
    return Iterate(*unmoved, Date.before(start), start, *gains)


@piece
def _swept(
    households: Households, signs: Signs, start: Iterate
) -> tuple[Iterate, _Linearised, Policy]:
    """Do the sweeps that are due, then linearise for a Newton step, and give that step's unit.

    A sweep goes back one period: it is a Newton step that leaves next period's policy fixed.
    """
    if households.step is not None:
        due = jnp.where(start.patient, 0, jnp.maximum(-start.steps, 0))
        x = own_sweeps(households, start.x, _CHEAPER * due)
        start = start._replace(
            x=x, swept=jnp.where(due > 0, x, start.swept), steps=start.steps + due
        )
    traced_once = jax.jit(lambda at: _linearised(households, signs, at))

    def sweep(carry: tuple[Iterate, _Linearised, Array]) -> tuple[Iterate, _Linearised, Array]:
        at, (found, inverted) = carry[0], traced_once(carry[0])

        def hasty() -> Iterate:
            x = damped(found.x, found.direct, signs)
            return at._replace(x=x, step=x - at.x, steps=at.steps + 1, swept=x, inverted=inverted)

        def patient() -> Iterate:
            x, step, date, done = patient_step(
                households, signs, at.date, at.x, at.step, found.direct
            )
            steps = jnp.where(done, 0, at.steps + 1)
            x, step = choose(steps < 0, (x, step), (date.following, jnp.zeros_like(x)))
            return at._replace(x=x, step=step, steps=steps, swept=x, date=date)

        swept = jax.lax.cond(at.patient, patient, hasty)
        due = (at.steps < 0) & ~jnp.isnan(at.x).any()
        return choose(due, swept._replace(last=_if_finite(swept.x, at.last)), at), found, due

    nothing = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(start)[0])
    end, found, _ = jax.lax.while_loop(lambda c: c[2], sweep, (start, nothing, jnp.array(True)))
    return end, found, households.step_unit(found.x)


@piece
def _newton_step(
    signs: Signs, floor: Float[Array, ""], old: Iterate, found: _Linearised, unit: Policy
) -> Iterate:
    x, direct, gain, backward = found
    tolerance = jnp.clip(jnp.linalg.norm(direct / unit), *_LINEAR_TOLERANCES)
    step = backward.stationary(direct, select(unit, backward.ahead), tolerance, floor)
    new, size = damped(x, step, signs), jnp.linalg.norm(step / unit)
    moved = old._replace(x=new, step=new - old.x, size=size, steps=old.steps + 1)
    return moved._replace(
        last=_if_finite(new, old.last), gain=gain, by_expected=backward.by_expected
    )


def solve_policies(
    households: Households,
    start: Policy,
    moved: Policy,
    signs: Signs,
    rounds: tuple[Int[Array, ""], Int[Array, ""]],
    tolerance: Float[Array, ""],
) -> Iterate:
    """Iterate until a Newton step is below `tolerance`. If none is, `x` is NaN.

    `moved` is the step that led to `start`. `rounds` are the first and the last to try, where
    round 0 has no sweeps.
    """
    layout, floor = households.layout, jnp.maximum(_NEGLIGIBLE * tolerance, _ROUND_OFF)
    sweeps = jnp.array(_SWEEPS if len(layout.states) > 1 else _ENDOGENOUS_SWEEPS)
    # Only the endogenous grid compares roots, so after a discrete choice it has two turns first.
    patience = _PATIENT if layout.objective_row is None else (False, *_PATIENT[:-1])
    if layout.branching and layout.branching.is_finite:
        sweeps = jnp.minimum(sweeps, layout.ages * jnp.where(jnp.array(patience), *_FOR_EACH_AGE))

    def begun(at: Iterate, round_: Array) -> Iterate:
        patient = jnp.array(patience)[round_]
        x, step = jnp.where(patient, at.date.following, at.swept), (round_ == 0) * moved
        if layout.densities:  # a sweep takes the same nodes all along a grid
            x = jnp.where(round_ > 0, households.nodes.reset(x), x)
        inverted = to_invert(households, x)
        return at._replace(
            x=x, step=step, steps=-sweeps[round_], inverted=inverted, patient=patient
        )

    def induced(at: Iterate) -> Iterate:
        x = _induction(households, signs, at.x)
        return at._replace(x=x, steps=jnp.zeros_like(at.steps))

    def advance(carry: tuple[Iterate, Array, Array]) -> tuple[Iterate, Array, Array]:
        at, round_, is_active = carry
        # A member of a batch that is done still runs this, and NaN ends its inner loops at once.
        at = at._replace(x=jnp.where(is_active, at.x, jnp.nan))
        if (age := households.space.age) and age.is_finite:
            at = jax.lax.cond((round_ == 1) & (at.steps < 0), induced, lambda at: at, at)
        if layout.densities:
            is_due = (at.steps >= 0) & (at.steps < _CUTTING_STEPS)
            at = at._replace(x=jnp.where(is_due, recut(households, at.x, at.x), at.x))
        new = _newton_step(signs, floor, *_swept(households, signs, at))
        if layout.densities:  # the step after the sweeps has not placed the nodes
            new = new._replace(size=jnp.maximum(new.size, at.steps < 0))
        improving = (new.size > tolerance) & (new.steps < _NEWTON_STEPS)  # NaN ends a round too
        doubtful = (round_ == 1) & vanished(new.x, start, signs).any()
        again = ((~improving & ~(new.size <= tolerance)) | doubtful) & (round_ < rounds[1])
        return choose(again, begun(new, round_ + 1), new), round_ + again, improving | again

    first = begun(_begin(households, start, moved), rounds[0])
    going = (rounds[0] <= rounds[1]) & jnp.isfinite(start).all()
    end = jax.lax.while_loop(lambda c: c[2], advance, (first, rounds[0], going))[0]
    return end._replace(x=jnp.where(end.size <= tolerance, end.x, jnp.nan))
