"""Replaying a record through a tracker that sees only one point in every few."""

from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.noise.calibrated import TrackingModel
from calibration.record import PhaseRecord
from hwtrack.tracking import slots
from hwtrack.tracking.link_filter import LinkFilter, Noise

# Holding gains fixed once they are this steady costs about this share of the variance.
_GAIN_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Replays:
    """A row for each replay, which starts at another point, and a column for each update.

    `variance_s2` is the model's, without r. A forecast is `scored` if it is for a measured point,
    from a measured point one update earlier in the same segment. It is `stray` if the tracker
    took it for part of a glitch. `states`, if kept, are those after each update.
    """

    noise: Noise
    index: Indices
    error_s: Floats
    variance_s2: Floats
    scored: Flags
    stray: Flags
    states: Floats

    @property
    def total_s2(self) -> Floats:
        """The model's variance of the error against the measured point."""
        return self.variance_s2 + self.noise.r_s2

    @property
    def scores(self) -> Floats:
        """Each error over the RMS that the model foresaw; NaN where it is not `scored`."""
        return np.where(self.scored, self.error_s / np.sqrt(self.total_s2 + 1e-300), np.nan)


def replay(
    record: PhaseRecord,
    model: TrackingModel,
    stride: int,
    *,
    most_updates: int,
    most_replays: int = 16,
    robust: bool = True,
    keep_states: bool = False,
) -> Replays:
    """Track the unwrapped record with an update every `stride` points.

    There are as many replays as both limits allow, with their starts evenly spread.
    """
    noise = Noise(model.noise, model.r_s2, averaging_s=record.filter.averaging_s)
    updates = len(record) // stride
    replays = int(np.clip(most_updates // updates, 1, min(stride, most_replays)))
    index = np.arange(replays)[:, None] * stride // replays + stride * np.arange(updates)
    values_s = record.phase[index] / (1.0 if record.unit == "s" else record.radians_per_second)
    predicted_s, variance_s2 = np.empty((2, replays, updates))
    verdict = np.empty((replays, updates), np.int8)
    states = np.empty((replays, updates if keep_states else 0, noise.states))
    for k, places in enumerate(index):
        origins = np.zeros(updates if len(record.breaks) else 0, bool)
        first_after = np.searchsorted(places, record.breaks)
        origins[first_after[first_after < updates]] = True
        follower = LinkFilter(noise, wrapped=False, robust=robust, tolerance=_GAIN_TOLERANCE)
        out = follower.run(
            values_s[k], stride * record.period_s, origins, "state" if keep_states else None
        )
        predicted_s[k], variance_s2[k], verdict[k] = out.predicted, out.variance, out.verdict
        states[k] = out.history[:, -1]
    scored = (verdict != slots.MISSING) & (verdict != slots.STARTING)
    scored[:, 1:] &= verdict[:, :-1] != slots.MISSING
    stray = slots.is_stray(verdict)
    return Replays(noise, index, values_s - predicted_s, variance_s2, scored, stray, states)
