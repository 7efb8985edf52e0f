"""C/N0 from the scatter of the tone's amplitude, which the clocks' phase noise does not touch."""

import math

import numpy as np

from calibration.arrays import Floats
from hwtrack.extraction.finding.plan import Plan
from hwtrack.extraction.following.follower import Points

_MOST_PAIRS = 1 << 15
_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


class LevelMeter:
    """Keeps evenly spaced pairs of neighbouring amplitudes, and thins them as the record grows."""

    def __init__(self) -> None:
        self._spacing = 1
        self._pairs: list[Floats] = []  # rows: index, amplitude, the amplitude before
        self._kept = 0
        self._end, self._last_amplitude = -1, math.nan

    def add(self, points: Points) -> None:
        at = np.arange(-points.index % self._spacing, len(points), self._spacing)
        at = at[~np.isnan(points.phase_rad[at])]
        before = points.amplitude[at - 1]
        before[at == 0] = self._last_amplitude if self._end == points.index else math.nan
        self._end, self._last_amplitude = points.end, points.amplitude[-1]
        if len(at):
            self._pairs.append(np.stack([points.index + at, points.amplitude[at], before]))
            self._kept += len(at)
        while self._kept > _MOST_PAIRS:
            pairs = np.concatenate(self._pairs, axis=1)
            self._pairs = [pairs.compress(pairs[0].astype(np.int64) & self._spacing == 0, axis=1)]
            self._kept = self._pairs[0].shape[1]
            self._spacing *= 2

    def cn0_dbhz(self, plan: Plan) -> float | None:
        _, amplitude, before = np.concatenate(self._pairs, axis=1)
        change = np.abs(amplitude - before)[np.isfinite(before)]
        if not len(change):
            return None
        level = float(np.median(amplitude))
        scatter = max(float(np.median(change)) / _MEDIAN_OF_ABSOLUTE_NORMAL, 1e-8 * level)
        taps = plan.filter.taps(1 / plan.rate_hz)
        unshared = float(taps @ taps - taps[plan.step :] @ taps[: plan.edge])
        sample_noise = scatter**2 / unshared  # half lies along the tone, but two points differ
        power = max(level**2 - sample_noise * float(taps @ taps) / 2, level**2 / 4)
        return 10 * math.log10(power / sample_noise * plan.rate_hz)
