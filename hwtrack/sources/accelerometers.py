"""Accelerometer readings for a running tracker, from a log, a ZeroMQ stream or the simulator."""

import logging
import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from calibration.arrays import Floats
from drivers.findings import Finding
from hwtrack.runtime.messaging.sockets import Subscriber
from hwtrack.runtime.messaging.wire import Message
from hwtrack.sources.acceleration_log import UNIX_TIME_S, AccelerationLog
from hwtrack.tracking.motion.belief import MotionBelief
from hwtrack.tracking.motion.contest import HARMFUL_SHARE
from hwtrack.tracking.motion.model import MotionModel
from sim_backend.motion import SimulatedAccelerometer

_SILENCE_S = 2.0
_GREATEST_CLOCK_ERROR = 3e-4
_LONGEST_LEAD_S = 600.0  # a reading further ahead would hide all honest ones behind it


class Acceleration(Message, frozen=True, kw_only=True, tag="acceleration"):
    """Readings in m/s², one row of one or three for each time."""

    time_s: list[float]
    acceleration_m_s2: list[list[float]]


class Accelerated(Protocol):
    """Whatever takes readings, such as an AidedTracker."""

    @property
    def unaided_share(self) -> float: ...

    def accelerate(self, time_s: Floats, acceleration_m_s2: Floats) -> None: ...


class Readings(ABC):
    """Times are in seconds from the radio source's first sample."""

    @abstractmethod
    def until(self, time_s: float) -> tuple[Floats, Floats]:
        """The times and readings not yet given, up to about `time_s`. It never waits."""

    def warnings(self) -> list[str]:
        return []

    def close(self) -> None:  # noqa: B027 - most sources hold nothing
        pass


class LoggedReadings(Readings):
    def __init__(self, log: AccelerationLog) -> None:
        self._log, self._given = log, 0

    def until(self, time_s: float) -> tuple[Floats, Floats]:
        due = slice(self._given, int(np.searchsorted(self._log.time_s, time_s, side="right")))
        self._given = max(due.stop, self._given)
        return self._log.time_s[due], self._log.acceleration_m_s2[due]

    def warnings(self) -> list[str]:
        return list(self._log.warnings)


class SimulatedReadings(Readings):
    def __init__(self, sensor: SimulatedAccelerometer) -> None:
        self._sensor = sensor

    def until(self, time_s: float) -> tuple[Floats, Floats]:
        return self._sensor.until(time_s)


class StreamedReadings(Readings):
    """`Acceleration` messages. With dates for times and no `start_s`, arrival sets the origin."""

    _axes_from = "--direction"

    def __init__(
        self, endpoint: str, axes: int, start_s: float | None = None, keys: Path | None = None
    ) -> None:
        self._subscriber = Subscriber(endpoint, [Acceleration], keys)
        self._axes, self._start_s = axes, start_s
        self._last_s = -math.inf
        self._misshapen = self._misplaced = 0
        self._aligned_by_arrival = False

    def until(self, time_s: float) -> tuple[Floats, Floats]:
        rows: list[tuple[float, list[float]]] = []
        for message in self._subscriber.receive():
            assert isinstance(message, Acceleration)
            widths = [len(row) for row in message.acceleration_m_s2]
            if widths == [self._axes] * len(message.time_s):
                rows += zip(message.time_s, message.acceleration_m_s2, strict=True)
            else:
                self._misshapen += 1
        if rows:
            self._align(rows[-1][0], time_s)
        times_s, readings = [], []
        for stamp_s, reading in rows:
            reading_s = stamp_s - (self._start_s or 0.0)
            if self._last_s < reading_s < time_s + _LONGEST_LEAD_S:
                self._last_s = reading_s
                times_s.append(reading_s)
                readings.append(reading)
        self._misplaced += len(rows) - len(times_s)
        return np.array(times_s), np.reshape(readings, (-1, self._axes))

    def warnings(self) -> list[str]:
        dropped = self._subscriber.dropped.total + self._misshapen
        problems = {
            f"{dropped} accelerometer messages were dropped: malformed, or without the "
            f"{self._axes}-axis readings that {self._axes_from} implies.": dropped,
            f"{self._misplaced} accelerometer readings were out of order or far in the future, "
            "and were dropped.": self._misplaced,
            "The accelerometer's times are dates, and were aligned by their arrival. For better "
            "than the stream's latency, give --accelerometer-start.": self._aligned_by_arrival,
        }
        return [Finding("accelerometer", text) for text, happened in problems.items() if happened]

    def close(self) -> None:
        self._subscriber.close()

    def _align(self, newest_stamp_s: float, time_s: float) -> None:
        if self._start_s is None:
            self._aligned_by_arrival = newest_stamp_s > UNIX_TIME_S
            self._start_s = newest_stamp_s - time_s if self._aligned_by_arrival else 0.0


