"""Things that happen to a phase and that no noise model explains."""

from dataclasses import dataclass, field
from typing import Literal

EventKind = Literal[
    "outlier", "cycle slip", "wrap", "phase step", "frequency step", "gain step", "lost samples"
]
Cause = Literal["oscillator", "receiver", "recorder", "unknown"]

_CAUSES: dict[EventKind, Cause] = {
    "outlier": "receiver",
    "cycle slip": "receiver",
    "wrap": "receiver",
    "gain step": "receiver",
    "lost samples": "recorder",
    "frequency step": "oscillator",
    "phase step": "unknown",
}


@dataclass(frozen=True)
class Event:
    """`time_s` is that of the first point affected.

    `size` is the change of phase in `unit`, "rad" or "s"; for a frequency step that of frequency,
    in "Hz" or "s/s". `cause` follows from the kind.
    """

    kind: EventKind
    time_s: float
    size: float
    unit: str
    cause: Cause = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cause", _CAUSES[self.kind])

    @property
    def of_oscillator(self) -> bool:
        """Whether a null would feel it. What nothing else explains is taken to be real."""
        return self.cause in ("oscillator", "unknown")
