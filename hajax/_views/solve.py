"""All stages in one call."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any, Literal, overload

import jax
import lineax as lx
import numpy as np

from hajax._compilation.stages import ahead
from hajax._equilibrium.steady import prepare_steady_state
from hajax._features.error.verdict import AccuracyWarning, doubt, refusal, search_refusal
from hajax._features.first_order import solve_linear
from hajax._model.memory import check_memory
from hajax._model.model import Model
from hajax._numerics.dense import check_solver
from hajax._perturbation.second_order import solve_quadratic
from hajax._perturbation.validity import require_expansion
from hajax._precision import is_traced
from hajax._results import (
    RESULTS,
    AnyOutcome,
    ModelError,
    Outcome,
    SolveError,
    Unsolved,
    finish,
    restate,
)
from hajax._views.first_order import FirstOrder, check_order
from hajax._views.first_stage import check_horizon, first_order, fits
from hajax._views.second_order import SecondOrder, second_order
from hajax._views.steady import Checked, SteadyState
from hajax._views.third_order import ThirdOrder, third_order

_LONGER = 2, 4  # times the default horizon


@overload
def solve(
    model: Model,
    *,
    order: Literal[2] | None = None,
    horizon: int | None = None,
    throw: bool = True,
    check: bool = True,
    linear_solver: lx.AbstractLinearSolver | None = None,
    start: Outcome | None = None,
) -> SecondOrder: ...
@overload
def solve(
    model: Model,
    *,
    order: Literal[3],
    horizon: int | None = None,
    throw: bool = True,
    check: bool = True,
    linear_solver: lx.AbstractLinearSolver | None = None,
    start: Outcome | None = None,
) -> ThirdOrder: ...
@overload
def solve(
    model: Model,
    *,
    order: int,
    horizon: int | None = None,
    throw: bool = True,
    check: bool = True,
    linear_solver: lx.AbstractLinearSolver | None = None,
    start: Outcome | None = None,
) -> FirstOrder: ...
def solve(
    model: Model,
    *,
    order: int | None = None,
    horizon: int | None = None,
    throw: bool = True,
    check: bool = True,
    linear_solver: lx.AbstractLinearSolver | None = None,
    start: Outcome | None = None,
) -> FirstOrder:
    """Run `steady_state` and then each order up to `order`, at most 3, and check the result.

    The default `order` is 2, or 1 for a model that has a `portfolio` or is `Inattentive`. The
    default `horizon` is the model's. If that proves too short, twice and four times as much are
    tried, except under `jit` and `vmap`, where shapes are fixed.

    The check solves once more on other grid points, which gives `sol.error`. It issues an
    `AccuracyWarning` if a first order may be 1% off, or a higher term that matters 10% off,
    and fails with `grid_too_coarse` if the result means nothing. `check=False` skips it, as do
    `jit`, `vmap` and `grad`.

    `linear_solver` is a lineax solver for the aggregate system, as in `first_order`. `start` is
    a nearby solution, as in `steady_state`.

    A failure raises `SolveError` or `ModelError`. With `throw=False` it sets `ok` and `result`
    instead, and every number that it affects is NaN.
    """
    try:
        stages = Stages(model, order, horizon, throw, check, linear_solver, start)
    except ModelError as error:
        return Unsolved.because(error, throw)
    solution = stages.run()
    if text := stages.doubt(solution):
        more = "`sol.error` has every estimate, and `check=False` skips this check."
        warnings.warn(f"{text} {more}", AccuracyWarning, stacklevel=2)
    return solution


class Stages:
    """One solve. A model that is faulty or too large is refused here, before any work."""

    def __init__(
        self,
        model: Model,
        order: int | None,
        horizon: int | None,
        throw: bool,
        check: bool,
        solver: lx.AbstractLinearSolver | None = None,
        start: Outcome | None = None,
    ):
        if order is not None:
            check_order(order)
        self.model, self.solver = Checked.of(model), check_solver(solver)
        self.start = self.model.start(start)
        self.throw, self.check, layout = throw, check, self.model.economy.layout
        self.order, self.horizons = order or layout.highest_order, [check_horizon(horizon, model)]
        if self.order > 1:
            layout.require_foresight("The second order")
        check_memory(layout, self.order, self.horizons[0])
        for factor in _LONGER if horizon is None else ():
            try:
                check_memory(layout, self.order, factor * self.horizons[0])
            except ModelError:
                break
            self.horizons.append(factor * self.horizons[0])

    def stage(self, name: str, work: Callable[[], AnyOutcome]) -> AnyOutcome:
        """Do one stage's work. The command overrides this to show its progress."""
        return work()

    def run(self) -> FirstOrder:
        steady = self.stage("Steady state", self._steady_state)
        for horizon in self.horizons[:-1]:
            try:
                solution = self.attempt(steady, horizon)
            except (ModelError, SolveError) as error:
                if error.result != RESULTS.horizon_too_short:
                    raise
                continue
            with contextlib.suppress(jax.errors.TracerBoolConversionError):
                if solution.result == RESULTS.horizon_too_short:
                    continue
            return solution
        return self.attempt(steady, self.horizons[-1])

    def attempt(self, steady: SteadyState, horizon: int) -> FirstOrder:
        """Solve to the full order at one horizon."""
        first = self.stage(
            "First order",
            lambda: self._failure(
                first_order(steady, horizon=horizon, throw=False, linear_solver=self.solver)
            ),
        )
        solution = first
        if self.order > 1:
            solution = self.stage(
                "Second order", lambda: self._failure(second_order(first, throw=False), first)
            )
        if self.order > 2:
            solution = self.stage("Third order", lambda: self._third_order(solution))
        if not (self._checks(solution) and solution.ok and self.model.economy.layout.blocks):
            return solution
        return self.stage("Error estimate", lambda: self._judged(solution))

    def doubt(self, solution: FirstOrder) -> str | None:
        """Give the warning that the check gives, if any."""
        return doubt(solution._solved) if self._checks(solution) and solution.ok else None

    def _third_order(self, second: Any) -> FirstOrder:
        if self.throw and not is_traced(second):  # this refusal need not wait for the solver
            require_expansion(second._status, second._linear, 3).raise_on_failure()
        return self._failure(third_order(second, throw=False), second)

    def _steady_state(self) -> SteadyState:
        model = self.model.raising(self.throw)
        self._compile_ahead()
        steady = model.steady_state(start=self.start)
        failed = self._checks(steady) and not steady.ok
        return self._finish(
            steady, search_refusal(model.economy, steady._status) if failed else None
        )

    def _compile_ahead(self) -> None:
        """Trace the later stages now, while other threads compile the earlier ones."""
        layout, horizon = self.model.economy.layout, self.horizons[0]
        if not (steady := prepare_steady_state(self.model.economy)) or not fits(layout, horizon):
            return
        first = ahead(solve_linear, steady, horizon, self.solver)
        if first and self.order > 1 and layout.highest_order > 1 and layout.shocks:
            ahead(solve_quadratic, first.linear, np.array(False))

    def _failure(self, solution: FirstOrder, earlier: FirstOrder | None = None) -> FirstOrder:
        """Raise or flag a failure that is new in this stage, under its true cause."""
        if isinstance(solution, Unsolved):
            return solution.pass_on(self.throw)
        is_new = self._checks(solution) and not solution.ok and (earlier is None or earlier.ok)
        return self._judged(solution) if is_new else finish(solution, self.throw)

    def _judged(self, solution: FirstOrder) -> FirstOrder:
        last = solution.horizon == self.horizons[-1]
        return self._finish(solution, refusal(solution._solved, solution._status, last))

    def _finish(self, outcome: AnyOutcome, refused: str | None) -> AnyOutcome:
        if refused is None:
            return finish(outcome, self.throw)
        if self.throw:
            raise SolveError(refused, RESULTS.grid_too_coarse)
        return restate(outcome, outcome._status.blame(True, RESULTS.grid_too_coarse))

    def _checks(self, outcome: object) -> bool:
        return self.check and not isinstance(outcome, Unsolved) and not is_traced(outcome)
