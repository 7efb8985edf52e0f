"""Replaying a record through a tracker that sees only one point in every few."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from calibration.arrays import Flags, Floats, Indices
from calibration.fitting.fit import seconds_per_unit
from calibration.noise.calibrated import TrackingModel
from calibration.pieces import pieces
from calibration.record import PhaseRecord
from hwtrack.tracking import slots
from hwtrack.tracking.link_filter import LinkFilter, Noise

# Holding gains fixed once they are this steady costs about this share of the variance.
_GAIN_TOLERANCE = 1e-3
_PIECE_UPDATES = 40_000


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
) -> Replays:
    """All of `replay_pieces` at once."""
    run = partial(replay_pieces, most_updates=most_updates, most_replays=most_replays)
    return next(run(record, model, stride, robust=robust, whole=True))


def replay_pieces(
    record: PhaseRecord,
    model: TrackingModel,
    stride: int,
    *,
    most_updates: int,
    most_replays: int,
    robust: bool = True,
    keep_states: bool = False,
    whole: bool = False,
) -> Iterator[Replays]:
    """Track the unwrapped record with an update every `stride` points, some columns at a time.

    There are as many replays as both limits allow, with their starts evenly spread.
    """
    noise = Noise(model.noise, model.r_s2, averaging_s=record.filter.averaging_s)
    updates = len(record) // stride
    replays = int(np.clip(most_updates // updates, 1, min(stride, most_replays)))
    starts = np.arange(replays)[:, None] * stride // replays
    filters = [
        LinkFilter(noise, wrapped=False, robust=robust, tolerance=_GAIN_TOLERANCE) for _ in starts
    ]
    measured = np.ones((replays, 1), bool)
    for part in pieces(updates, updates if whole else _PIECE_UPDATES // replays):
        index = starts + stride * np.arange(part.start, part.stop)
        values_s = record.phase[index] * seconds_per_unit(record)
        predicted_s, variance_s2 = np.empty((2, *index.shape))
        verdict = np.empty(index.shape, np.int8)
        states = np.empty((replays, index.shape[1] * keep_states, noise.states))
        for k, follower in enumerate(filters):
            origins = _origins(record.breaks, index[k], stride)
            out = follower.run(
                values_s[k], stride * record.period_s, origins, "state" if keep_states else None
            )
            predicted_s[k], variance_s2[k], verdict[k] = out.predicted, out.variance, out.verdict
            states[k] = out.history[:, -1]
        measured = np.hstack([measured[:, -1:], verdict != slots.MISSING])
        scored = measured[:, 1:] & measured[:, :-1] & (verdict != slots.STARTING)
        stray = slots.is_stray(verdict)
        yield Replays(noise, index, values_s - predicted_s, variance_s2, scored, stray, states)


def _origins(breaks: Indices, places: Indices, stride: int) -> Flags:
    """Whether a break lies between each place and the one before; empty if there are none."""
    if not len(breaks):
        return np.zeros(0, bool)
    return np.diff(np.searchsorted(breaks, np.append(places[0] - stride, places), "right")) > 0
