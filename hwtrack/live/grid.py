"""What the points of a stream mean."""

import math
from dataclasses import dataclass
from typing import Literal

from calibration.arrays import Floats, Indices
from calibration.phase_filter import PhaseFilter


@dataclass(frozen=True, kw_only=True)
class PointGrid:
    """Point n is at `start_s + n * period_s`.

    Points are in radians, but for a time log with no carrier. Phase `wraps` if it was measured
    only within a turn, so that its whole cycles are inferred.
    """

    period_s: float
    start_s: float
    filter: PhaseFilter
    carrier_hz: float | None
    tone_offset_hz: float = 0.0
    unit: Literal["rad", "s"] = "rad"
    wraps: bool = True
    expected_points: int | None = None
    nominal_hz: float | None = None

    @property
    def knows_seconds(self) -> bool:
        return self.unit == "s" or self.carrier_hz is not None

    @property
    def units_per_second(self) -> float:
        """Of time error. Without a carrier any scale serves the tracker, so it is 1."""
        return math.tau * self.carrier_hz if self.carrier_hz else 1.0

    @property
    def widest_band(self) -> float:
        """A tracker whose band is wider cannot count cycles."""
        return math.pi if self.wraps else math.inf

    def time_s(self, index: Indices) -> Floats:
        return self.start_s + index * self.period_s