class ArrivingReadings(StreamedReadings):
    """A three-axis stream on a clock of its own, which may drift or start again.

    The readings that came soonest set the origin, so all are late by the stream's least latency.
    """

    _axes_from = "an array"

    def __init__(self, endpoint: str, keys: Path | None = None) -> None:
        super().__init__(endpoint, 3, None, keys)
        self._aligned_s = -math.inf

    @classmethod
    def of(cls, belief: MotionBelief | None, keys: str | None) -> Self | None:
        """The stream that `belief` names, if it names one."""
        if not (belief and belief.accelerometer):
            return None
        return cls(belief.accelerometer.removeprefix("zmq:"), Path(keys) if keys else None)

    def warnings(self) -> list[str]:
        self._misplaced = 0  # each better origin costs a few
        silence = "No reading came from its accelerometer. Check `belief.accelerometer`."
        return super().warnings() + [Finding("accelerometer", silence)] * (self._start_s is None)

    def _align(self, newest_stamp_s: float, time_s: float) -> None:
        start_s, since_s = newest_stamp_s - time_s, time_s - self._aligned_s
        if self._start_s is not None and abs(start_s - self._start_s) < _SILENCE_S:
            start_s = max(start_s, self._start_s - _GREATEST_CLOCK_ERROR * since_s)
        if since_s < 0:  # the radio has started again
            self._last_s = -math.inf
        self._start_s, self._aligned_s = start_s, time_s


class Aid:
    """Readings with their model, and an account of when they failed the tracker."""

    def __init__(self, readings: Readings, model: MotionModel, warnings: list[str]) -> None:
        self.model = model
        self._readings, self._warnings = readings, warnings
        self._count = 0
        self._silent_s = self._unaided_share = 0.0
        self._fed_s: float | None = None
        self._heard_s = -math.inf
        self._silent = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._readings.close()

    def feed(self, tracker: Accelerated, until_s: float) -> None:
        """Give the tracker the readings that it needs for points up to `until_s`."""
        time_s, readings = self._readings.until(until_s)
        tracker.accelerate(time_s, readings)
        self._count += len(time_s)
        self._unaided_share = tracker.unaided_share
        if self._fed_s is None:
            self._fed_s = until_s
        self._heard_s = time_s[-1] if len(time_s) else self._heard_s
        silent = until_s - self._heard_s > _SILENCE_S and until_s > _SILENCE_S
        if silent and not self._silent:
            logging.getLogger("hwtrack").info("The accelerometer is silent; tracking without it.")
        self._silent_s += (until_s - self._fed_s) * silent
        self._fed_s, self._silent = until_s, silent

    @property
    def warnings(self) -> list[str]:
        warnings = self._warnings + self._readings.warnings()
        if not self._count:
            warnings.append(
                "No accelerometer reading came within the source's time, so the tracker ran "
                "without. Check the readings' times, and --accelerometer-start."
            )
        elif self._silent_s:
            warnings.append(f"The accelerometer was silent for about {self._silent_s:.3g} s.")
        if self._unaided_share > HARMFUL_SHARE:
            warnings.append(
                "The accelerometer did not explain the phase, and was left out for "
                f"{self._unaided_share:.0%} of the time. Check --direction, its unit and its "
                "timing, or add --learn-coupling."
            )
        return [
            said if isinstance(said, Finding) else Finding("accelerometer", said)
            for said in warnings
        ]
