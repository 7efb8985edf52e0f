"""Samples that wait in the worker until the last moment, so that newer ones may replace them.

What a radio has been given cannot be taken back. Holding samples here lets the application write
far ahead, against its own pauses, and still change its mind shortly before the antenna.
"""

import contextlib
import math
import os
import threading
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.usrp.settings import RELEASED_AT_ONCE_S


def ask_for_real_time() -> None:
    """Let this process's threads go before ordinary ones, where the user may. It is rarely busy."""
    with contextlib.suppress(AttributeError, OSError):  # not on Linux, or not permitted
        for thread in threading.enumerate():
            os.sched_setscheduler(thread.native_id or 0, os.SCHED_RR, os.sched_param(1))


class _Held(NamedTuple):
    first: int
    samples: NDArray[np.complex64]
    release_s: float


class HeldSamples:
    """Samples have the shape (channels, count). Times are the host's monotonic clock's."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._held: deque[_Held] = deque()
        self._released_index = self._final_index = 0

    @property
    def due_s(self) -> float:
        """When the first of them must go to the radio."""
        return self._held[0].release_s if self._held else math.inf

    def put(self, index: int, samples: NDArray[np.complex64], release_s: float, final: int) -> None:
        """These replace all from `index` on that are still held. The first is due at `release_s`.

        Those before the index `final` will not change again, and so need not wait.
        """
        held, self._final_index = self._held, final
        while held and held[-1].first >= index:
            held.pop()
        if held:
            held[-1] = held[-1]._replace(samples=held[-1].samples[:, : index - held[-1].first])
        gone = max(self._released_index - index, 0)
        if gone < samples.shape[1]:
            held.append(self._after(_Held(index, samples, release_s), gone))

    def release(self, now_s: float) -> tuple[int, NDArray[np.complex64]] | None:
        """The index and samples of the next piece, if it is due."""
        if now_s < self.due_s and not (self._held and self._held[0].first < self._final_index):
            return None
        first, samples, release_s = piece = self._held.popleft()
        count = math.ceil((now_s - release_s + RELEASED_AT_ONCE_S) * self._rate_hz)
        count = max(count, self._final_index - first)
        if count < samples.shape[1]:
            self._held.appendleft(self._after(piece, count))
        self._released_index = first + min(count, samples.shape[1])
        return first, samples[:, :count]

    def _after(self, piece: _Held, count: int) -> _Held:
        release_s = piece.release_s + count / self._rate_hz
        return _Held(piece.first + count, piece.samples[:, count:], release_s)
