"""Numbers from before float64 is switched on: hajax's own keep their digits, and others fail."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from hajax._results import RESULTS, ModelError

Maker = TypeVar("Maker", bound=Callable)

_SHORT = 2**12  # rounding a decimal of up to five places never leaves so few binary digits
_WHOLE = 2**24  # float32 holds every whole number below this


def float64_is_on() -> bool:
    return jnp.result_type(float) == jnp.float64


def is_recorded(tree: Any) -> bool:
    """Say whether it is traced, or what is computed from it would be, as constants are by `jit`."""
    return is_traced((tree, jnp.negative(0)))


def is_traced(values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def is_narrow(value: Any) -> bool:
    """Whether it holds floats of fewer than 64 bits."""
    dtype = getattr(value, "dtype", None)
    return (
        isinstance(dtype, np.dtype) and jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize < 8
    )


def is_rounded(value: Any) -> Bool[Array | np.ndarray, ""]:
    """Numbers such as 200 and 0.75 lose nothing in float32. Any other is taken to be rounded."""
    xp: Any = jnp if is_traced(value) else np
    value = xp.asarray(value, dtype=float)
    value = xp.where(xp.isfinite(value), value, 0)
    whole = (value % 1 == 0) & (abs(value) < _WHOLE)
    return ~(whole | (xp.frexp(value)[0] * _SHORT % 1 == 0)).all()


def rounding_error(what: str, dtype: Any) -> ModelError:
    return ModelError(
        f"{what} is in {dtype}, so it is rounded, and hajax needs float64. Call "
        '`jax.config.update("jax_enable_x64", True)` before any JAX array is made, or make this '
        "one with NumPy. If the rounded numbers are meant, pass `np.asarray(..., dtype=float)`.",
        RESULTS.float32,
    )


def unrounded(what: str, values: Any) -> Any:
    """`values`, unless a JAX array among them is rounded. A traced one raises when it is known."""

    def checked(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array) or not is_narrow(leaf):
            return leaf
        error = rounding_error(what, leaf.dtype)
        if not is_traced(leaf):
            if is_rounded(leaf):
                raise error
        elif float64_is_on():
            return eqx.error_if(leaf, is_rounded(jax.lax.stop_gradient(leaf)), str(error))
        return leaf

    return jax.tree.map(checked, values) if any(map(is_narrow, jax.tree.leaves(values))) else values


def warn_if_rounded(what: str, values: Any) -> None:
    """NumPy's float32 may be how a file stores its numbers, or may come from a JAX array."""
    for leaf in jax.tree.leaves(values):
        if not isinstance(leaf, jax.Array) and is_narrow(leaf) and is_rounded(leaf):
            warnings.warn(str(rounding_error(what, leaf.dtype)), stacklevel=2)
            return


def in_full_precision(make: Maker) -> Maker:
    """Before the switch, compute in float64 even so, and return NumPy arrays.

    JAX would round its own arrays at their next use, and might still call the result float64.
    """

    @functools.wraps(make)
    def made(*args: Any, **kwargs: Any) -> Any:
        if float64_is_on() or is_traced((args, kwargs)):
            return make(*args, **kwargs)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return jax.tree.map(np.asarray, make(*args, **kwargs))

    return cast(Maker, made)
