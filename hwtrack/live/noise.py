"""Learning a link's noise as it runs, in constant memory.

The monitor refits at every third review: whenever the run has doubled, and at least every 98 304
points. A term that the data cannot yet show counts at its upper bound.
"""

import math

import msgspec
import numpy as np

from calibration.arrays import Floats, Indices
from calibration.estimates import NoiseFit
from calibration.fitting.fit import StepwiseFit
from calibration.fitting.model import allan_terms
from calibration.stability.running import RunningAllan
from hwtrack.live.grid import PointGrid
from hwtrack.live.stretches import Epochs
from hwtrack.runtime.messaging.link_status import AllanPoint, Fit, Stability

_CALIBRATION_S = 2.0
_FEWEST_POINTS, _USUAL_POINTS, _MOST_POINTS = 12, 64, 1 << 14
_FIT_OCTAVES = 3
_REVIEW_GROWTH = 0.25
_LONGEST_WAIT_POINTS = 1 << 15
_BATCH_POINTS = 256  # the cost of adding points is mostly for each call
_MEMORY_S, _MEMORY_POINTS = 3600.0, 1 << 14


def calibration_points(grid: PointGrid) -> int:
    """How many points the first fit takes: the first seconds, but not over half of the source."""
    wanted = min(max(round(_CALIBRATION_S / grid.period_s), _USUAL_POINTS), _MOST_POINTS)
    return max(min(wanted, (grid.expected_points or 2 * wanted) // 2), _FEWEST_POINTS)


def next_review(points: int) -> int:
    """The count of points at which to look again: often at first, while much is learned."""
    return points + min(math.ceil(_REVIEW_GROWTH * points), _LONGEST_WAIT_POINTS)


class NoiseLearner:
    """A running Allan variance whose old terms fade, so that its fit follows a changing clock."""

    def __init__(self, grid: PointGrid) -> None:
        self._grid = grid
        memory_s = max(_MEMORY_S, _MEMORY_POINTS * grid.period_s)
        self._allan = RunningAllan(grid.period_s, memory_s)
        self._epochs = Epochs()
        self._end: int | None = None
        self._waiting: list[Floats] = []

    def add(self, index: int, phase: Floats, epoch: Indices) -> None:
        """Consecutive points from `index`. No term spans a change of `epoch`."""
        if self._end is not None and index > self._end:
            self._caught_up().skip(index - self._end)
        self._end = index + len(phase)
        for part, broken in self._epochs.split(epoch):
            if broken:
                self._caught_up().restart()
            self._waiting.append(phase[part])
        if sum(map(len, self._waiting)) >= _BATCH_POINTS:
            self._caught_up()

    def begin_fit(self) -> StepwiseFit | None:
        """None while the points are too few or too broken."""
        if len(self._caught_up().variances()[0]) < _FIT_OCTAVES:
            return None
        return StepwiseFit(self._allan, self._grid.filter)

    def report(self, time_s: float, fit: NoiseFit, refitted: bool) -> Stability:
        grid, measured = self._grid, self._caught_up().deviation()
        strengths = np.array([fit.r_s2.value, fit.q1_s.value, fit.q2_hz.value])
        fitted = np.sqrt(strengths @ allan_terms(measured.tau_s, grid.period_s, grid.filter))
        rows = zip(measured.rows(), fitted.tolist(), strict=True)
        r_rad2 = fit.r_s2.scaled(grid.units_per_second**2) if grid.carrier_hz else None
        return Stability(
            time_s=time_s,
            oadev=[msgspec.convert(row | {"fitted": value}, AllanPoint) for row, value in rows],
            fit=Fit(
                r_s2=fit.r_s2,
                r_rad2=r_rad2,
                q1_s=fit.q1_s,
                q2_hz=fit.q2_hz,
                adequate=fit.adequate,
                method="running-allan" if refitted else "profile",
            ),
            refitted=refitted,
        )

    def _caught_up(self) -> RunningAllan:
        if self._waiting:
            self._allan.add(np.concatenate(self._waiting) / self._grid.units_per_second)
            self._waiting = []
        return self._allan
