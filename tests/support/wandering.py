"""A tone between two noisy clocks, made with plain numpy."""

import numpy as np

from tests.support.tones import noise


class WanderingTone:
    """Its frequency takes a random walk of strength `q2_hz`, as between two N210s by default."""

    def __init__(self, frequency_hz, rate_hz, duration_s, carrier_hz, q2_hz=9e-18, seed=0):
        self.frequency_hz, self.rate_hz, self.seed = frequency_hz, rate_hz, seed
        self.time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        steps = np.random.default_rng([seed, 1]).normal(0, 1, len(self.time_s))
        fractional = np.cumsum(steps) * np.sqrt(q2_hz / rate_hz)
        self.phase_rad = 2 * np.pi * carrier_hz * np.cumsum(fractional) / rate_hz

    def phase(self, time_s):
        return np.interp(time_s, self.time_s, self.phase_rad)

    def samples(self, cn0_dbhz, amplitude=0.25):
        turn_rad = 2 * np.pi * self.frequency_hz * self.time_s + self.phase_rad
        power = amplitude**2 / 10 ** (cn0_dbhz / 10) * self.rate_hz
        samples = amplitude * np.exp(1j * turn_rad) + noise(len(turn_rad), power, self.seed)
        return samples.astype(np.complex64)
