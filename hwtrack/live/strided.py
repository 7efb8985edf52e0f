"""A tracker at one update period, with the score of its forecasts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.clock import ClockModel
from calibration.estimates import NoiseFit
from calibration.profile import Profile
from hwtrack.live.grid import PointGrid
from hwtrack.live.stretches import Epochs
from hwtrack.tracking.events import Event
from hwtrack.tracking.motion.model import MotionModel
from hwtrack.tracking.motion.tracker import AidedTracker
from hwtrack.tracking.points import Prediction
from hwtrack.tracking.score import Score
from hwtrack.tracking.slots import ANY_PHASE_RAD2
from hwtrack.tracking.tracker import Tracker


@dataclass(frozen=True, eq=False)
class TrackedPoints:
    """What a tracker made of some points, in their unit. `phase` is unwrapped by the tracker.

    `variance` is against the true phase. `error_variance` is against the measured one, and so is
    `unadapted_variance`, the model's alone. They and `band95` are infinite with no forecast.
    """

    index: Indices
    phase: Floats
    error: Floats
    band95: Floats
    variance: Floats
    error_variance: Floats
    unadapted_variance: Floats
    locked: Flags
    stray: Flags
    events: list[Event]


class StridedTracker:
    """Updates on every `stride`-th point. Unless it is `wrapped`, it trusts their whole cycles.

    A profile must be that of a link, and of these points.
    """

    def __init__(
        self,
        grid: PointGrid,
        stride: int,
        noise: Profile | NoiseFit,
        *,
        wrapped: bool,
        motion: MotionModel | None = None,
    ) -> None:
        self._grid, self.stride, self._wrapped = grid, stride, wrapped
        self.update_period_s = float(f"{stride * grid.period_s:.12g}")
        self.score = Score()
        self._unknown = ANY_PHASE_RAD2 if wrapped else math.inf
        self._epochs, self._scored_index = Epochs(), -1 << 62
        self._tracker = self._new_tracker(noise, motion)

    def refit(self, fit: NoiseFit) -> None:
        self._tracker.set_noise(*self._assumed(fit))

    @property
    def unaided_share(self) -> float:
        return self._tracker.unaided_share if isinstance(self._tracker, AidedTracker) else 1.0

    def accelerate(self, time_s: Floats, acceleration_m_s2: Floats) -> None:
        assert isinstance(self._tracker, AidedTracker)
        self._tracker.accelerate(time_s, acceleration_m_s2)

    def follow(self, index: Indices, phase: Floats, epoch: Indices) -> TrackedPoints:
        """Take one or more points. Phase has a new origin wherever `epoch` changes."""
        time_s = self._grid.time_s(index)
        numbers, flags = np.empty((6, len(index))), np.empty((2, len(index)), bool)
        events: list[Event] = []
        for part, broken in self._epochs.split(epoch):
            if broken:
                self._tracker.mark_break()
            out = self._tracker.update_many(time_s[part], phase[part])
            numbers[:3, part] = out.predicted_rad + out.error_rad, out.error_rad, out.band95_rad
            numbers[3:5, part] = out.variance_rad2, out.error_variance_rad2
            numbers[5, part], flags[:, part] = out.unadapted_variance_rad2, (out.locked, out.stray)
            events += out.events
        numbers[2:, numbers[3] >= self._unknown] = math.inf
        unwrapped, error, band95, variance, stated, unadapted = numbers
        locked, stray = flags
        return TrackedPoints(
            index, unwrapped, error, band95, variance, stated, unadapted, locked, stray, events
        )

    def keep_score(self, followed: TrackedPoints) -> None:
        """Of the updates that came one period after the last, with a forecast made."""
        at = np.flatnonzero(~np.isnan(followed.error))
        if not len(at):
            return
        on_time = np.diff(followed.index[at], prepend=self._scored_index) == self.stride
        self._scored_index = int(followed.index[at[-1]])
        at = at[on_time & np.isfinite(followed.band95[at])]
        self.score.add(
            followed.error[at],
            followed.stray[at],
            unadapted=followed.unadapted_variance[at],
            stated=followed.error_variance[at],
            band95=followed.band95[at],
        )

    def predict(self, index: int) -> Prediction | None:
        """The phase at a later point, if the tracker has started."""
        ahead = self._tracker.predict(self._grid.start_s + index * self._grid.period_s)
        return ahead if ahead.variance_rad2 < self._unknown else None

    def _new_tracker(
        self, noise: Profile | NoiseFit, motion: MotionModel | None
    ) -> Tracker | AidedTracker:
        options: dict[str, Any] = {
            "carrier_hz": self._grid.units_per_second / math.tau,
            "filter": self._grid.filter,
            "robust": True,
            "calibrated": True,
            "wrapped": self._wrapped,
        }
        if isinstance(noise, Profile):
            options["r_rad2"] = noise.best_model.r_s2 * self._grid.units_per_second**2
            if motion:
                return AidedTracker.from_profile(noise, motion, **options)
            return Tracker.from_profile(noise, **options)
        clock, r_rad2 = self._assumed(noise)
        if motion:
            return AidedTracker(clock, motion, r_rad2=r_rad2, **options)
        return Tracker(clock, r_rad2=r_rad2, **options)

    def _assumed(self, fit: NoiseFit) -> tuple[ClockModel, float]:
        """A term that is not yet seen counts at its bound, or the filter could stop listening."""
        r_s2, q1_s, q2_hz = (term.value_or_bound for term in (fit.r_s2, fit.q1_s, fit.q2_hz))
        return ClockModel(q1_s, q2_hz), r_s2 * self._grid.units_per_second**2
