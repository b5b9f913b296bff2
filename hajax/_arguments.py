"""What users pass, in the form that the solvers need."""

import operator
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float


def as_floats(values: Any) -> Float[Array, "..."]:
    """Numbers, lists, NumPy arrays and pandas series as a JAX array of floats."""
    return jnp.asarray(values.to_numpy() if hasattr(values, "to_numpy") else values, dtype=float)


def by_name(named: Any, hint: str) -> dict[str, Float[Array, "..."]]:
    """A dictionary or a pandas table, or None for an empty one. `hint` says how to write it."""
    if named is not None and not hasattr(named, "keys"):
        raise TypeError(f"{hint}, not {named!r}.")
    return {} if named is None else {name: as_floats(named[name]) for name in named.keys()}


def whole_number(name: str, value: Any, least: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"`{name}` must be a plain whole number, not {value!r}.") from None
    if least is not None and number < least:
        raise ValueError(f"`{name}` must be at least {least}, not {number}.")
    return number
