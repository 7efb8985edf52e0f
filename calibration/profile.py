"""The saved profile: a link's fitted noise, and where it came from."""

from dataclasses import dataclass, field

import msgspec

from calibration.arrays import require_non_negative, require_positive
from calibration.clock import ClockModel
from calibration.estimates import NoiseFit
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel
from calibration.noise.sampled import steady_variance_s2
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.record import Origin
from calibration.showing import Shown

FORMAT = "hwtrack-profile"
VERSION = 1
# Keys that the first release did not write. They are left out while they say nothing.
_OPTIONAL = {"misfits": (), "level_change": None, "worst_excess": 1.0, "scatter_s2": 0.0}


@dataclass(frozen=True, kw_only=True)
class Profile(Shown):
    """`oscillators` is 2 when the fit describes a link, and 1 for one oscillator alone.

    `measuring_time_s` is the time over which a point with variance `fit.r_s2` was measured.
    `tracking` is the model that predicted the record best, with the errors that it made.
    """

    format: str = FORMAT
    version: int = VERSION
    fit: NoiseFit
    oscillators: int = 2
    carrier_hz: float | None = None
    period_s: float
    measuring_time_s: float
    filter: PhaseFilter = INSTANTS
    tracking: TrackingModel | None = None
    points: int = 0
    origin: Origin = field(default_factory=Origin)
    created: str = ""
    software: str = ""

    def __post_init__(self) -> None:
        if self.oscillators not in (1, 2):
            raise ValueError(f"oscillators must be 1 or 2, not {self.oscillators}.")
        require_positive("period_s", self.period_s)
        require_non_negative("measuring_time_s", self.measuring_time_s)
        if self.carrier_hz is not None:
            require_positive("carrier_hz", self.carrier_hz)
        for name in ("r_s2", "q1_s", "q2_hz"):
            require_non_negative(name, getattr(self.fit, name).value)

    @property
    def clock(self) -> ClockModel:
        return self.fit.clock

    @property
    def best_model(self) -> TrackingModel:
        """`tracking`, or without it the three-term fit, uncalibrated."""
        return self.tracking or TrackingModel(NoiseModel(self.clock), self.fit.r_s2.value)

    def variance_factor(self, horizon_s: float) -> float:
        """How to scale the variance that a filter with `clock` states `horizon_s` ahead.

        It is 1 for a profile whose forecasts were never checked.
        """
        if self.tracking is None:
            return 1.0
        averaging_s, r_s2 = self.filter.averaging_s, self.fit.r_s2.value
        stated_s2 = steady_variance_s2(self.clock, r_s2, horizon_s, averaging_s=averaging_s)
        best_s2 = self.tracking.variance_s2(horizon_s, None, averaging_s)
        real_s2 = best_s2 * self.tracking.at(horizon_s).three_term_excess
        return float(real_s2 / stated_s2) if stated_s2 else 1.0

    def to_json(self) -> bytes:
        content = msgspec.to_builtins(self, enc_hook=str)
        return msgspec.json.format(msgspec.json.encode(_pruned(content))) + b"\n"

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


def _pruned(content: object) -> object:
    if isinstance(content, list | tuple):
        return [_pruned(item) for item in content]
    if isinstance(content, dict):
        said = {k: v for k, v in content.items() if k not in _OPTIONAL or v != _OPTIONAL[k]}
        return {key: _pruned(value) for key, value in said.items()}
    # A file's name may hold bytes that are no text.
    return content.encode(errors="replace").decode() if isinstance(content, str) else content


@dataclass(frozen=True)
class _Stamp:
    format: str = ""
    version: int = 0
