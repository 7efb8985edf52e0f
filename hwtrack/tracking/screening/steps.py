"""Steps of phase and slope, and taking them out of a series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from calibration.pieces import pieces
from hwtrack.tracking.events import EventKind


@dataclass(eq=False)
class Step:
    """The series is on its old course before `start`, and on the new one from `stop`.

    It jumps by `size` at `centre`, give or take `sigma`, and its rise for each point by `slope`.
    `start` may be `blur` points off. `kind` is that of the jump, and None if there is only a slope.
    """

    start: int
    stop: int
    size: float
    sigma: float
    slope: float = 0.0
    blur: int = 1
    kind: EventKind | None = "phase step"
    slope_sigma: float = 0.0
    gain_db: float = 0.0
    lost_samples: int = 0
    is_doubtful: bool = False

    @property
    def centre(self) -> float:
        return (self.start + self.stop - 1) / 2

    @property
    def retunes(self) -> bool:
        """Whether the frequency steps. Across lost samples it has only wandered unseen."""
        return bool(self.slope) and self.kind != "lost samples"


def add(series: Floats, steps: Sequence[Step], sign: float = 1.0) -> None:
    """Put the steps in, in place. Each jump is spread evenly over the points under it."""
    spans = np.array([(step.start, step.stop) for step in steps]).reshape(-1, 2)
    level = slope = 0.0
    for part in pieces(len(series)) if steps else ():
        rises, bends = np.zeros((2, part.stop - part.start))
        for k in np.flatnonzero((spans[:, 0] < part.stop) & (spans[:, 1] >= part.start)).tolist():
            step = steps[k]
            first, last = step.start - part.start, step.stop - part.start
            rises[max(first, 0) : last + 1] += step.size / (last + 1 - first)
            if last < len(rises):
                rises[last] += step.slope * (step.stop - step.centre - 1)
                bends[last] += step.slope
        if slope or bends.any():
            bends[0] += slope
            rises += np.cumsum(bends, out=bends)
        rises[0] += level
        series[part] += sign * np.cumsum(rises, out=rises)
        level, slope = rises[-1], bends[-1]


def subtract(series: Floats, steps: Sequence[Step]) -> None:
    """Take the steps out, in place. The points under a step are on neither course, and go too."""
    add(series, steps, -1.0)
    for step in steps:
        series[step.start : step.stop] = np.nan
