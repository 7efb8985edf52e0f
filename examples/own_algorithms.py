"""A precoder and a tracker of your own.

hwtrack array array.toml --precoder examples/own_algorithms.py:regularized
hwtrack array array.toml --tracker examples/own_algorithms.py:AlphaBeta
"""

from typing import Any

import numpy as np

import hwtrack


def regularized(
    prediction: hwtrack.ArrayPrediction, beams: list[int], nulls: list[int], **limits: Any
) -> np.ndarray:
    """Regularized zero forcing: it gives up some of the null for a stronger beam."""
    channel = prediction.channel[beams + nulls] * (limits["transmitter_power"] > 0)
    gram = channel @ channel.conj().T
    gram += 0.2 * np.mean(np.diag(gram)) * np.eye(len(gram))
    weights = channel.conj().T @ np.linalg.solve(gram, [1] * len(beams) + [0] * len(nulls))
    return weights / np.abs(weights).max()  # the loop scales this down to its power limits


class AlphaBeta:
    """A filter with fixed gains on each link, which learns how large its errors are."""

    def __init__(
        self, transmitters: list, receivers: list, r_rad2: float, carrier_hz: float
    ) -> None:
        shape = len(receivers), len(transmitters)
        self.phase_rad, self.frequency_hz, self.magnitude = np.zeros((3, *shape))
        self.wander_rad2_s = np.full(shape, 0.01)
        self.is_new = np.ones(shape, bool)
        self.time_s: float | None = None

    def restart(
        self, *, transmitter: int, receiver: int, frequency_hz: float, frequency_sd_hz: float
    ) -> None:
        self.frequency_hz[receiver, transmitter] = frequency_hz
        self.is_new[receiver, transmitter] = True

    def update(
        self, time_s: float, phase_rad: np.ndarray, *, r_rad2: np.ndarray, magnitude: np.ndarray
    ) -> None:
        step_s = 1.0 if self.time_s is None else time_s - self.time_s
        expected_rad, heard = self.predict(time_s).phase_rad, np.isfinite(phase_rad)
        error_rad = np.angle(np.exp(1j * np.nan_to_num(phase_rad - expected_rad)))
        followed = heard & ~self.is_new
        self.phase_rad = expected_rad + np.where(self.is_new, 1.0, 0.9) * error_rad
        self.frequency_hz += followed * 0.3 * error_rad / (2 * np.pi * step_s)
        self.wander_rad2_s += followed * 0.05 * (error_rad**2 / step_s - self.wander_rad2_s)
        self.magnitude += np.where(self.is_new, 1.0, 0.1) * np.nan_to_num(
            magnitude - self.magnitude
        )
        self.is_new &= ~heard
        self.time_s = time_s

    def predict(self, time_s: float) -> hwtrack.ArrayPrediction:
        age_s = 0.0 if self.time_s is None else time_s - self.time_s
        variance_rad2 = self.wander_rad2_s * age_s
        return hwtrack.ArrayPrediction(
            time_s=time_s,
            phase_rad=self.phase_rad + 2 * np.pi * self.frequency_hz * age_s,
            variance_rad2=variance_rad2,
            frequency_hz=self.frequency_hz.copy(),
            frequency_variance_hz2=np.ones_like(variance_rad2),
            magnitude=self.magnitude.copy(),
            covariance_rad2=lambda receiver: np.diag(variance_rad2[receiver]),
        )
