"""Which run a message belongs to: the one on the page, a new one, or one that is over."""

from collections import deque
from typing import Literal

from hwtrack.runtime.messaging.wire import Message

Verdict = Literal["shown", "new", "stale"]
_FORMER_RUNS = 256


class RunIdentity:
    """A run names itself in every message. One of the first release does not, and is guessed at."""

    def __init__(self) -> None:
        self.run: str | None = None
        self._former: deque[str] = deque(maxlen=_FORMER_RUNS)
        self._stepped_back_to_s: float | None = None

    def of_named(self, run: str) -> Verdict:
        if run == self.run:
            return "shown"
        if run in self._former:
            return "stale"
        self._begin(run)
        return "new"

    def of_unnamed_status(
        self, status: Message, times_s: tuple[float, float], over: bool
    ) -> Verdict:
        """`times_s` span the statuses on the page, whose run has ended or died if it is `over`."""
        time_s, (first_s, last_s) = getattr(status, "time_s", 0.0), times_s
        if not over and self.run is not None:
            return "stale"
        if not over and time_s >= last_s:
            self._stepped_back_to_s = None
            return "shown"
        # One step back may be a message that came twice; a new run goes on from there.
        starts = getattr(status, "state", None) == "searching" and time_s < first_s
        goes_on = self._stepped_back_to_s is not None and time_s > self._stepped_back_to_s
        if over or starts or goes_on:
            self._begin(None)
            return "new"
        self._stepped_back_to_s = time_s
        return "stale"

    def _begin(self, run: str | None) -> None:
        if self.run:
            self._former.append(self.run)
        self.run, self._stepped_back_to_s = run, None
