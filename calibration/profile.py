"""The saved profile: a link's fitted noise, and where it came from."""

from dataclasses import dataclass, field

import msgspec

from calibration.clock import ClockModel
from calibration.estimates import NoiseFit
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.record import Origin

FORMAT = "hwtrack-profile"
VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Profile:
    """`oscillators` is 2 when the fit describes a link, and 1 for one oscillator alone.

    `measuring_time_s` is the time over which a point with variance `fit.r_s2` was measured.
    """

    format: str = FORMAT
    version: int = VERSION
    fit: NoiseFit
    oscillators: int = 2
    carrier_hz: float | None = None
    period_s: float
    measuring_time_s: float
    filter: PhaseFilter = INSTANTS
    points: int = 0
    origin: Origin = field(default_factory=Origin)
    created: str = ""
    software: str = ""

    @property
    def clock(self) -> ClockModel:
        return self.fit.clock

    def to_json(self) -> bytes:
        return msgspec.json.format(msgspec.json.encode(self)) + b"\n"

    @classmethod
    def from_json(cls, content: bytes) -> "Profile":
        try:
            stamp = msgspec.json.decode(content, type=_Stamp)
            if stamp.format != FORMAT:
                raise ValueError("it is not a profile; `hwtrack characterize` writes one")
            if stamp.version > VERSION:
                raise ValueError(f"its version, {stamp.version}, needs a newer hwtrack")
            return msgspec.json.decode(content, type=cls)
        except (msgspec.DecodeError, RecursionError) as error:
            raise ValueError(f"it is not a valid profile ({error})") from error


@dataclass(frozen=True)
class _Stamp:
    format: str = ""
    version: int = 0
