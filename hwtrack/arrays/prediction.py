"""An array's channel at one instant, and the power that weights can be expected to deliver."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Complexes, Floats
from calibration.showing import Shown


def coherence_of(covariance_rad2: Floats) -> Floats:
    """E[exp(j·(eₙ - eₖ))] for each two Gaussian phase errors. An error that they share cancels."""
    own = covariance_rad2.diagonal()
    return np.exp(-np.maximum((own + own[:, None]) / 2 - covariance_rad2, 0.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayPrediction(Shown):
    """Every array is (receivers, transmitters). Phase is continuous in time, not wrapped.

    `covariance_rad2(receiver)` gives the covariance of the phase errors among one receiver's
    links, which is all that the power at that receiver depends on.
    """

    time_s: float
    phase_rad: Floats
    variance_rad2: Floats
    frequency_hz: Floats
    frequency_variance_hz2: Floats
    magnitude: Floats
    covariance_rad2: Callable[[int], Floats] = field(repr=False)

    @classmethod
    def of_channel(cls, channel: ArrayLike) -> "ArrayPrediction":
        """A complex channel that is known exactly and does not change."""
        gains = np.asarray(channel, dtype=complex)
        if gains.ndim != 2 or not gains.size or not np.isfinite(gains).all():
            raise ValueError("A channel must be finite numbers of shape (receivers, transmitters).")
        return cls(
            time_s=0.0,
            phase_rad=np.angle(gains),
            variance_rad2=np.zeros(gains.shape),
            frequency_hz=np.zeros(gains.shape),
            frequency_variance_hz2=np.zeros(gains.shape),
            magnitude=np.abs(gains),
            covariance_rad2=lambda receiver: np.zeros((gains.shape[1], gains.shape[1])),
        )

    @property
    def channel(self) -> Complexes:
        """The receivers get `channel @ weights`."""
        return self.magnitude * np.exp(1j * self.phase_rad)

    def coherence(self, receiver: int) -> Floats:
        """How well each two of a receiver's links keep their predicted phase difference: 0 to 1."""
        return coherence_of(self.covariance_rad2(receiver))

    def expected_power(self, weights: ArrayLike) -> Floats:
        """The mean power at each receiver, over the prediction's errors."""
        arriving = self.channel * np.asarray(weights)
        powers = [(row.conj() @ self.coherence(m) @ row).real for m, row in enumerate(arriving)]
        return np.maximum(powers, 0.0)

    def incoherent_power(self, weights: ArrayLike) -> Floats:
        """The mean power at each receiver if the same weights had random phases."""
        return self.magnitude**2 @ np.abs(weights) ** 2
