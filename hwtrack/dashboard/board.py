"""What the page shows: the latest news of a run, and a bounded history."""

import math
import threading
import time
from collections import Counter, deque
from typing import Any

import msgspec

from drivers.json_text import json_bytes
from hwtrack.dashboard.identity import RunIdentity, Verdict
from hwtrack.runtime.messaging.array_status import ArrayStatus
from hwtrack.runtime.messaging.life import Life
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
from hwtrack.runtime.messaging.spectrum_status import SpectrumStatus
from hwtrack.runtime.messaging.wire import Message

SHOWN = (
    Life,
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
    SpectrumStatus,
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
    "null_all_db",
    "on_air",
    "evm_db",
    "bit_error_rate",
    "update_period_s",
    "tracker",
)
_HISTORY = 600
_NEWS = 100
_SYMBOLS = 256
_SILENT_AFTER_S = 3.0
_CLOSEST_ERRORS_S = 0.02  # closer ones are thinned, so that the plot spans some seconds


class _Error(msgspec.Struct):
    time_s: float
    error: float | None
    band95: float | None


class _Squares(msgspec.Struct):
    """Of every error that was heard, plotted or not."""

    since_s: float | None = None
    count: int = 0
    total: float = 0.0

    def add(self, seen: _Error) -> None:
        if seen.error is not None:
            self.since_s = seen.time_s if self.since_s is None else self.since_s
            self.count += 1
            self.total += seen.error * seen.error


_Status = Health | ArrayStatus | RunStatus | SpectrumStatus


class Board:
    """One thread may add while others read."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._heard_at_s: float | None = None
        self._identity = RunIdentity()
        self._pages = self._senseless = self.dropped = 0
        self._clear()

    def _clear(self) -> None:
        self._pages += 1
        self._life: Life | None = None
        self._status: _Status | None = None
        self._overview: RunOverview | None = None
        self._summary: Summary | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY)
        self._errors: deque[_Error] = deque(maxlen=_HISTORY)
        self._squares = _Squares()
        self._news: deque[Message] = deque(maxlen=_NEWS)
        self._news_counts: Counter[str] = Counter()
        self._constellations: dict[str, deque[Any]] = {}
        self._stability: Stability | None = None
        self._update_period_s, self._error_unit = math.inf, "rad"

    @property
    def run(self) -> str | None:
        return self._identity.run

    @property
    def has_begun(self) -> bool:
        return self._status is not None

    @property
    def controllable(self) -> bool:
        status = self._status
        may = isinstance(status, ArrayStatus) and status.controllable
        return may and self._state in ("live", "silent") and not (self.run and self._is_silent)

    @property
    def _is_silent(self) -> bool:
        return self._silent_s > _SILENT_AFTER_S

    @property
    def _silent_s(self) -> float:
        return 0.0 if self._heard_at_s is None else time.monotonic() - self._heard_at_s

    @property
    def _state(self) -> str:
        if self._life and self._life.state != "running":
            return self._life.state
        if self._summary and not self._life:  # the first release tells of its end only so
            return "finished"
        if self._heard_at_s is None:
            return "waiting"
        return "silent" if self._is_silent else "live"

    def add(self, message: Message, run: str | None = None) -> bool:
        """Returns whether the message began a new run."""
        with self._lock:
            if not getattr(message, "update_period_s", 1.0) > 0:
                self._senseless += 1
                return False
            verdict = self._identity.of_named(run) if run else self._unnamed(message)
            if verdict == "new":
                self._clear()
            if verdict != "stale":
                self._heard_at_s = time.monotonic()
                self._take(message)
            return verdict == "new"

    def to_json(self) -> bytes:
        with self._lock:
            state = {
                "page": self._pages,
                "state": self._state,
                "silent_s": self._silent_s,
                "ended": self._state in ("finished", "failed"),
                "controllable": self.controllable,
                "dropped": self.dropped + self._senseless,
                "life": self._life,
                "status": self._status,
                "history": list(self._history),
                "errors": list(self._errors),
                "squares": self._squares,
                "error_unit": self._error_unit,
                "update_period_s": self._update_period_s,
                "stability": self._stability,
                "constellations": {name: [*seen] for name, seen in self._constellations.items()},
                "overview": self._overview,
                "summary": self._summary,
                "news": list(self._news),
                "news_counts": dict(self._news_counts),
            }
            return json_bytes(state)

    def _unnamed(self, message: Message) -> Verdict:
        if not isinstance(message, _Status):
            return "stale" if self.run else "shown"
        last = self._status
        if last is None and not self.run:
            return "shown"
        last_s = last.time_s if last else 0.0
        first_s = self._history[0]["time_s"] if self._history else last_s
        over = self._state in ("finished", "failed") or (self._is_silent and bool(self.run))
        over |= not self.run and type(last) is not type(message)
        return self._identity.of_unnamed_status(message, (first_s, last_s), over)

    def _take(self, message: Message) -> None:
        if isinstance(message, Life):
            if not self._life or self._life.state == "running":
                self._life = message
        elif isinstance(message, Observation | TimeObservation):
            self._add_error(message)
        elif isinstance(message, _Status):
            self._add_status(message)
        elif isinstance(message, LockChange | Disturbance):
            self._news.append(message)
            self._news_counts[getattr(message, "kind", "change of lock")] += 1
        elif isinstance(message, Stability):
            self._stability = message
        elif isinstance(message, RunOverview):
            self._overview = message
        elif isinstance(message, Summary):
            self._summary = message

    def _add_error(self, seen: Observation | TimeObservation) -> None:
        """Of several update periods, the shortest is shown."""
        if seen.update_period_s < self._update_period_s:
            self._update_period_s, self._squares = seen.update_period_s, _Squares()
            self._errors.clear()
        since_s = seen.time_s - self._errors[-1].time_s if self._errors else math.inf
        if seen.update_period_s > self._update_period_s or since_s <= 0:
            return
        if isinstance(seen, Observation):
            error = _Error(seen.time_s, seen.error_rad, seen.band95_rad)
        else:
            error, self._error_unit = _Error(seen.time_s, seen.error_s, seen.band95_s), "s"
        self._squares.add(error)
        if since_s >= _CLOSEST_ERRORS_S:
            self._errors.append(error)

    def _add_status(self, status: _Status) -> None:
        if self._status and status.time_s < self._status.time_s:
            return
        self._status = status
        if isinstance(status, RunStatus | SpectrumStatus):  # these bring the whole run
            return
        row = {name: getattr(status, name) for name in _PLOTTED if hasattr(status, name)}
        if isinstance(status, ArrayStatus):
            row["out"] = [node.name for node in status.nodes if node.state == "out"]
            for receiver, points in status.constellations.items():
                self._constellations.setdefault(receiver, deque(maxlen=_SYMBOLS)).extend(points)
        self._history.append(row)
