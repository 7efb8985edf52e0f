"""Unwrapping phase with a tracker, which follows an offset that drifts past Nyquist.

Each point gets the whole turns that bring it nearest to its prediction. Unlike differencing, this
also survives outliers, and noise that takes neighbouring points more than half a turn apart.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, Indices, as_series, wrap_rad
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from hwtrack.tracking import slots
from hwtrack.tracking.link_filter import LinkFilter
from hwtrack.tracking.noise import Noise
from hwtrack.tracking.screening.scale import robust_sigma

# Proportions of r, q1 and q2 at unit spacing, from the most agile filter to the calmest.
_SHAPES = (
    (0.05, 0.0, 1.0),
    (0.3, 1.0, 0.1),
    (0.1, 1.0, 1e-3),
    (0.1, 1.0, 1e-6),
    (1.0, 0.03, 1e-2),
    (1.0, 0.03, 1e-4),
    (1.0, 0.03, 1e-7),
    (1.0, 1e-3, 1e-6),
    (1.0, 1e-4, 1e-9),
)
# Tighter than a tracker's: holding a good point costs nothing here; using a bad one, a turn.
_GATE_SIGMAS = 4.5
_RUN_UP_POINTS = 2000
_TOSS_UP_RAD = 0.9 * math.pi
_BRIDGED_BELOW_RAD2 = 0.6  # half a turn is then four sigmas


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """`breaks` are the points before which the count of turns is lost.

    That happens after a gap too long to bridge, or a loss of lock. `slips` counts the latter, and
    the points whose turn was a toss-up while out of lock.
    """

    phase_rad: Floats
    breaks: Indices
    slips: int


def unwrap_phase(phase_rad: ArrayLike) -> Unwrapped:
    """Add whole turns to evenly spaced points. Phase that spans more than a turn is left alone.

    The frequency offset is taken to be below Nyquist at the start.

    Args:
        phase_rad: The points, with NaN for missing ones.
    """
    phase = as_series("phase_rad", phase_rad)
    present = np.flatnonzero(np.isfinite(phase))
    # Within half a turn it never wrapped, and beyond a whole one it is unwrapped already.
    if len(present) < 2 or not math.pi < np.ptp(phase[present]) < math.tau * 1.001:
        return Unwrapped(phase, np.empty(0, np.int64), 0)
    # Points that come only at every nth place are an even series of their own.
    stride = int(np.gcd.reduce(np.diff(present)))
    places = slice(present[0], present[-1] + 1, stride)
    points = np.where(np.isfinite(phase[places]), phase[places], np.nan)

    out = _follow(points, _best_noise(points), robust=True)
    turns = np.rint((out.predicted - points) / math.tau)
    unwrapped = np.full(len(phase), np.nan)
    unwrapped[places] = points + math.tau * (turns - turns[0])

    starting = out.verdict == slots.STARTING
    relocked = starting[1:] & ~starting[:-1] & np.logical_or.accumulate(out.locked)[:-1]
    after_gap = np.isnan(points[:-1]) & ~np.isnan(points[1:])
    unbridged = after_gap & (out.variance[1:] > _BRIDGED_BELOW_RAD2)
    breaks = present[0] + stride * (1 + np.flatnonzero(relocked | unbridged))
    guessed = ~out.locked & ~starting & (np.abs(wrap_rad(points - out.predicted)) > _TOSS_UP_RAD)
    return Unwrapped(unwrapped, breaks, int(np.sum(relocked & ~after_gap) + np.sum(guessed)))


def _best_noise(points: Floats) -> Noise:
    """The shape of noise that predicts best, at the level that its errors show."""
    curvature = wrap_rad(np.diff(points, 2))
    level_rad2 = max(robust_sigma(curvature), 1e-6) ** 2
    trials = []
    for r, q1, q2 in _SHAPES:
        scale = level_rad2 / (6 * r + 2 * q1 + 2 / 3 * q2)
        noise = Noise(NoiseModel(ClockModel(q1 * scale, q2 * scale)), r * scale)
        out = _follow(points, noise, robust=False)
        errors = wrap_rad(points - out.predicted)
        excess = max(robust_sigma(errors / np.sqrt(out.variance + noise.r)), 1e-3) ** 2
        trials.append((float(np.nanmean(np.abs(errors))), excess, noise))
    _, excess, noise = min(trials, key=lambda trial: trial[0])
    return Noise(noise.model.scaled(excess), noise.r_s2 * excess)


def _follow(points: Floats, noise: Noise, robust: bool) -> slots.Outputs:
    """Run backwards to the first point, so as to be in lock when running forwards from it."""
    follower = LinkFilter(noise, wrapped=True, robust=robust, gate_sigmas=_GATE_SIGMAS)
    follower.run(points[:_RUN_UP_POINTS][::-1].copy(), 1.0)
    state = follower.filter.state
    state[1] = wrap_rad(-state[1])
    state[0] -= state[1]
    return follower.run(points, 1.0)
