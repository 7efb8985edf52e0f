"""Child processes that leave Ctrl-C to their parent, and die with it."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from typing import Any


class Child:
    """Runs `work(pipe, *arguments)` in a fresh interpreter. `pipe` here is the other end.

    Reading the pipe raises EOFError or an OSError once the child has died.
    """

    def __init__(self, work: Callable[..., None], *arguments: Any, name: str | None = None) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(work, far_end, *arguments), name=name, daemon=True
        )
        with far_end, _interrupts_blocked():
            self._process.start()

    @property
    def pid(self) -> int | None:
        return self._process.pid

    def fileno(self) -> int:
        """Lets `multiprocessing.connection.wait` take a child for its pipe."""
        return self.pipe.fileno()

    def send(self, message: Any) -> None:
        """A dead child is noticed by the next read."""
        with suppress(ConnectionError):
            self.pipe.send(message)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A child inherits the block, so it is spared even while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would undo the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(work: Callable[..., None], pipe: Connection, *arguments: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # the parent has gone
        work(pipe, *arguments)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
