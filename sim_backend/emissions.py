"""What a node radiates, and how it listens. Times and frequencies are by that node's own clock.

`local` is the frequency of the analogue mixer, where that is not the carrier's.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from calibration.interpolation import REACH_SAMPLES, interpolate
from sim_backend.numerics import Samples
from sim_backend.window import SlidingWindow


@dataclass(frozen=True)
class Carrier:
    """A sinusoid with phase `frequency_hz`·t + `phase_cycles`."""

    frequency_hz: float
    phase_cycles: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """How a node listens: sample n is taken when its clock shows `start_s` + n / `rate_hz`.

    A converter with no filter before it hears every frequency modulo `alias_hz`.
    """

    carrier: Carrier
    rate_hz: float
    start_s: float = 0.0
    alias_hz: float | None = None
    local: Carrier | None = None

    def time_s(self, first: int, count: int) -> Floats:
        return np.arange(first, first + count, dtype=np.float64) / self.rate_hz + self.start_s


@dataclass(frozen=True)
class SteadyCarrier:
    """An endless carrier, as from a signal generator."""

    carrier: Carrier
    amplitude: float
    local: Carrier | None = None
    start_s = -math.inf
    end_s = math.inf

    def envelope(self, time_s: Floats, delay_s: Floats) -> Samples:
        return np.full(len(time_s), self.amplitude, np.complex64)

    def forget_before(self, time_s: float) -> None:
        pass


class Burst:
    """Consecutive samples on a carrier, the first of them at `first_sample_s`."""

    def __init__(
        self, carrier: Carrier, first_sample_s: float, rate_hz: float, local: Carrier | None = None
    ) -> None:
        self.carrier = carrier
        self.local = local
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
        kept = self.samples
        positions = (time_s - self.first_sample_s + delay_s) * self.rate_hz
        return interpolate(kept.between(kept.first, kept.end), kept.first, positions)

    def forget_before(self, time_s: float) -> None:
        self.samples.forget_before(math.floor((time_s - self.first_sample_s) * self.rate_hz))


Emission = SteadyCarrier | Burst
