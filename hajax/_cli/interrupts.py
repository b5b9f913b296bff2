"""Ctrl-C: it ends the process at once, except while files are written."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

from hajax._cli.errors import INTERRUPTED


def exit_on_interrupt() -> None:
    """In place of `KeyboardInterrupt`, which is unsafe around JAX.

    Its garbage-collection hook can swallow the exception, and an orderly exit waits for the
    compiler's thread or crashes in it.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit)


def _exit(*_: object) -> None:
    with contextlib.suppress(OSError):
        os.write(2, b"\nhajax: interrupted.\n")  # `print` may be what was interrupted
    if os.name == "posix":  # a shell stops its loop only for a child that the signal killed
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    os._exit(INTERRUPTED)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only that one gets signals
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
