"""C/N0 from the scatter of the points.

Thermal noise scatters amplitude and phase alike. Clocks add only to the phase's, so the
amplitude's is used, unless modulation has made it plainly the larger.
"""

import math

import numpy as np

from calibration.arrays import Floats
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.finding.design import FilterDesign

_MOST_KEPT = 1 << 15
_MEDIAN_OF_ABSOLUTE_NORMAL, _OUTLIER_SIGMAS = 0.6745, 3.5
# A ratio of variances. A phase-locked recording shows a smaller one, as its loop calms the phase.
_MODULATED, _FEWEST_BENDS = 10.0, 50


class LevelMeter:
    """Keeps evenly spaced changes between neighbours, and thins them as the record grows."""

    def __init__(self) -> None:
        self._spacing = 1
        self._changes: list[Floats] = []  # rows: index, amplitude's change, phase's bend
        self._kept = 0
        self._end = -1
        self._last_two = np.full((2, 2), math.nan)  # rows: amplitude, phase

    def add(self, points: Points) -> None:
        if self._end != points.index:
            self._last_two.fill(math.nan)
        amplitude = np.concatenate([self._last_two[0], points.amplitude])
        phase = np.concatenate([self._last_two[1], points.phase_rad])
        self._end, self._last_two[0], self._last_two[1] = points.end, amplitude[-2:], phase[-2:]
        at = 2 + np.arange(-points.index % self._spacing, len(points), self._spacing)
        at = at[~np.isnan(phase[at])]
        if len(at):
            bend = phase[at] - 2 * phase[at - 1] + phase[at - 2]
            level, before = amplitude[at], amplitude[at - 1]
            with np.errstate(invalid="ignore"):  # after an infinite sample
                change = 2 * (level - before) / (level + before)  # relative, so gain has no say
            self._changes.append(np.array([points.index + at - 2, change, bend]))
            self._kept += len(at)
        while self._kept > _MOST_KEPT:
            changes = np.concatenate(self._changes, axis=1)
            self._changes = [
                changes.compress(changes[0].astype(np.int64) & self._spacing == 0, axis=1)
            ]
            self._kept = self._changes[0].shape[1]
            self._spacing *= 2

    def cn0_dbhz(self, design: FilterDesign) -> float | None:
        _, change, bend = np.concatenate(self._changes, axis=1)
        change, bend = change[np.isfinite(change)], bend[np.isfinite(bend)]
        if not len(change):
            return None
        taps = design.filter.taps(1 / design.rate_hz)
        own, shared = float(taps @ taps), float(taps[design.step :] @ taps[: design.edge])
        # Half of a sample's noise lies along the tone, and half across it.
        sample_noise = _variance(change) / (own - shared)
        if len(bend) >= _FEWEST_BENDS:
            across = _variance(bend) / (3 * own - 4 * shared)
            sample_noise = across if _MODULATED * across < sample_noise else sample_noise
        sample_noise = max(sample_noise, 1e-16 / (own - shared))
        power = max(1 - sample_noise * own / 2, 1 / 4)
        return 10 * math.log10(power / sample_noise * design.rate_hz)


def _variance(errors: Floats) -> float:
    """The median finds the outliers, but would scatter too much as the measure itself."""
    sizes = np.abs(errors)
    limit = _OUTLIER_SIGMAS * np.median(sizes) / _MEDIAN_OF_ABSOLUTE_NORMAL
    return float(np.mean(sizes[sizes <= limit] ** 2))
