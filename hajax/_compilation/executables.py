"""Machine code for the parts of stages. Equal parts share it, and threads compile it."""

import collections
import contextlib
import functools
import hashlib
import math
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax._src import config as settings
from jax.experimental import serialize_executable

from hajax._compilation import files
from hajax._compilation.effort import Options
from hajax._numerics.platforms import cores
from hajax._numerics.programs import constants_within

_MOST_THREADS = 8


class Executable:
    """A part that is compiled, or will be. Calling it waits for that."""

    def __init__(self, digest: str, make: Callable[[], Any]):
        self.digest, self._lock = digest, threading.Lock()
        self._make: Callable[[], Any] | None = make
        self._compiled: Any = None

    def ready(self) -> Any:
        with self._lock:
            if self._make is not None:
                self._compiled, self._make = self._make(), None
        return self._compiled

    def __call__(self, *arrays: Any) -> Sequence[jax.Array]:
        return (self._compiled or self.ready())(*arrays)


_by_digest: weakref.WeakValueDictionary[str, Executable] = weakref.WeakValueDictionary()
_digests: weakref.WeakKeyDictionary[Any, dict[str, str]] = weakref.WeakKeyDictionary()
_waiting: collections.deque[Executable] = collections.deque()
_threads: list[threading.Thread] = []


def executable(
    function: Callable, shapes: Sequence[Any], options: Options, source: Any = None
) -> Executable:
    """Start to compile `function`, unless its equal is known. Equal `source`s need no lowering."""
    known = {} if source is None else _digests.setdefault(source, {})
    if found := _by_digest.get(known.get(repr(options), "")):
        return found
    traced = jax.jit(function, keep_unused=True).trace(*shapes)
    lowered = traced.lower()
    hashed = hashlib.sha256(f"{options}{lowered.as_text()}".encode())
    for value in constants_within(traced.jaxpr):  # newer versions of JAX keep these out of the text
        hashed.update(np.asarray(value).tobytes())
    digest = hashed.hexdigest()
    known[repr(options)], place = digest, files.place(digest)
    return _shared(digest, lambda: _load(place) or _compile(lowered, options, place))


def stored(digest: str) -> Executable:
    """Start to load what an earlier process compiled. If it is gone, `ready` gives None."""
    _link_lapack()
    return _shared(digest, functools.partial(_load, files.place(digest)))


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. Loaded code would call a null pointer."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def forget(missing: Executable) -> None:
    _by_digest.pop(missing.digest, None)


def _shared(digest: str, make: Callable[[], Any]) -> Executable:
    if (found := _by_digest.get(digest)) is None:
        found = _by_digest[digest] = Executable(digest, make)
        _waiting.append(found)
        _threads[:] = filter(threading.Thread.is_alive, _threads)
        if len(_threads) < min(cores(), _MOST_THREADS):
            _threads.append(threading.Thread(target=_work, name="hajax compiler"))
            _threads[-1].start()
    return found


def _work() -> None:
    """Compile until nothing waits or Python is exiting. The caller of a part meets its failure."""
    while _waiting and threading.main_thread().is_alive():
        with contextlib.suppress(Exception):
            _waiting.popleft().ready()


def _load(place: files.Place | None) -> Any:
    with contextlib.suppress(Exception):  # whatever is wrong with an entry, it is made again
        if place and (content := place.read()):
            code, inputs, outputs = content
            load = serialize_executable.deserialize_and_load
            return load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    return None


def _compile(lowered: Any, options: Options, place: files.Place | None) -> Any:
    """JAX's cache must not keep a part too: code that was read from there is saved incomplete."""
    threshold = getattr(settings, "persistent_cache_min_compile_time_secs", None)
    if place is None or threshold is None:
        return lowered.compile(options)
    with threshold(math.inf):  # for this thread alone, which JAX's public settings cannot do
        compiled = lowered.compile(options)
    with contextlib.suppress(ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        place.write(serialize_executable.serialize(compiled))
    return compiled
