"""The array's tracker, fed with soundings that come late, out of order or not at all.

The tracker is kept as it was before each recent frame. Soundings that come late are put in their
place, and the frames from there on are run again. So nothing waits, and nothing late is wasted.
"""

import bisect
import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calibration.arrays import Floats, wrap_rad
from hwtrack.arrays.prediction import ArrayPrediction
from hwtrack.arrays.tracker import ArrayTracker
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Accelerations, LinkReading, Soundings
from hwtrack.closed_loop.nodes.trackers import LinkTracker, new_tracker, tracker_arguments
from hwtrack.closed_loop.plugins import CheckedTracker

_KEPT_UPDATES = 16
_KEPT_READINGS = 4096
_DISAGREEMENT_SD = 6.0
_FRAMES_FOR_FREQUENCY = 2
# The receiver's frequency comes from the same pulses, so the tracker must not lean on it fully.
_FREQUENCY_DOUBT = 2.0

_Lock = tuple[int, int, int]


@dataclass
class TrackedLinks:
    """The tracker, the lock that each of its links follows, and each link's last error.

    `accelerated_s` is the time of the last reading that it has from each moving transmitter.
    """

    tracker: "LinkTracker | CheckedTracker"
    error_rad: Floats
    error_sd_rad: Floats
    locks: dict[tuple[int, int], _Lock] = field(default_factory=dict)
    accelerated_s: dict[int, float] = field(default_factory=dict)

    def follows(self, receiver: int, transmitter: int, soundings: Soundings) -> bool:
        """Whether the tracker's link is the one that these soundings hold locked."""
        reading = soundings.links[transmitter]
        followed = self.locks.get((receiver, transmitter))
        return reading.state == "locked" and followed == _lock(soundings, reading)


class ReplayingTracker:
    def __init__(self, config: ArrayConfig, own: Callable[..., Any] | None = None) -> None:
        self.kind = own or config.tracker
        self._frame = config.frame
        self._rows = {node.name: row for row, node in enumerate(config.receivers)}
        self._columns = {node.name: column for column, node in enumerate(config.transmitters)}
        self._readings: dict[int, list[tuple[float, ...]]] = {
            column: [] for column, node in enumerate(config.transmitters) if node.moves
        }
        tracker = (
            CheckedTracker(own, *tracker_arguments(config, config.receivers))
            if own
            else new_tracker(config, config.receivers, config.tracker)
        )
        unknown = np.full(tracker.shape, np.nan)
        self.links = TrackedLinks(tracker, unknown, unknown.copy())
        self._soundings: dict[int, dict[int, Soundings]] = {}
        self._before: dict[int, TrackedLinks] = {}
        self._changed_from: float = math.inf
        self._closed_frame = -1

    def add(self, soundings: Soundings) -> None:
        """Soundings that are older than all the frames that are kept are dropped."""
        if soundings.frame > self._closed_frame:
            row = self._rows[soundings.sender]
            rows = self._soundings.setdefault(soundings.frame, {})
            if len(rows) < len(self._rows):
                rows[row] = soundings
                self._changed_from = min(self._changed_from, soundings.frame)

    def add_accelerations(self, message: Accelerations) -> None:
        kept = self._readings.get(self._columns[message.sender])
        if kept is not None:
            for reading in message.readings:
                bisect.insort(kept, reading)
            del kept[:-_KEPT_READINGS]

    def catch_up(self) -> bool:
        """Bring `links` up to date. False if no soundings were added."""
        frames = sorted(self._soundings)
        again = [frame for frame in frames if frame >= self._changed_from]
        self._changed_from = math.inf
        run_before = [frame for frame in again if frame in self._before]
        if run_before:
            self.links = self._before[run_before[0]]
        self._accelerate()
        for frame in again:
            # Nothing can come late for a whole frame that follows on another.
            is_whole = len(self._soundings[frame]) == len(self._rows)
            if is_whole and frame - 1 in self._soundings:
                self._before.pop(frame, None)
            else:
                self._before[frame] = copy.deepcopy(self.links)
            self._update(frame)
        for frame in frames[:-_KEPT_UPDATES]:
            self._closed_frame = frame
            del self._soundings[frame]
            self._before.pop(frame, None)
        return bool(again)

    def _accelerate(self) -> None:
        """The tracker queues readings until their time comes, so it may have them all at once."""
        tracker, given_s = self.links.tracker, self.links.accelerated_s
        for column, kept in self._readings.items():
            first = bisect.bisect(kept, (given_s.get(column, -math.inf), math.inf))
            if first < len(kept) and not isinstance(tracker, ArrayTracker):
                rows = np.array(kept[first:])
                time_s, distinct = np.unique(rows[:, 0], return_index=True)
                tracker.accelerate(column, time_s, rows[distinct, 1:])
                given_s[column] = kept[-1][0]

    def _update(self, frame: int) -> None:
        links, time_s = self.links, self._frame.observed_s(frame)
        tracker = links.tracker
        expected = tracker.predict(time_s)
        phase_rad, r_rad2, magnitude = np.full((3, *tracker.shape), np.nan)
        followed = np.zeros(tracker.shape, dtype=bool)
        for row, soundings in self._soundings[frame].items():
            for column, reading in enumerate(soundings.links):
                pulse = reading.pulse
                if not pulse or frame < reading.locked_frame + _FRAMES_FOR_FREQUENCY:
                    continue
                link = row, column
                phase_rad[link], r_rad2[link] = pulse.phase_rad, pulse.r_rad2
                magnitude[link] = pulse.magnitude
                followed[link] = links.follows(row, column, soundings)
                if not followed[link] or _has_slipped(expected, link, reading):
                    links.locks[link] = _lock(soundings, reading)
                    tracker.restart(
                        transmitter=column,
                        receiver=row,
                        frequency_hz=reading.frequency_hz,
                        frequency_sd_hz=_FREQUENCY_DOUBT * reading.frequency_sd_hz,
                    )
        tracker.update(time_s, phase_rad, r_rad2=r_rad2, magnitude=magnitude)
        error_rad = wrap_rad(phase_rad - expected.phase_rad)[followed]
        sd_rad = np.sqrt(expected.variance_rad2 + r_rad2)[followed]
        links.error_rad[followed], links.error_sd_rad[followed] = error_rad, sd_rad


def _lock(soundings: Soundings, reading: LinkReading) -> _Lock:
    return soundings.boot, reading.tuning, reading.locked_frame


def _has_slipped(expected: ArrayPrediction, link: tuple[int, int], reading: LinkReading) -> bool:
    """Whether the tracker has missed a turn. The receiver, which sees every pulse, can tell."""
    sd_hz = math.sqrt(expected.frequency_variance_hz2[link] + reading.frequency_sd_hz**2)
    return abs(reading.frequency_hz - expected.frequency_hz[link]) > _DISAGREEMENT_SD * sd_hz
