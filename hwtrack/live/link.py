"""One link's trackers: points in; predictions, observations and changes of lock out."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.estimates import NoiseFit
from calibration.profile import Profile
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.grid import PointGrid
from hwtrack.live.lock import LockWatch
from hwtrack.live.noise import NoiseLearner
from hwtrack.live.stretches import Onsets
from hwtrack.live.strided import StridedTracker, TrackedPoints
from hwtrack.runtime.messaging.link_status import (
    Disturbance,
    Observation,
    PredictedPhase,
    TimeObservation,
)
from hwtrack.runtime.messaging.wire import Message
from hwtrack.sources.accelerometers import Aid
from hwtrack.tracking.events import Event

Send = Callable[[Sequence[Message]], None]
_ALIAS_POINTS = 8


class LinkTrackers:
    """One tracker sees every point: it counts whole cycles, judges lock and finds disturbances.

    A tracker for each further stride sees only its own updates. `trackers` are those asked for.
    """

    def __init__(
        self,
        grid: PointGrid,
        noise: Profile | NoiseFit,
        strides: Sequence[int],
        aid: Aid | None = None,
    ) -> None:
        self._grid, self._aid = grid, aid
        motion = aid.model if aid else None
        self._dense = StridedTracker(grid, 1, noise, wrapped=grid.wraps, motion=motion)
        self.trackers = [
            StridedTracker(grid, stride, noise, wrapped=False, motion=motion)
            if stride > 1
            else self._dense
            for stride in strides
        ]
        self.lock = LockWatch(grid)
        self.learner = NoiseLearner(grid)
        self.events: Counter[str] = Counter()
        self._widest_band = grid.widest_band
        self._doubts, self._glitches = Onsets(), Onsets()
        self._turns = _Turns()
        self._end = 0

    def refit(self, fit: NoiseFit) -> None:
        for tracker in {self._dense, *self.trackers}:
            tracker.refit(fit)

    @property
    def unaided_share(self) -> float:
        """That of the tracker which had most use of the accelerometer."""
        return min(tracker.unaided_share for tracker in self.trackers or [self._dense])

    def accelerate(self, time_s: Floats, acceleration_m_s2: Floats) -> None:
        for tracker in {self._dense, *self.trackers}:
            tracker.accelerate(time_s, acceleration_m_s2)

    def prime(self, points: Points) -> None:
        """Take points that the noise was fitted on. They are neither scored nor told."""
        dense, _ = self._follow(points)
        self._learn(dense)

    def track(self, points: Points, send: Send, observe: bool) -> None:
        """Predictions are told first, since someone may be waiting to act on them."""
        dense, updates = self._follow(points)
        locked, changes = self.lock.judge(dense)
        informed = self.trackers if self._aid else list(updates)
        send([ahead for tracker in informed if (ahead := self._prediction(tracker))])
        for tracker, followed in updates.items():
            tracker.keep_score(followed)
            if observe:
                at = followed.index - points.index
                send(self._observations(tracker, followed, points.phase_rad[at], locked[at]))
        self.events.update(event.kind for event in dense.events)
        send([*changes, *map(self._disturbance, dense.events)])
        self._learn(dense)

    def slope(self) -> float | None:
        """The present rate of the phase, in its unit for each second."""
        ahead = self._dense.predict(self._end)
        if ahead is None:
            return None
        return math.tau * ahead.frequency_hz + self._turns.step / self._grid.period_s

    def _follow(self, points: Points) -> tuple[TrackedPoints, dict[StridedTracker, TrackedPoints]]:
        index = np.arange(points.index, points.end)
        if self._aid:
            self._aid.feed(self, self._grid.start_s + points.end * self._grid.period_s)
        dense = self._dense.follow(index, points.phase_rad, np.full(len(index), points.segment))
        self._end = points.end
        present = ~np.isnan(dense.phase)
        if self._grid.wraps:
            self._turns.add(index[present], (points.phase_rad - dense.phase)[present])
        epoch = self._doubts.count(present & (dense.band95 >= self._widest_band))
        updates = {}
        for tracker in self.trackers:
            due = slice(-points.index % tracker.stride, None, tracker.stride)
            if tracker is self._dense:
                updates[tracker] = dense
            elif len(index[due]):
                updates[tracker] = tracker.follow(index[due], dense.phase[due], epoch[due])
        return dense, updates

    def _learn(self, dense: TrackedPoints) -> None:
        """A glitch or a step would stay in the Allan variance for hours, so it becomes a break."""
        unsure = ~np.isnan(dense.phase) & (dense.stray | (dense.band95 >= self._widest_band))
        phase = np.where(unsure, math.nan, dense.phase)
        self.learner.add(int(dense.index[0]), phase, self._glitches.count(unsure))

    def _prediction(self, tracker: StridedTracker) -> PredictedPhase | None:
        """For the next update; or for the next point, as an accelerometer brings news sooner."""
        index = self._end if self._aid else self._end + -self._end % tracker.stride
        ahead = tracker.predict(index) if self._grid.unit == "rad" else None
        if ahead is None:
            return None
        grid = self._grid
        return PredictedPhase(
            time_s=grid.start_s + index * grid.period_s,
            update_period_s=tracker.update_period_s,
            phase_rad=ahead.phase_rad + self._turns.at(index),
            frequency_hz=ahead.frequency_hz + self._turns.step / (math.tau * grid.period_s),
            variance_rad2=ahead.variance_rad2,
            band95_rad=ahead.band95_rad,
            locked=self.lock.locked and ahead.band95_rad < self._widest_band,
        )

    def _observations(
        self, tracker: StridedTracker, followed: TrackedPoints, phase: Floats, locked: Flags
    ) -> list[Message]:
        error = followed.error
        stated = np.array([phase - error, followed.variance, followed.band95, error], object)
        stated[:, np.isinf(followed.band95)] = None
        locked = locked & (followed.band95 < self._widest_band)
        present = ~np.isnan(phase)
        kind = Observation if self._grid.unit == "rad" else TimeObservation
        columns = (
            self._grid.time_s(followed.index[present]).tolist(),
            repeat(tracker.update_period_s),
            phase[present].tolist(),
            *stated[:, present].tolist(),
            locked[present].tolist(),
        )
        return list(map(kind, *columns))

    def _disturbance(self, event: Event) -> Disturbance:
        size, unit = event.size, event.unit
        if self._grid.unit == "s":
            size, unit = (size, "s") if unit == "rad" else (math.tau * size, "s/s")
        return Disturbance(time_s=event.time_s, kind=event.kind, size=size, unit=unit)


class _Turns:
    """The whole turns between the source's phase and the tracker's.

    They grow by `step` at each point when the offset is beyond half the rate of the points: the
    source knows that from its samples, and the tracker sees an alias.
    """

    def __init__(self) -> None:
        self._index, self._turns = np.zeros(0, np.int64), np.zeros(0)
        self.step = 0.0

    def add(self, index: Indices, difference_rad: Floats) -> None:
        self._index = np.append(self._index, index[-_ALIAS_POINTS:])[-_ALIAS_POINTS:]
        turns = np.rint(difference_rad[-_ALIAS_POINTS:] / math.tau)
        self._turns = np.append(self._turns, turns)[-_ALIAS_POINTS:]
        if steps := sorted((np.diff(self._turns) / np.diff(self._index)).tolist()):
            self.step = math.tau * round(steps[len(steps) // 2])

    def at(self, index: int) -> float:
        if not len(self._index):
            return 0.0
        return float(math.tau * self._turns[-1] + self.step * (index - self._index[-1]))
