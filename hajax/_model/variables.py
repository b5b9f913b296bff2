"""The `x` and `X` that a model's methods receive."""

from collections.abc import Callable
from typing import Any

QUALIFIERS = ("lag", "lead", "expected", "total")


class Variables:
    """Variables as attributes, after any of the qualifiers `lag`, `lead`, `expected`, `total`.

    `X["K"]` is the same as `X.K`, for names that are built in a loop.
    """

    def __init__(self, read: Callable[[tuple[str, ...], str], Any], path: tuple[str, ...] = ()):
        self._read, self._path = read, path

    def __getitem__(self, name: str) -> Any:
        if name in QUALIFIERS:
            return Variables(self._read, (*self._path, name))
        return self._read(self._path, name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
