"""Keep what was computed from an immutable array for as long as that array lives."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from hajax._precision import is_traced

Value = TypeVar("Value")

_kept: dict[tuple[int, str], Any] = {}


def remembered(owner: jax.Array, name: str, compute: Callable[[], Value]) -> Value:
    """Compute it once for each `owner`. A traced value would outlive its trace if kept."""
    if (key := (id(owner), name)) in _kept:
        return _kept[key]
    value = compute()
    if not is_traced(value):
        _kept[key] = value
        weakref.finalize(owner, _kept.pop, key, None)
    return value
