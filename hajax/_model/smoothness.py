"""Refuse kinks that the solver is not told about, since their Dirac terms would be lost."""

from collections.abc import Collection, Sequence

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, Var

from hajax._model.economy import Economy
from hajax._results import ModelError

SWITCHES = {"max", "min", "clamp", "reduce_max", "reduce_min", "lt", "le", "gt", "ge", "floor"}
KINKS = SWITCHES | {"abs", "sign", "ceil", "round", "rem", "sort"}


def check_smooth(economy: Economy) -> None:
    layout = economy.layout
    arguments = layout.individual, layout.states, layout.inputs, layout.expected, layout.chains
    shapes = [jax.ShapeDtypeStruct((len(names),), float) for names in arguments]
    # A switch on an exogenous state or a parameter is no kink: shocks do not move it.
    if applied(SWITCHES, jax.make_jaxpr(economy.household)(*shapes).jaxpr, [True] * 4 + [False]):
        raise ModelError(
            "`household` takes a maximum, a minimum or a comparison of its variables. The "
            "solver cannot see such a kink, and its results would be wrong. Write it with "
            "`hajax.complementary`: y = max(f, 0) is `complementary(x.y, x.y - f)`. A guard "
            "that keeps consumption positive is not needed."
        )


def applied(operations: Collection[str], jaxpr: Jaxpr, moving_inputs: Sequence[bool]) -> list[str]:
    """Those that act on a moving input. Functions with their own derivative are trusted."""
    found: list[str] = []

    def moving_outputs(jaxpr: Jaxpr, moving_inputs: Sequence[bool]) -> list[bool]:
        moving = {var for var, moves in zip(jaxpr.invars, moving_inputs, strict=True) if moves}
        for equation in jaxpr.eqns:
            inputs = [isinstance(var, Var) and var in moving for var in equation.invars]
            if not any(inputs):
                continue
            if equation.primitive.name in operations:
                found.append(equation.primitive.name)
            inner, outputs = equation.params.get("jaxpr"), [True] * len(equation.outvars)
            if isinstance(inner, ClosedJaxpr) and len(inner.jaxpr.invars) == len(inputs):
                outputs = moving_outputs(inner.jaxpr, inputs)
            moving |= {var for var, moves in zip(equation.outvars, outputs, strict=True) if moves}
        return [isinstance(var, Var) and var in moving for var in jaxpr.outvars]

    moving_outputs(jaxpr, moving_inputs)
    return found
