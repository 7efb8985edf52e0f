"""Running counts of what a stream of points held."""

import math

import numpy as np

from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.live.grid import PointGrid

_SKETCH_POINTS = 4096


class PointCounts:
    """Gaps are counted as a phase record counts them: runs of missing points, and bare breaks."""

    def __init__(self, grid: PointGrid) -> None:
        self._grid = grid
        self.end = self.present = self.gaps = 0
        self._segment: int | None = None
        self._in_gap = False
        self._power, self._powers = 0.0, 0
        # Every `_stride`-th point and its stretch, thinned as the run grows.
        self._sketch = np.full((2, _SKETCH_POINTS), math.nan)
        self._stride, self._stretch = 1, 0

    @property
    def missing(self) -> int:
        return self.end - self.present

    def add(self, points: Points) -> None:
        absent = np.isnan(points.phase_rad)
        if points.index > self.end or self._segment not in (None, points.segment):
            self.gaps += not self._in_gap
            self._in_gap = True
            self._stretch += 1  # whole cycles across a loss are only a forecast
        self.gaps += int(np.count_nonzero(absent & ~np.append(self._in_gap, absent[:-1])))
        self.present += len(points) - int(np.count_nonzero(absent))
        amplitude = points.amplitude[np.isfinite(points.amplitude)]
        self._power += float(amplitude @ amplitude)
        self._powers += len(amplitude)
        self.end, self._segment, self._in_gap = points.end, points.segment, bool(absent[-1])
        self._add_to_sketch(points)

    def take_level_dbfs(self) -> float | None:
        """The tone's mean level since the last call."""
        power, count = self._power, self._powers
        self._power, self._powers = 0.0, 0
        return 10 * math.log10(power / count) if power else None

    def mean_slope(self) -> float | None:
        """The phase's mean rise for each second, if any stretch is long enough to tell."""
        grid, (phase, stretch) = self._grid, self._sketch
        known = np.flatnonzero(~np.isnan(phase))
        changes = np.diff(stretch[known]) != 0
        if changes.all():
            return None
        period_s, breaks = self._stride * grid.period_s, known[1:][changes]
        # A time log is judged as one, even where a carrier has scaled it to radians.
        unit = grid.unit if grid.wraps else "s"
        return mean_slope(PhaseRecord(phase, unit, period_s, breaks=breaks))

    def _add_to_sketch(self, points: Points) -> None:
        while points.end > self._stride * _SKETCH_POINTS:
            thinned = self._sketch[:, ::2]
            self._sketch = np.hstack([thinned, np.full(thinned.shape, math.nan)])
            self._stride *= 2
        kept = points.phase_rad[-points.index % self._stride :: self._stride]
        first = -(-points.index // self._stride)
        self._sketch[0, first : first + len(kept)] = kept
        self._sketch[1, first : first + len(kept)] = self._stretch
