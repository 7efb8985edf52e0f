"""What the page shows: the latest news of a run, and a bounded history."""

import math
import threading
import time
from collections import deque
from typing import Any

import msgspec

from hwtrack.runtime.messaging.array_status import ArrayStatus
from hwtrack.runtime.messaging.link_status import (
    Disturbance,
    Health,
    LockChange,
    Observation,
    Stability,
    Summary,
    TimeObservation,
)
from hwtrack.runtime.messaging.run_status import RunOverview, RunStatus
from hwtrack.runtime.messaging.wire import Message

SHOWN = (
    Observation,
    TimeObservation,
    Health,
    LockChange,
    Disturbance,
    Stability,
    Summary,
    ArrayStatus,
    RunStatus,
    RunOverview,
)

_PLOTTED = (
    "time_s",
    "offset_hz",
    "fractional_offset",
    "level_dbfs",
    "beam_db",
    "forecast_beam_db",
    "ideal_beam_db",
    "null_db",
    "forecast_null_db",
    "update_period_s",
    "tracker",
)
_HISTORY = 600
_NEWS = 8
_CLOSEST_ERRORS_S = 0.02  # closer ones are thinned, so that the plot spans some seconds


class _Error(msgspec.Struct):
    time_s: float
    error: float | None
    band95: float | None


class Board:
    """One thread may add while others read."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard_at_s: float | None = None
        self.dropped = 0
        self._clear()

    def _clear(self) -> None:
        self._status: Health | ArrayStatus | RunStatus | None = None
        self._overview: RunOverview | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY)
        self._errors: deque[_Error] = deque(maxlen=_HISTORY)
        self._news: deque[Message] = deque(maxlen=_NEWS)
        self._stability: Stability | None = None
        self._update_period_s, self._error_unit, self._ended = math.inf, "rad", False

    @property
    def controllable(self) -> bool:
        status = self._status
        return isinstance(status, ArrayStatus) and status.controllable

    def add(self, message: Message) -> None:
        with self._lock:
            self._heard_at_s = time.monotonic()
            if isinstance(message, Observation | TimeObservation):
                self._add_error(message)
            elif isinstance(message, Health | ArrayStatus | RunStatus):
                self._add_status(message)
            elif isinstance(message, LockChange | Disturbance):
                self._news.append(message)
            elif isinstance(message, Stability):
                self._stability = message
            elif isinstance(message, RunOverview):
                self._overview = message
            elif isinstance(message, Summary):
                self._ended = True

    def to_json(self) -> bytes:
        with self._lock:
            state = {
                "silent_s": self._heard_at_s and time.monotonic() - self._heard_at_s,
                "ended": self._ended,
                "dropped": self.dropped,
                "status": self._status,
                "history": list(self._history),
                "errors": list(self._errors),
                "error_unit": self._error_unit,
                "update_period_s": self._update_period_s,
                "stability": self._stability,
                "overview": self._overview,
                "news": list(self._news),
            }
        return msgspec.json.encode(state, enc_hook=lambda value: value.tolist())

    def _add_error(self, seen: Observation | TimeObservation) -> None:
        """Of several update periods, the shortest is shown."""
        if seen.update_period_s < self._update_period_s:
            self._update_period_s = seen.update_period_s
            self._errors.clear()
        too_close = self._errors and seen.time_s - self._errors[-1].time_s < _CLOSEST_ERRORS_S
        if too_close or seen.update_period_s > self._update_period_s:
            return
        if isinstance(seen, Observation):
            self._errors.append(_Error(seen.time_s, seen.error_rad, seen.band95_rad))
        else:
            self._errors.append(_Error(seen.time_s, seen.error_s, seen.band95_s))
            self._error_unit = "s"

    def _add_status(self, status: Health | ArrayStatus | RunStatus) -> None:
        last = self._status
        if last and (self._ended or type(last) is not type(status) or status.time_s < last.time_s):
            self._clear()  # another run has begun
        self._status = status
        if isinstance(status, RunStatus):  # its history is the overview
            self._ended = status.state == "ended"
            return
        row = {name: getattr(status, name) for name in _PLOTTED if hasattr(status, name)}
        if isinstance(status, ArrayStatus):
            row["out"] = [node.name for node in status.nodes if node.state == "out"]
        self._history.append(row)
