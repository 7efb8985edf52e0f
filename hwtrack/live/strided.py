"""A tracker at one update period, with the score of its forecasts."""

import math
from dataclasses import dataclass, replace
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
from hwtrack.tracking.slots import ANY_PHASE_RAD2
from hwtrack.tracking.tracker import Prediction, Tracker

# Shrunk by this, no error comes near half a turn, so the tracker takes phase as unwrapped.
_UNWRAPPED_SCALE = 2.0**-40
_AIDED_SCALE = 2.0**-14  # that tracker has a floor under r, which it must stay above
_STRAY_SIGMAS = 7.0


@dataclass(frozen=True, eq=False)
class Followed:
    """What a tracker made of some points, in their unit. `phase` is unwrapped by the tracker.

    `variance` is against the true phase, and `error_variance` against the measured one. They and
    `band95` are infinite where it had no forecast to give.
    """

    index: Indices
    phase: Floats
    error: Floats
    variance: Floats
    error_variance: Floats
    band95: Floats
    locked: Flags
    events: list[Event]

    @property
    def strays(self) -> Flags:
        """Points too far off to be noise."""
        return self.error**2 > _STRAY_SIGMAS**2 * self.error_variance


class StridedTracker:
    """Updates on every `stride`-th point. Unless it is `wrapped`, it trusts their whole cycles."""

    def __init__(
        self,
        layout: PointGrid,
        stride: int,
        noise: Profile | NoiseFit,
        *,
        wrapped: bool,
        motion: MotionModel | None = None,
    ) -> None:
        self._layout, self.stride = layout, stride
        self.update_period_s = float(f"{stride * layout.period_s:.12g}")
        self.score = Score()
        self._scale = 1.0 if wrapped else _AIDED_SCALE if motion else _UNWRAPPED_SCALE
        self._epochs = Epochs()
        self._tracker = self._new_tracker(noise, motion)

    def refit(self, fit: NoiseFit) -> None:
        self._tracker.set_noise(*self._assumed(fit))

    def accelerate(self, time_s: Floats, acceleration_m_s2: Floats) -> None:
        assert isinstance(self._tracker, AidedTracker)
        self._tracker.accelerate(time_s, acceleration_m_s2)

    def follow(self, index: Indices, phase: Floats, epoch: Indices) -> Followed:
        """Take one or more points. Phase has a new origin wherever `epoch` changes."""
        time_s, scale = self._layout.time_s(index), self._scale
        numbers, locked = np.empty((5, len(index))), np.empty(len(index), bool)
        events: list[Event] = []
        for part, broken in self._epochs.split(epoch):
            if broken:
                self._tracker.mark_break()
            out = self._tracker.update_many(time_s[part], phase[part] * scale)
            numbers[:3, part] = out.predicted_rad, out.error_rad, out.band95_rad
            numbers[3:, part] = out.variance_rad2, out.error_variance_rad2
            locked[part] = out.locked
            events += [replace(event, size=event.size / scale) for event in out.events]
        numbers[2:, numbers[3] >= ANY_PHASE_RAD2] = math.inf
        predicted, error, band95 = numbers[:3] / scale
        variance, error_variance = numbers[3:] / scale**2
        unwrapped = predicted + error
        return Followed(index, unwrapped, error, variance, error_variance, band95, locked, events)

    def predict(self, index: int) -> Prediction | None:
        """The phase at a later point, if the tracker has started."""
        layout, scale = self._layout, self._scale
        ahead = self._tracker.predict(layout.start_s + index * layout.period_s)
        if ahead.variance_rad2 >= ANY_PHASE_RAD2:
            return None
        return Prediction(
            ahead.phase_rad / scale,
            ahead.variance_rad2 / scale**2,
            ahead.band95_rad / scale,
            ahead.frequency_hz / scale,
        )

    def _new_tracker(
        self, noise: Profile | NoiseFit, motion: MotionModel | None
    ) -> Tracker | AidedTracker:
        layout = self._layout
        options: dict[str, Any] = {
            "carrier_hz": self._scale * layout.units_per_second / math.tau,
            "filter": layout.filter,
            "robust": True,
            "calibrated": True,
        }
        if isinstance(noise, Profile):
            own_hz = noise.carrier_hz if layout.unit == "rad" else None
            profile = replace(noise, carrier_hz=own_hz and self._scale * own_hz)
            if motion:
                return AidedTracker.from_profile(profile, motion, **options)
            return Tracker.from_profile(profile, **options)
        clock, r_rad2 = self._assumed(noise)
        if motion:
            return AidedTracker(clock, motion, r_rad2=r_rad2, **options)
        return Tracker(clock, r_rad2=r_rad2, **options)

    def _assumed(self, fit: NoiseFit) -> tuple[ClockModel, float]:
        """A term that is not yet seen counts at its bound, or the filter could stop listening."""
        r_s2, q1_s, q2_hz = (term.value_or_bound for term in (fit.r_s2, fit.q1_s, fit.q2_hz))
        return ClockModel(q1_s, q2_hz), r_s2 * (self._scale * self._layout.units_per_second) ** 2


class Score:
    """Sums over the updates that came one period after the last, with a forecast made."""

    def __init__(self) -> None:
        self.updates = self.glitches = self._covered = 0
        self._error_squares = self._quiet_squares = self._stated_squares = 0.0
        self._last_index = -1 << 62

    def add(self, followed: Followed, stride: int) -> None:
        at = np.flatnonzero(~np.isnan(followed.error))
        if not len(at):
            return
        on_time = np.diff(followed.index[at], prepend=self._last_index) == stride
        self._last_index = int(followed.index[at[-1]])
        at = at[on_time & np.isfinite(followed.band95[at])]
        error, band95, stray = followed.error[at], followed.band95[at], followed.strays[at]
        self.updates += len(at)
        self.glitches += int(np.count_nonzero(stray))
        self._covered += int(np.count_nonzero(np.abs(error) <= band95))
        self._error_squares += float(error @ error)
        self._quiet_squares += float(error[~stray] @ error[~stray])
        self._stated_squares += float(followed.error_variance[at].sum())

    @property
    def coverage95(self) -> float:
        return self._covered / self.updates

    def rms(self) -> dict[str, float]:
        """As the model stated it, as measured, and measured without the glitches."""
        return {
            "model": math.sqrt(self._stated_squares / self.updates),
            "measured": math.sqrt(self._error_squares / self.updates),
            "quiet": math.sqrt(self._quiet_squares / max(self.updates - self.glitches, 1)),
        }
