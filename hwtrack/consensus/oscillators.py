"""The oscillators of Rashid and Nanzer, equations 1 to 6, and how well a set of them agrees."""

import math
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from calibration.arrays import Floats, wrap_rad
from drivers.settings import NonNegative, Positive, Settings
from hwtrack.consensus.node import Belief, Covariance2x2

DRAWS = 4  # normal numbers for each node and iteration


class Conditions(Settings, frozen=True, kw_only=True):
    """The oscillators and their measurement. The defaults are the paper's."""

    carrier_hz: Annotated[Positive, Meta(description="Nominal frequency")] = 1e9
    rate_hz: Annotated[Positive, Meta(description="Sample rate of a measurement")] = 1e7
    update_period_s: Annotated[Positive, Meta(description="T, one iteration")] = 1e-4
    beta1_s: Annotated[NonNegative, Meta(description="β1, white frequency noise")] = 5e-19
    beta2_hz: Annotated[NonNegative, Meta(description="β2: AVAR is β1/T + β2·T")] = 5e-19
    jitter_db: Annotated[float, Meta(ge=-200, le=0, description="Integrated phase noise")] = -53.46
    accuracy_ppm: Annotated[NonNegative, Meta(description="Spread of first frequencies")] = 100.0
    snr_db: Annotated[float, Meta(ge=-60, le=100, description="SNR of a measurement")] = 0.0
    bounds: Annotated[
        Literal["printed", "textbook"], Meta(description="Cramér-Rao bounds: printed or textbook")
    ] = "printed"

    @property
    def drift_hz(self) -> float:
        period_s = self.update_period_s
        return self.carrier_hz * math.sqrt(self.beta1_s / period_s + self.beta2_hz * period_s)

    @property
    def jitter_rad(self) -> float:
        return math.sqrt(2 * 10 ** (self.jitter_db / 10))

    @property
    def measurement_errors(self) -> tuple[float, float]:
        """The standard deviations of a measured frequency and phase, in Hz and rad."""
        samples, snr = self.update_period_s * self.rate_hz, 10 ** (self.snr_db / 10)
        cycles_per_sample = math.sqrt(6 / (math.tau**2 * samples**3 * snr))
        if self.bounds == "printed":
            return self.carrier_hz * cycles_per_sample, 2 / (samples * snr)
        return self.rate_hz * cycles_per_sample, math.sqrt(2 / (samples * snr))

    @property
    def process_noise(self) -> Covariance2x2:
        turn_rad = math.pi * self.update_period_s * self.drift_hz
        entries = self.drift_hz**2, -turn_rad * self.drift_hz, turn_rad**2 + self.jitter_rad**2
        return Covariance2x2(*np.array(entries))

    @property
    def measurement_noise(self) -> Covariance2x2:
        error_hz, error_rad = self.measurement_errors
        return Covariance2x2(*np.array([error_hz**2, 0.0, error_rad**2]))

    @property
    def floor_rad(self) -> float:
        """The spread that one interval's process noise leaves, however well the nodes agreed."""
        return math.hypot(math.pi * self.update_period_s * self.drift_hz, self.jitter_rad)


class Oscillators:
    """True frequencies, as offsets from the carrier, and phases. They can be retuned exactly."""

    def __init__(self, conditions: Conditions, start: Floats) -> None:
        """`start`, like each later `noise`, is DRAWS normal numbers for each oscillator."""
        self._conditions = conditions
        self.frequency_hz = conditions.carrier_hz * conditions.accuracy_ppm * 1e-6 * start[0]
        self.phase_rad = np.arctan2(start[1], start[2])

    def run_interval(self, noise: Floats) -> tuple[Floats, Floats]:
        """Drift for one update period. Returns the measured frequencies and phases."""
        conditions = self._conditions
        drift_hz = conditions.drift_hz * noise[0]
        turn_rad = (
            conditions.jitter_rad * noise[1] - math.pi * conditions.update_period_s * drift_hz
        )
        self.frequency_hz, self.phase_rad = self.frequency_hz + drift_hz, self.phase_rad + turn_rad
        error_hz, error_rad = conditions.measurement_errors
        return self.frequency_hz + error_hz * noise[2], self.phase_rad + error_rad * noise[3]

    def retune(self, belief: Belief) -> None:
        self.frequency_hz, self.phase_rad = belief.frequency_hz, belief.phase_rad


def about_mean_rad(phase_rad: Floats) -> Floats:
    """Each phase's distance from the circular mean over the last axis."""
    mean = np.exp(1j * phase_rad).sum(axis=-1, keepdims=True)
    return wrap_rad(phase_rad - np.angle(mean))


def spread_rad(frequency_hz: Floats, phase_rad: Floats, update_period_s: float) -> Floats:
    """The standard deviation over nodes, the last axis, of the total phase 2πT·f + θ."""
    total_rad = math.tau * update_period_s * frequency_hz + about_mean_rad(phase_rad)
    return total_rad.std(axis=-1, ddof=1)
