"""The paper's settings."""

import math
from typing import Annotated

from msgspec import Meta

from calibration.clock import ClockModel
from drivers.settings import Positive, Settings

Nodes = Annotated[int, Meta(ge=2, le=200)]


class UnifiedParameters(Settings, frozen=True, kw_only=True):
    q1_s: Annotated[Positive, Meta(description="White frequency noise of every node (α)")] = (
        2.31e-21
    )
    q2_hz: Annotated[Positive, Meta(description="Its random-walk frequency noise (β)")] = 6.8e-23
    carrier_hz: Annotated[Positive, Meta(description="The carrier")] = 900e6
    update_period_s: Annotated[Positive, Meta(description="Time between observations (T0)")] = 0.25
    noise_deg: Annotated[Positive, Meta(description="RMS noise of one observation")] = 10.0
    offset_hz: Annotated[Positive, Meta(description="Nodes start up to this far off")] = 10.0
    updates: Annotated[int, Meta(ge=8, le=1000, description="Observations in a trial")] = 48
    transmitters: Annotated[Nodes, Meta(description="In Figure 7; Figure 3 has twice as many")] = 10
    receivers: Annotated[Nodes, Meta(description="The same; all but one get a null")] = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.receivers > self.transmitters:
            raise ValueError("zero forcing needs at least as many transmitters as receivers")

    @property
    def clock(self) -> ClockModel:
        return ClockModel(self.q1_s, self.q2_hz)

    @property
    def r_rad2(self) -> float:
        return math.radians(self.noise_deg) ** 2
