"""The array's tracker, fed with soundings that come late, out of order or not at all.

The tracker is kept as it was before each recent frame. Soundings that come late are put in their
place, and the frames from there on are run again. So nothing waits, and nothing late is wasted.
"""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.tracker import ArrayTracker
from hwtrack.loop.config import ArrayConfig
from hwtrack.loop.messages import LinkReading, Soundings

_KEPT_UPDATES = 16
_ALIAS_SD = 4.0
# The receiver's frequency comes from the same pulses, so the tracker must not lean on it fully.
_FREQUENCY_DOUBT = 2.0

_Lock = tuple[int, int, int]


@dataclass
class TrackedLinks:
    """The tracker, the lock that each of its links follows, and each link's last error."""

    tracker: ArrayTracker
    error_rad: Floats
    error_sd_rad: Floats
    locks: dict[tuple[int, int], _Lock] = field(default_factory=dict)

    def follows(self, receiver: int, transmitter: int, soundings: Soundings) -> bool:
        """Whether the tracker's link is the one that these soundings hold locked."""
        reading = soundings.links[transmitter]
        followed = self.locks.get((receiver, transmitter))
        return reading.state == "locked" and followed == _lock(soundings, reading)


class ReplayingTracker:
    def __init__(self, config: ArrayConfig) -> None:
        self.kind = config.tracker
        self._frame = config.frame
        self._rows = {node.name: row for row, node in enumerate(config.receivers)}
        tracker = ArrayTracker(
            [config.oscillator_of(node) for node in config.transmitters],
            [config.oscillator_of(node) for node in config.receivers],
            1.0,
            config.carrier_hz,
            kind=config.tracker,
            halve_links=config.halve_links,
            channel=config.channel_noise,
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
            self._soundings.setdefault(soundings.frame, {})[row] = soundings
            self._changed_from = min(self._changed_from, soundings.frame)

    def catch_up(self) -> bool:
        """Bring `links` up to date. False if nothing was added."""
        frames = sorted(self._soundings)
        again = [frame for frame in frames if frame >= self._changed_from]
        self._changed_from = math.inf
        run_before = [frame for frame in again if frame in self._before]
        if run_before:
            self.links = self._before[run_before[0]]
        for frame in again:
            self._before[frame] = copy.deepcopy(self.links)
            self._update(frame)
        for frame in frames[:-_KEPT_UPDATES]:
            self._closed_frame = frame
            del self._soundings[frame], self._before[frame]
        return bool(again)

    def _update(self, frame: int) -> None:
        links, time_s = self.links, self._frame.observed_s(frame)
        tracker = links.tracker
        interval_s = time_s - (tracker.time_s or 0.0)
        expected = tracker.predict(time_s)
        phase_rad, r_rad2, magnitude = np.full((3, *tracker.shape), np.nan)
        continued = np.zeros(tracker.shape, dtype=bool)
        for row, soundings in self._soundings[frame].items():
            for column, reading in enumerate(soundings.links):
                if not (pulse := reading.pulse):
                    continue
                link = row, column
                phase_rad[link], r_rad2[link] = pulse.phase_rad, pulse.r_rad2
                magnitude[link] = pulse.magnitude
                continued[link] = links.follows(row, column, soundings) and not _is_alias(
                    reading, expected.frequency_hz[link], interval_s
                )
                if not continued[link]:
                    links.locks[link] = _lock(soundings, reading)
                    tracker.restart(
                        transmitter=column,
                        receiver=row,
                        frequency_hz=reading.frequency_hz,
                        frequency_sd_hz=_FREQUENCY_DOUBT * reading.frequency_sd_hz,
                    )
        error_rad = tracker.update(time_s, phase_rad, r_rad2=r_rad2, magnitude=magnitude)
        np.copyto(links.error_rad, error_rad, where=continued)
        np.copyto(links.error_sd_rad, np.sqrt(expected.variance_rad2 + r_rad2), where=continued)


def _lock(soundings: Soundings, reading: LinkReading) -> _Lock:
    return soundings.boot, reading.tuning, reading.locked_frame


def _is_alias(reading: LinkReading, tracked_hz: float, interval_s: float) -> bool:
    """Whether the tracker has slipped by a turn each update, which only the receiver can see."""
    apart_hz = abs(reading.frequency_hz - tracked_hz) - _ALIAS_SD * reading.frequency_sd_hz
    return apart_hz * interval_s > 0.5
