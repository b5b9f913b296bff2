"""What the benchmarks share: a clock, a memory gauge and a description of the machine."""

import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Hashable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import jax

Name = TypeVar("Name", bound=Hashable)


def configure() -> None:
    """Without a cache, so that a first call shows the whole compilation."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return result, time.perf_counter() - start


def medians(works: Mapping[Name, Callable[[], Any]], runs: int) -> dict[Name, float]:
    """Seconds for each piece of work, taken in turn. Call each once beforehand."""
    times: dict[Name, list[float]] = {name: [] for name in works}
    for _ in range(runs):
        for name, work in works.items():
            time.sleep(0.25)  # BLAS threads spin for a while after the work before
            times[name].append(timed(work)[1])
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def peak_gigabytes() -> float:
    """On an accelerator, of its own memory."""
    if on_device := jax.devices()[0].memory_stats():
        return on_device["peak_bytes_in_use"] / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    packages = (f"{p} {version(p)}" for p in ("jax", "sequence-jacobian", "numba", "numpy"))
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"device {jax.devices()[0].platform}; Python {platform.python_version()}, "
        + ", ".join(packages)
    )
