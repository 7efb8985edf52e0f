"""The two-state clock: its transition, its process noise and its Allan variance.

The state is time error (s) and fractional frequency. `q1_s` is the strength of white frequency
noise and `q2_hz` that of random-walk frequency noise. Multiply a covariance by (2π·carrier)² to
have it in rad and rad/s. David and Brown, equations 2, 3 and 9.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_non_negative


def process_noise(strengths: Floats, interval_s: float) -> Floats:
    """Q = T·[[q1 + q2·T²/3, q2·T/2], [q2·T/2, q2]], for a pair (q1, q2) or for columns of them."""
    t, cross = interval_s, interval_s**2 / 2
    entries = np.array([t, t**3 / 3, 0.0, cross, 0.0, cross, 0.0, t]).reshape(4, 2) @ strengths
    return entries.reshape(2, 2, *strengths.shape[1:])


@dataclass(frozen=True)
class ClockModel:
    """One oscillator, or a link: the sum of its two oscillators.

    Args:
        q1_s: The strength of white frequency noise, whose Allan variance is q1/τ.
        q2_hz: That of random-walk frequency noise, whose Allan variance is q2·τ/3.
    """

    q1_s: float
    q2_hz: float

    def __post_init__(self) -> None:
        require_non_negative("q1_s", self.q1_s)
        require_non_negative("q2_hz", self.q2_hz)

    def __add__(self, other: "ClockModel") -> "ClockModel":
        return ClockModel(self.q1_s + other.q1_s, self.q2_hz + other.q2_hz)

    def scaled(self, factor: float) -> "ClockModel":
        """This clock with `factor` times the variance: 0.5 gives one end of a symmetric link."""
        return ClockModel(self.q1_s * factor, self.q2_hz * factor)

    @staticmethod
    def transition(interval_s: float) -> Floats:
        """F = [[1, T], [0, 1]]."""
        return np.array([[1.0, interval_s], [0.0, 1.0]])

    def process_noise(self, interval_s: float) -> Floats:
        """Q, the covariance that time error and fractional frequency gain in `interval_s`."""
        return process_noise(np.array([self.q1_s, self.q2_hz], float), interval_s)

    def allan_variance(self, tau_s: ArrayLike, r_s2: float = 0.0) -> Floats:
        """3r/τ² + q1/τ + q2·τ/3, for points that are instants rather than averages.

        Args:
            tau_s: The averaging times.
            r_s2: The variance of one point's white phase noise. Default: 0.
        """
        tau = np.asarray(tau_s, dtype=np.float64)
        return 3 * r_s2 / tau**2 + self.q1_s / tau + self.q2_hz * tau / 3


NOISELESS_CLOCK = ClockModel(0.0, 0.0)
