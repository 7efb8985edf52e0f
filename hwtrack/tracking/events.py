"""Things that happen to a phase and that no noise model explains."""

from dataclasses import dataclass
from typing import Literal

EventKind = Literal["outlier", "cycle slip", "phase step", "frequency step"]


@dataclass(frozen=True)
class Event:
    """`time_s` is that of the first point affected.

    `size` is in `unit`: "rad" or "s", and for a frequency step "Hz" or "s/s".
    """

    kind: EventKind
    time_s: float
    size: float
    unit: str
