"""Equal clocks: four two-state filters serve an array of any size.

The grid of links splits into its grand mean, its transmitter (column) means, its receiver (row)
means and the remainder, and the filter never mixes them. Brown, Wang and Dasgupta, theorem 4.
"""

from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance.base import (
    ArrayNoise,
    Covariance,
    observed_alone,
    process_noise,
    propagated,
)

# From the modes' gains to the gains on a link's own value, its column's mean, its row's mean and
# the grand mean. The same differences give the terms of the covariance.
_MODES_TO_MEANS = np.array([[1.0, -1, -1, 1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 1]])


@dataclass(frozen=True, eq=False)
class EqualCovariance:
    """`modes` is (2, 2, 4), in orthonormal coordinates and in the order of `ArrayNoise.modes`."""

    noise: ArrayNoise
    modes: Floats

    def advanced(self, interval_s: float) -> "EqualCovariance":
        added = process_noise(self.noise.modes, interval_s)
        return EqualCovariance(self.noise, propagated(self.modes, interval_s) + added)

    def widened(self, extra: Floats) -> Covariance:
        if extra.shape[2:] == (1, 1):
            return EqualCovariance(self.noise, self.modes + extra[:, :, 0])
        return self._generalised().widened(extra)

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple[Covariance, Floats]:
        if isinstance(r_rad2, np.ndarray):
            return self._generalised().corrected(innovation_rad, r_rad2)
        modes, gain = observed_alone(self.modes, r_rad2)
        own, column, row, grand = (gain @ _MODES_TO_MEANS / self._links_in_means).T[..., None, None]
        column_sums = innovation_rad.sum(axis=0)
        correction = own * innovation_rad
        correction += column * column_sums + grand * column_sums.sum()
        correction += row * innovation_rad.sum(axis=1, keepdims=True)
        return EqualCovariance(self.noise, modes), correction

    def terms(self) -> Floats:
        """Four blocks: a link's own; shared by one transmitter's; one receiver's; all links."""
        return np.moveaxis(self.modes @ _MODES_TO_MEANS / self._links_in_means, -1, 0)

    def of_links(self) -> Floats:
        return self.terms().sum(axis=0)[..., None, None]

    def of_receiver(self, receiver: int) -> Floats:
        own, of_transmitter, of_receiver, of_all = self.terms()[:, 0, 0]
        return (own + of_transmitter) * np.eye(self.noise.shape[1]) + of_receiver + of_all

    def between(self, link: tuple[int, int], other: tuple[int, int]) -> Floats:
        shared = [link == other, link[1] == other[1], link[0] == other[0], True]
        return self.terms()[shared].sum(axis=0)

    @property
    def _links_in_means(self) -> tuple[int, int, int, int]:
        receivers, transmitters = self.noise.shape
        return 1, receivers, transmitters, receivers * transmitters

    def _generalised(self) -> Covariance:
        from hwtrack.arrays.covariance.nodes import NodeCovariance  # which can return to this form

        return NodeCovariance.of_equal(self)
