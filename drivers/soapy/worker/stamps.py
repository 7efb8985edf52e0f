"""Placing a SoapySDR radio's packets in time, with its time stamps or without."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_ON_GRID_SAMPLES = 0.2  # a stamp is rounded to 1 ns
_AGREEMENTS, _DISAGREEMENTS = 2, 4


@dataclass(frozen=True)
class Stamp:
    """A packet of `samples`. `time_ns` is that of its first, if the driver gives one.

    A `fragment` is followed by more of the same buffer, whose stamp the driver merely counts on.
    """

    samples: int
    time_ns: int | None
    fragment: bool = False


def stamps_are_true(next_stamp: Callable[[], Stamp], rate_hz: float) -> bool:
    """Whether stamps step by the samples between them.

    Some drivers stamp by the host's clock, and an RTL-SDR's may count bytes for samples.
    """
    agreed = disagreed = 0
    previous = next_stamp()
    while previous.time_ns is not None and agreed < _AGREEMENTS and disagreed < _DISAGREEMENTS:
        stamp = next_stamp()
        if not previous.fragment:
            agrees = _samples_between(previous, stamp, rate_hz) == 0
            agreed, disagreed = agreed + agrees, disagreed + (not agrees)
        previous = stamp
    return agreed >= _AGREEMENTS


def _samples_between(earlier: Stamp, later: Stamp, rate_hz: float) -> int | None:
    """None unless the stamps show a whole number of them."""
    if earlier.time_ns is None or later.time_ns is None:
        return None
    between = (later.time_ns - earlier.time_ns) * rate_hz / 1e9 - earlier.samples
    whole = round(between)
    return whole if whole >= 0 and abs(between - whole) < _ON_GRID_SAMPLES else None


class SampleClock:
    """Counts samples, lost ones too. Where their number is unknown, the host's clock gives it.

    `latest` is the count, and the host's time at which it held.
    """

    def __init__(self, rate_hz: float, stamped: bool) -> None:
        self._rate_hz, self._stamped = rate_hz, stamped
        self._previous: Stamp | None = None
        self._lost = False
        now_s = time.monotonic()
        self.latest = round(now_s * rate_hz), now_s

    def note_loss(self) -> None:
        self._lost = True

    def restart(self) -> None:
        self._previous, self._lost = None, False

    def place(self, stamp: Stamp) -> tuple[int, bool]:
        """The number of the packet's first sample, and whether an uncounted loss precedes it."""
        (end, then_s), now_s, previous = self.latest, time.monotonic(), self._previous
        between: int | None = None
        if previous and self._stamped:
            between = _samples_between(previous, stamp, self._rate_hz)
            if self._lost and not between:  # the stamps count only what was delivered
                between = None
        elif previous and not self._lost:
            between = 0
        uncounted = between is None and previous is not None
        if between is None:
            between = max(round((now_s - then_s) * self._rate_hz) - stamp.samples, 0)
        self._previous, self._lost = stamp, False
        self.latest = end + between + stamp.samples, now_s
        return end + between, uncounted
