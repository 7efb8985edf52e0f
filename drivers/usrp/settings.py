"""What is asked of a radio. The worker reads this module too, so it imports little."""

import math
from dataclasses import dataclass

from drivers.errors import InputError

DEFAULT_RATE_HZ = 195_312.5
DEFAULT_PATIENCE_S = 30.0
# Held samples go to the radio in pieces: one packet of an N210 at its lowest rate.
RELEASED_AT_ONCE_S = 0.0018


@dataclass(frozen=True, kw_only=True)
class RadioChoices:
    """Settings that all have a default. None leaves a choice to the driver or to UHD.

    Each entry of `subdevice` is a channel: "A:A A:B" gives two. `clock_source` and `time_source`
    hold one name, or one for each radio of a group, separated by commas. A radio that fails is
    reopened for up to `patience_s`.
    """

    gain_db: float = 0.0
    antenna: str | None = None
    subdevice: str | None = None
    lo_offset_hz: float | None = None
    integer_n: bool = False
    clock_source: str | None = None
    time_source: str | None = None
    patience_s: float = DEFAULT_PATIENCE_S

    @property
    def references(self) -> dict[str, str | None]:
        return {"clock_source": self.clock_source, "time_source": self.time_source}


@dataclass(frozen=True, kw_only=True)
class RadioSettings(RadioChoices):
    """One direction of a radio.

    A transmitter holds up to `send_buffer_s` of samples. A receiver gathers whole packets, and
    passes them on once it has `block_s`.
    """

    carrier_hz: float
    rate_hz: float = DEFAULT_RATE_HZ
    send_buffer_s: float = 0.3
    block_s: float = 0.005

    def __post_init__(self) -> None:
        for name in ("carrier_hz", "rate_hz", "patience_s", "send_buffer_s", "block_s"):
            value = getattr(self, name)
            if not (value > 0 and (math.isfinite(value) or name == "patience_s")):
                raise InputError(f"A radio's {name} must be a positive number, not {value}.")
        if not math.isfinite(self.gain_db + (self.lo_offset_hz or 0.0)):
            raise InputError("A radio's gain and LO offset must be finite numbers.")


@dataclass(frozen=True)
class ToneSettings:
    """The test tone that a radio sends.

    Args:
        offset_hz: Its distance from the carrier. Default: 2 kHz.
        amplitude: Where full scale is 1. Default: 0.25.
    """

    offset_hz: float = 2e3
    amplitude: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.amplitude <= 1:
            raise InputError(
                f"The tone's amplitude must be above 0 and at most 1, not {self.amplitude}."
            )

    @property
    def rate_hz(self) -> float:
        """A rate that holds the tone well: the default, doubled as often as it takes."""
        rate_hz = DEFAULT_RATE_HZ
        while rate_hz < 4 * abs(self.offset_hz):
            rate_hz *= 2
        return rate_hz
