"""Run a JAX function on polynomials, to get its Taylor series in all variables at once.

`jax.experimental.jet` follows one direction, and nested derivatives grow exponentially with the
order. Here each operation costs at most `order` products of polynomials.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, jaxpr_as_fun
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from hajax._model.smoothness import KINKS
from hajax._results import ModelError
from hajax.symmetric._ring import Ring

_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "select_n", "convert_element_type"),
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "copy", "pad"),
    *("concatenate", "stack", "unstack", "split", "slice", "dynamic_slice", "gather"),
}
_POWERS = {"sqrt": 0.5, "rsqrt": -0.5, "square": 2.0}


class Moving(NamedTuple):
    """A value, and the terms by which it differs from that. Their constant is zero."""

    value: Float[Array, "*shape"]
    terms: Float[Array, "terms *shape"]


def taylor(
    function: Callable[..., Float[Array, " m"]], ring: Ring, arguments: Sequence[Array]
) -> Float[Array, "terms m"]:
    """`function` takes one number for each polynomial in `arguments`."""
    moving = [Moving(argument[0], argument.at[0].set(0)) for argument in arguments]
    (result,) = _run(jax.make_jaxpr(function)(*(m.value for m in moving)), ring, moving)
    terms = result.terms if isinstance(result, Moving) else jnp.zeros((ring.size, len(result)))
    return terms.at[0].set(_value(result))


def _value(operand: Any) -> Array:
    return operand.value if isinstance(operand, Moving) else operand


def _run(closed: ClosedJaxpr, ring: Ring, arguments: Sequence[Any]) -> list[Any]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(var: Any) -> Any:
        return var.val if isinstance(var, Literal) else known[var]

    for equation in jaxpr.eqns:
        sources = list(dict.fromkeys(v for v in equation.invars if not isinstance(v, Literal)))
        alone = jaxpr.replace(
            constvars=[], invars=sources, outvars=equation.outvars, eqns=[equation]
        )
        operation = jaxpr_as_fun(ClosedJaxpr(alone, []))
        operands = list(map(read, equation.invars))
        if not any(isinstance(operand, Moving) for operand in operands):
            results = operation(*map(read, sources))
        elif equation.primitive.name == "jit":
            results = _run(equation.params["jaxpr"], ring, operands)
        else:
            results = _apply(equation, operands, operation, list(map(read, sources)), ring)
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(
    equation: JaxprEqn, operands: list[Any], operation: Callable, sources: list[Any], ring: Ring
) -> list[Moving]:
    """`operation` takes `sources`: the operands without literals and repeats."""
    name, moving = equation.primitive.name, [s for s in sources if isinstance(s, Moving)]

    def of_moving(*values: Array) -> list[Array]:
        given = iter(values)
        return operation(*(next(given) if isinstance(s, Moving) else s for s in sources))

    point = [m.value for m in moving]
    values = of_moving(*point)
    if name in KINKS or not all(jnp.issubdtype(v.dtype, jnp.floating) for v in values):
        raise ModelError(
            f"An equation has a kink or a jump: it applies `{name}` to its variables. A Taylor "
            "series cannot see one. Use a smooth function or a penalty, or use `hajax.solve`."
        )
    if (terms := _elementary(equation, operands, values[0], ring)) is not None:
        return [Moving(values[0], terms)]
    if name not in _LINEAR | {"mul", "div", "dot_general"}:
        return list(map(Moving, values, _by_derivatives(of_moving, moving, ring)))
    linear = jax.vmap(lambda *t: jax.jvp(of_moving, point, list(t))[1])(*(m.terms for m in moving))
    if name not in _LINEAR and all(isinstance(operand, Moving) for operand in operands):
        linear[0] += ring.product(
            operands[0].terms,
            operands[1].terms,
            (1, 1),
            lambda a, b: equation.primitive.bind(a, b, **equation.params),
        )
    return list(map(Moving, values, linear))


def _elementary(equation: JaxprEqn, operands: list[Any], value: Array, ring: Ring) -> Array | None:
    """The terms of a power, a quotient, an exponential or a logarithm."""
    name, first, last = equation.primitive.name, operands[0], operands[-1]
    k = np.arange(1.0, ring.order + 1).reshape(-1, *[1] * value.ndim)

    def terms(operand: Moving) -> Array:
        return jax.vmap(lambda t: jnp.broadcast_to(t, value.shape))(operand.terms)

    def power(base: Moving, exponent: Any) -> Array:
        binomials = jnp.cumprod((exponent - k + 1) / k, axis=0)
        # A whole power of zero has a series that ends, with no 0 to a negative power in it.
        safe = jnp.where((base.value == 0) & ((binomials == 0) | (exponent == k)), 1, base.value)
        return ring.series(binomials * safe ** (exponent - k), terms(base))

    def exponential(level: Array, variable: Array) -> Array:
        return ring.series(level / np.cumprod(k, axis=0), variable)

    def logarithm(level: Array, variable: Array) -> Array:
        return ring.series(-((-1) ** k) / k * level**-k, variable)

    def times(left: Any, level: Array, variable: Array) -> Array:
        if not isinstance(left, Moving):
            return left * variable
        return terms(left) * level + ring.product(
            terms(left).at[0].set(left.value), variable, (0, 1)
        )

    if name in ("exp", "expm1"):
        return exponential(jnp.exp(first.value), first.terms)
    if name in ("log", "log1p"):
        return logarithm(first.value + (name == "log1p"), first.terms)
    if name in _POWERS or name == "integer_pow":
        return power(first, _POWERS.get(name) or float(equation.params["y"]))
    if name == "div" and isinstance(last, Moving):
        return times(first, 1 / last.value, power(last, -1.0))
    if name == "pow" and not isinstance(last, Moving):
        return power(first, last)
    if name == "pow" and not isinstance(first, Moving):
        return exponential(value, jnp.log(first) * terms(last))
    if name == "pow":
        in_logs = logarithm(first.value, terms(first))
        return exponential(value, times(last, jnp.log(first.value), in_logs))
    return None


def _by_derivatives(operation: Callable, moving: list[Moving], ring: Ring) -> list[Array]:
    """The terms of any other operation, from its tensors of derivatives."""
    point, unravel = ravel_pytree([m.value for m in moving])
    variable = jnp.concatenate([m.terms.reshape(ring.size, -1) for m in moving], axis=1)
    derivative, tensors = lambda flat: ravel_pytree(operation(*unravel(flat)))[0], []
    for k in range(1, ring.order + 1):
        derivative = jax.jacfwd(derivative)
        tensors.append(derivative(point) / math.factorial(k))
    total = jnp.zeros((ring.size, *tensors[-1].shape))
    for tensor in reversed(tensors):
        total = ring.product(total.at[0].add(tensor), variable, (0, 1), jnp.matmul)
    return jax.vmap(ravel_pytree(operation(*unravel(point)))[1])(total)
