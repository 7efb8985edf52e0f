"""Steps of phase and slope, and taking them out of a series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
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


def staircase(steps: Sequence[Step], points: int) -> Floats:
    """What the steps add to a series. Each jump is spread evenly over the points under it."""
    rises, bends = np.zeros((2, points))
    for step in steps:
        rises[step.start : step.stop + 1] += step.size / (step.stop + 1 - step.start)
        rises[step.stop] += step.slope * (step.stop - step.centre - 1)
        bends[step.stop] += step.slope
    if bends.any():
        rises += np.cumsum(bends)
    return np.cumsum(rises, out=rises)


def subtract(series: Floats, steps: Sequence[Step]) -> None:
    """Take the steps out, in place. The points under a step are on neither course, and go too."""
    if steps:
        series -= staircase(steps, len(series))
    for step in steps:
        series[step.start : step.stop] = np.nan
