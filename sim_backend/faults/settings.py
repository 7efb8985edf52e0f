"""The description of each fault. The defaults of the two `…Faults` tables are a perfect radio."""

from typing import Annotated

import msgspec

from drivers.settings import Decibels, NonNegative, Positive, Settings

Interval = Annotated[float, msgspec.Meta(ge=0.01)]
Ppm = Annotated[float, msgspec.Meta(ge=-100, le=100)]
Sideband = Annotated[float, msgspec.Meta(ge=-400, le=-10)]


class FrequencySteps(Settings, frozen=True):
    """A compensated crystal's jumps, up or down, at random times `interval_s` apart on average."""

    interval_s: Interval
    step_ppm: Annotated[float, msgspec.Meta(ge=0, le=10)]


class WarmUpFault(Settings, frozen=True):
    """A frequency offset that starts at `offset_ppm` and dies away."""

    offset_ppm: Ppm
    time_constant_s: Positive


class TemperatureCycle(Settings, frozen=True):
    """A thermostat's triangle of temperature, `swing_k` from peak to peak."""

    period_s: Positive
    swing_k: Annotated[float, msgspec.Meta(ge=0, le=100)]
    ppm_per_k: Annotated[float, msgspec.Meta(ge=-2, le=2)]


class NoiseChange(Settings, frozen=True, kw_only=True):
    """The power of a noise is multiplied by `factor` from `start_s` until `end_s`, or for ever."""

    start_s: NonNegative = 0.0
    end_s: Positive | None = None
    factor: Annotated[float, msgspec.Meta(ge=0, le=1e6)]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("`end_s` must be later than `start_s`")


class Pedestal(Settings, frozen=True):
    """A PLL's phase noise: L(f) is flat up to the loop's bandwidth, then falls 40 dB a decade."""

    level_dbc_hz: Annotated[float, msgspec.Meta(ge=-400, le=-30)]
    bandwidth_hz: Annotated[float, msgspec.Meta(ge=10)]


class SynthesizerSpur(Settings, frozen=True):
    """Phase modulation, with a sideband of `level_dbc` at `offset_hz` on each side of a signal."""

    offset_hz: Positive
    level_dbc: Sideband


class Mains(Settings, frozen=True):
    """Hum: each harmonic's sidebands, in order. The grid's frequency strays by ±`wander_hz`."""

    frequency_hz: Positive = 50.0
    phase_dbc: Annotated[tuple[Sideband, ...], msgspec.Meta(max_length=20)] = ()
    amplitude_dbc: Annotated[tuple[Sideband, ...], msgspec.Meta(max_length=20)] = ()
    wander_hz: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.02


class GainSteps(Settings, frozen=True):
    """A gain control that moves up or down at random times, by at most `reach_steps` in all."""

    interval_s: Interval
    step_db: Annotated[float, msgspec.Meta(ge=0, le=20)] = 1.0
    turn_deg: Annotated[float, msgspec.Meta(ge=-180, le=180)] = 0.0
    reach_steps: Annotated[int, msgspec.Meta(ge=1, le=20)] = 3


class UnmarkedLosses(Settings, frozen=True):
    """Runs of `samples` that vanish at random times, leaving no gap in indices or time stamps."""

    interval_s: Interval
    samples: Annotated[int, msgspec.Meta(gt=0, le=1 << 16)] = 363


class TransmitFaults(Settings, frozen=True, kw_only=True):
    """Those of a synthesizer and its mixer. The image and the leakage lie about its frequency."""

    iq_gain_db: Annotated[float, msgspec.Meta(ge=-6, le=6)] = 0.0
    iq_phase_deg: Annotated[float, msgspec.Meta(ge=-45, le=45)] = 0.0
    lo_leakage_dbfs: Decibels | None = None
    pedestal: Pedestal | None = None
    spurs: Annotated[tuple[SynthesizerSpur, ...], msgspec.Meta(max_length=100)] = ()
    mains: Mains | None = None


class ReceiveFaults(TransmitFaults, frozen=True, kw_only=True):
    """A receiver's mixer has a transmitter's faults. `noise_changes` are of thermal noise."""

    dc_notch_hz: Annotated[float, msgspec.Meta(ge=0, le=1e4)] = 0.0
    gain_steps: GainSteps | None = None
    noise_changes: tuple[NoiseChange, ...] = ()
    unmarked_losses: UnmarkedLosses | None = None
