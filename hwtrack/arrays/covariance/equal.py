"""Equal clocks: four small filters serve an array of any size.

The grid of links splits into its grand mean, its transmitter (column) means, its receiver (row)
means and the remainder, and the filter never mixes them. Brown, Wang and Dasgupta, theorem 4.
"""

import functools
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance.base import (
    ArrayNoise,
    observed_alone,
    padded,
)


@dataclass(frozen=True, eq=False)
class EqualCovariance:
    """`modes` is (states, states, 4), orthonormal and in the order of `ArrayNoise.modes`."""

    noise: ArrayNoise
    modes: Floats

    def advanced(self, interval_s: float, states: int | None = None) -> "EqualCovariance":
        noise = self.noise
        added = noise.added(noise.modes, interval_s, states)
        return EqualCovariance(noise, noise.propagated(self.modes, interval_s, states) + added)

    def widened(self, extra: Floats) -> "EqualCovariance":
        """`extra` must be the same for all links."""
        return EqualCovariance(self.noise, self.modes + padded(extra[:, :, 0], len(self.modes)))

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["EqualCovariance", Floats]:
        """`r_rad2` must be one number."""
        modes, gain = observed_alone(self.modes, r_rad2)
        receivers, transmitters = self.noise.shape
        gains = gain @ _modes_to_sums(receivers, transmitters)
        # What a link gets from its column's, its row's and the grid's sums has rank two.
        rows, columns = np.ones((2, receivers)), np.ones((2, transmitters))
        rows[1], columns[0] = innovation_rad @ columns[1], rows[0] @ innovation_rad
        mixing = np.zeros((len(gains), 2, 2))
        mixing[:, 0, 0], mixing[:, 1, 1] = gains[:, 1], gains[:, 2]
        mixing[:, 0, 1] = gains[:, 3] * (rows[0] @ rows[1])
        correction = rows.T @ mixing @ columns
        # No node's noise reaches the remainder, so it has only phase and frequency.
        correction[0] += gains[0, 0] * innovation_rad
        correction[1] += gains[1, 0] * innovation_rad
        return EqualCovariance(self.noise, modes), correction

    def terms(self) -> Floats:
        """Four blocks: a link's own; shared by one transmitter's; one receiver's; all links."""
        return (self.modes @ _modes_to_sums(*self.noise.shape)).transpose(2, 0, 1)

    def of_links(self) -> Floats:
        return self.terms().sum(axis=0)[..., None, None]

    def of_receiver(self, receiver: int) -> Floats:
        own, of_transmitter, of_receiver, of_all = self.terms()[:, 0, 0]
        return (own + of_transmitter) * np.eye(self.noise.shape[1]) + of_receiver + of_all

    def between(self, link: tuple[int, int], other: tuple[int, int]) -> Floats:
        shared = [link == other, link[1] == other[1], link[0] == other[0], True]
        return self.terms()[shared].sum(axis=0)


@functools.lru_cache(maxsize=16)
def _modes_to_sums(receivers: int, transmitters: int) -> Floats:
    """From the modes' gains to those on a link itself and on its column's, row's and grid's sums.

    The same takes the modes' covariances to the four terms that links share.
    """
    differences = np.array([[1.0, -1, -1, 1], [0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 1]])
    return differences / [1, receivers, transmitters, receivers * transmitters]
