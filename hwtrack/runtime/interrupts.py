"""Ctrl-C, SIGTERM and SIGHUP: each is a KeyboardInterrupt that waits for a consistent moment."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# A closing terminal, or a service manager, sends several signals for one ending.
_SAME_ENDING_S = 5.0
_RETRY_AFTER_S = 0.05


class _Ending:
    """The handler of the three signals."""

    def __init__(self) -> None:
        self.installed = self.waiting = False
        self.holds = 0
        self.asked_at_s = -math.inf

    def __call__(self, number: int, frame: object) -> None:
        if number != signal.SIGINT and time.monotonic() < self.asked_at_s + _SAME_ENDING_S:
            return
        self.asked_at_s = time.monotonic()
        if not self.holds:
            raise KeyboardInterrupt
        self.waiting = True

    def unraisable(self, lost: Any) -> None:
        """Python drops an exception in a finalizer or a C callback, so ask again."""
        if lost.exc_type is not KeyboardInterrupt:
            sys.__unraisablehook__(lost)
            return
        self.asked_at_s = time.monotonic() - _SAME_ENDING_S
        timer = threading.Timer(_RETRY_AFTER_S, signal.raise_signal, [signal.SIGTERM])
        timer.daemon = True
        timer.start()


_ENDING = _Ending()


def end_politely() -> None:
    """For a whole process. A signal that is ignored, as SIGHUP is under nohup, stays so."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _ENDING)
    sys.unraisablehook = _ENDING.unraisable
    _ENDING.installed = True


def was_interrupted() -> bool:
    """Whether this process was asked to end, even if the work at hand caught that."""
    return _ENDING.asked_at_s > -math.inf


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold an ending back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
    elif _ENDING.installed:
        _ENDING.holds += 1
        try:
            yield
        finally:
            _ENDING.holds -= 1
        if _ENDING.waiting and not _ENDING.holds:
            _ENDING.waiting = False
            raise KeyboardInterrupt
    else:
        pressed = []
        previous = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)
        if pressed:
            signal.raise_signal(signal.SIGINT)
