"""What a node radiates. All times and frequencies here are by that node's own clock."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from sim_backend.numerics import REACH_SAMPLES, Samples
from sim_backend.window import SlidingWindow


@dataclass(frozen=True)
class Carrier:
    """A sinusoid with phase `frequency_hz`·t + `phase_cycles`."""

    frequency_hz: float
    phase_cycles: float = 0.0


@dataclass(frozen=True)
class SteadyCarrier:
    """An endless carrier, as from a signal generator."""

    carrier: Carrier
    amplitude: float
    start_s = -math.inf
    end_s = math.inf

    def envelope(self, time_s: Floats, delay_s: Floats) -> Samples:
        return np.full(len(time_s), self.amplitude, np.complex64)

    def forget_before(self, time_s: float) -> None:
        pass


class Burst:
    """Consecutive samples on a carrier, the first of them at `first_sample_s`."""

    def __init__(self, carrier: Carrier, first_sample_s: float, rate_hz: float) -> None:
        self.carrier = carrier
        self.first_sample_s = first_sample_s
        self.rate_hz = rate_hz
        self.samples = SlidingWindow(np.complex64)

    @property
    def start_s(self) -> float:
        return self.first_sample_s - REACH_SAMPLES / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.first_sample_s + (self.samples.end + REACH_SAMPLES) / self.rate_hz

    def envelope(self, time_s: Floats, delay_s: Floats) -> Samples:
        """The band-limited waveform at `time_s` + `delay_s`."""
        from sim_backend.numerics.interpolation import interpolate

        kept = self.samples
        positions = (time_s - self.first_sample_s + delay_s) * self.rate_hz
        return interpolate(kept.between(kept.first, kept.end), kept.first, positions)

    def forget_before(self, time_s: float) -> None:
        self.samples.forget_before(math.floor((time_s - self.first_sample_s) * self.rate_hz))
