"""What the members of a leaderless array of radios tell each other."""

from typing import Annotated

from msgspec import Meta

from hwtrack.closed_loop.messages import NodeMessage
from hwtrack.consensus.node import require_positive_definite

_Number = Annotated[float, Meta(ge=-1e12, le=1e12)]
_Count = Annotated[int, Meta(ge=0, le=10**12)]


class Opinion(NodeMessage, frozen=True, kw_only=True, tag="opinion"):
    """A member's belief in one `exchange` of `frame`, against the beacon's carrier `reference`.

    Until it is `agreeing`, it sends no payload and nobody fuses this. In that frame its payload
    was `weight_rad` ahead of its own carrier, `tuning`. In its last exchange, `heard` of the
    `awaited` opinions came in time.
    """

    frame: _Count
    exchange: Annotated[int, Meta(ge=0, le=1)]
    reference: int
    agreeing: bool
    frequency_hz: _Number
    phase_rad: _Number
    coherence: Annotated[float, Meta(ge=0, le=1.001)]
    covariance: tuple[float, float, float]
    tuning: int
    weight_rad: _Number
    calibration_rad: _Number
    heard: _Count = 0
    awaited: _Count = 0

    def __post_init__(self) -> None:
        require_positive_definite(*self.covariance)
