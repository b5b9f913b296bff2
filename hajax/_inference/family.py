"""A model's solution as a function of some of its parameters."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, Float

from hajax._equilibrium.start import Start
from hajax._equilibrium.steady import start_at
from hajax._features.first_order import with_attention_of, with_shocks_of
from hajax._model.checks import in_float64
from hajax._model.layout import Layout
from hajax._model.memory import check_memory
from hajax._model.model import Model
from hajax._model.tracing import economy_of
from hajax._model.variation import check_variable, only_shocks_read, reach, rebuilt
from hajax._numerics.trees import Skeleton, choose
from hajax._results import RESULTS, Status, Unsolved
from hajax._views.first_order import FirstOrder
from hajax._views.first_stage import around, check_horizon, first_order
from hajax._views.second_order import second_order
from hajax._views.steady import Checked, SteadyState, steady_state
from hajax._views.third_order import third_order

Tree = TypeVar("Tree")
Values = Mapping[str, Float[Array, "..."]]


class Tried(NamedTuple):
    status: Status
    start: Start | None  # for the next member


class Family(eqx.Module):
    """If only shocks read the parameters, all members share one steady state and Jacobian.

    Otherwise each member with households is searched for from `start`.
    """

    model: Model
    shared: FirstOrder | None
    start: Start | None
    order: int = eqx.field(static=True)  # 0 is the steady state
    horizon: int = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    varies_attention: bool = eqx.field(static=True)

    def __init__(
        self, model: Model, names: Collection[str], order: int | None, horizon: int | None
    ):
        if order not in (None, 0, 1, 2, 3):
            raise ValueError(f"`order` must be 0 (the steady state), 1, 2 or 3, not {order!r}.")
        economy = Checked.of(model).economy
        check_variable(model, names)
        order = economy.layout.highest_order if order is None else order
        self.model, self.order, self.horizon = (
            in_float64(model),
            order,
            check_horizon(horizon, model),
        )
        self.layout, self.shared = economy.layout, None
        self.varies_attention = bool(self.layout.inattentive) and reach(
            self.model, names, ("attention",)
        )
        check_memory(self.layout, order, self.horizon)
        if order and only_shocks_read(self.model, names):
            first = first_order(steady_state(self.model, throw=False), horizon=horizon, throw=False)
            # A failure here may be the shocks' fault, and must not pass to every member.
            if not isinstance(first.ok, jax.core.Tracer) and first.ok:
                self.shared = first
        searches = self.shared is None and self.layout.blocks
        self.start = Start.from_guesses(economy) if searches else None

    def solve(self, values: Values) -> Any:
        """A failure is flagged, and only a fault that all members share raises."""
        model = rebuilt(self.model, values)
        solution: Any
        if self.shared is not None:
            solution = _with_shocks(self.shared, model, self.varies_attention)
        else:
            solution = Checked.of(model).steady_state(start=self.start)
            if self.order:
                solution = first_order(solution, horizon=self.horizon, throw=False)
        for higher in (second_order, third_order)[: max(self.order - 1, 0)]:
            solution = higher(solution, throw=False)
        return solution.pass_on(throw=True) if isinstance(solution, Unsolved) else solution

    def start_at(self, values: Values) -> Start | None:
        """Search for one member's steady state from the guesses, as a start for others."""
        if self.start is None:
            return None
        return self._start_after(steady_state(rebuilt(self.model, values), throw=False))

    def tried(self, solution: SteadyState | FirstOrder, status: Status | None = None) -> "Tried":
        """Record how a member fared, by default as its solution did."""
        return Tried(solution._status if status is None else status, self._start_after(solution))

    def _start_after(self, solution: SteadyState | FirstOrder) -> Start | None:
        """Give a member's steady state as the next start, or the last start if it has none."""
        steady = solution if isinstance(solution, SteadyState) else solution.steady
        if self.start is None:
            return None
        found = start_at(steady._steady)._replace(is_hasty=self.start.is_hasty)
        return choose(steady.ok, found, self.start)


def starting(tree: Tree, start: Start | None) -> Tree:
    """Give the family within a pytree another start."""

    def restarted(node: Any) -> Any:
        is_moved = start is not None and isinstance(node, Family)
        return eqx.tree_at(lambda family: family.start, node, start) if is_moved else node

    return jax.tree.map(restarted, tree, is_leaf=lambda node: isinstance(node, Family))


def _with_shocks(shared: FirstOrder, model: Model, varies_attention: bool) -> FirstOrder:
    solve = with_attention_of if varies_attention else with_shocks_of
    first = solve(shared._linear, economy_of(model))
    # An invalid parameter is the steady state's failure too.
    invalid = first.status.result == RESULTS.invalid_parameter
    status, skeleton = first.status.blame(~invalid, RESULTS.successful), Skeleton.split(model)[0]
    return around(SteadyState(status, shared.steady.steps, first.linear.steady, skeleton), first)
