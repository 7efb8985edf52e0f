"""The description of a simulated link: one radio sends a tone and another receives it."""

import math
from typing import Annotated, Literal

import msgspec

from calibration.clock import ClockModel
from drivers.settings import Decibels, NonNegative, Positive, Settings
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.motion import MotionSettings
from sim_backend.oscillator import OscillatorSettings


class SpurSettings(Settings, frozen=True):
    """A steady line in the receiver, at `offset_hz` from its centre."""

    offset_hz: float
    level_dbc: Decibels


class Loss(Settings, frozen=True):
    """Samples that never reach the host."""

    start_s: NonNegative
    samples: Annotated[int, msgspec.Meta(gt=0)]


class Scenario(Settings, frozen=True, kw_only=True):
    """The tone is sent `tone_hz` above the carrier. `r_rad2` belongs to `measuring_time_s`."""

    version: Literal[1] = 1
    carrier_hz: Positive
    rate_hz: Positive
    duration_s: Positive = 60.0
    tone_hz: float = 0.0
    amplitude: Positive = 0.5
    r_rad2: NonNegative = 0.0
    measuring_time_s: Positive = 0.64e-3
    cn0_dbhz: Decibels | None = None
    bits: Annotated[int, msgspec.Meta(ge=0, le=16)] = 16
    dc_offset: tuple[float, float] = (0.0, 0.0)
    spurs: tuple[SpurSettings, ...] = ()
    losses: tuple[Loss, ...] = ()
    transmitter: OscillatorSettings = OscillatorSettings()
    receiver: OscillatorSettings = OscillatorSettings()
    motion: MotionSettings | None = None
    transmit_faults: TransmitFaults = TransmitFaults()
    receive_faults: ReceiveFaults = ReceiveFaults()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cn0_dbhz is not None and self.r_rad2:
            raise ValueError("give `r_rad2` or `cn0_dbhz`, not both")
        if self.bits == 1:
            raise ValueError("`bits` must be 2 to 16, or 0 for no quantisation")
        if not all(map(math.isfinite, self.dc_offset)):
            raise ValueError("`dc_offset` must be two finite numbers")
        if max(abs(self.tone_hz), abs(self.offset_hz)) >= self.rate_hz / 2:
            raise ValueError(
                f"the tone is sent at {self.tone_hz:g} Hz and arrives at {self.offset_hz:g} Hz "
                f"from the centre, which {self.rate_hz:g} samples a second cannot hold. "
                "Raise `rate_hz`, or lower `tone_hz` or `offset_ppm`"
            )

    @property
    def link(self) -> ClockModel:
        """Both oscillators together, which is what a fit describes."""
        return self.transmitter.clock + self.receiver.clock

    @property
    def offset_hz(self) -> float:
        """Where the tone arrives at the start, from the receiver's centre and by its clock."""
        sent_hz = (self.carrier_hz + self.tone_hz) * (1 + self.transmitter.offset_ppm * 1e-6)
        return sent_hz / (1 + self.receiver.offset_ppm * 1e-6) - self.carrier_hz

    @property
    def carrier_to_noise_dbhz(self) -> float:
        """C/N0 of the thermal noise alone, from r = 1/(2·C/N0·T)."""
        if self.cn0_dbhz is not None:
            return self.cn0_dbhz
        return (
            -10 * math.log10(2 * self.r_rad2 * self.measuring_time_s) if self.r_rad2 else math.inf
        )
