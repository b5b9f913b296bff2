"""The choice between code for a CPU and code for an accelerator, made when a program is lowered.

With HAJAX_AS_ACCELERATOR=1 from the start of a process, a CPU runs an accelerator's code too.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

AS_ACCELERATOR = os.environ.get("HAJAX_AS_ACCELERATOR") == "1"


def by_platform(cpu: Callable[..., Result], other: Callable[..., Result], *arrays: Any) -> Result:
    if AS_ACCELERATOR:
        return other(*arrays)
    return jax.lax.platform_dependent(*arrays, cpu=cpu, default=other)


def cores() -> int:
    """Count those that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
