"""Loops over dates."""

from collections.abc import Callable
from typing import Any

import jax


def lean_scan(step: Callable, start: Any, inputs: Any = None, **options: Any) -> tuple[Any, Any]:
    """A scan that keeps only its carry for reverse mode, and computes the rest again."""
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), start, inputs, **options)
