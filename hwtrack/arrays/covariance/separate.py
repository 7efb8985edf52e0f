"""Trackers that ignore what links share: one filter for each link, or one for each receiver."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance.base import (
    ArrayNoise,
    Covariance,
    alike_as_one,
    observed_alone,
    one_if_equal,
    padded,
)


@dataclass(frozen=True, eq=False)
class IndividualCovariance:
    """`links` is (states, states, Nr, Nt)."""

    noise: ArrayNoise
    links: Floats

    def advanced(self, interval_s: float, states: int | None = None) -> "IndividualCovariance":
        noise = self.noise
        links = noise.propagated(self.links, interval_s, states)
        links += noise.added(noise.transmitters + noise.channel, interval_s, states)[:, :, None]
        links += noise.added(noise.receivers, interval_s, states)[..., None]
        return replace(self, links=links)

    def widened(self, extra: Floats) -> "IndividualCovariance":
        return replace(self, links=self.links + padded(extra, len(self.links)))

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["IndividualCovariance", Floats]:
        links, gain = observed_alone(self.links, r_rad2)
        return replace(self, links=links), gain * innovation_rad

    def of_links(self) -> Floats:
        return self.links

    def of_receiver(self, receiver: int) -> Floats:
        """Diagonal: these filters do not know that their errors are related."""
        return np.diag(self.links[0, 0, receiver])


@dataclass(frozen=True, eq=False)
class LocalCovariance:
    """Each of `rows` is the unified covariance of an array with one receiver."""

    noise: ArrayNoise
    rows: list[Covariance]

    def advanced(self, interval_s: float, states: int | None = None) -> "LocalCovariance":
        return replace(self, rows=[row.advanced(interval_s, states) for row in self.rows])

    def widened(self, extra: Floats) -> "LocalCovariance":
        extras = np.broadcast_to(extra, (2, 2, len(self.rows), extra.shape[3]))
        rows = [row.widened(alike_as_one(extras[:, :, [m]])) for m, row in enumerate(self.rows)]
        return replace(self, rows=rows)

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["LocalCovariance", Floats]:
        rows, correction = list(self.rows), np.zeros((self.noise.states, *self.noise.shape))
        for m, row_r_rad2 in enumerate(np.broadcast_to(r_rad2, self.noise.shape)[:, None]):
            if np.isfinite(row_r_rad2).any():
                rows[m], correction[:, [m]] = rows[m].corrected(
                    innovation_rad[[m]], one_if_equal(row_r_rad2)
                )
        return replace(self, rows=rows), correction

    def of_links(self) -> Floats:
        rows = [row.of_links() for row in self.rows]
        shape = (*rows[0].shape[:2], 1, self.noise.shape[1])
        return np.concatenate([np.broadcast_to(row, shape) for row in rows], axis=2)

    def of_receiver(self, receiver: int) -> Floats:
        return self.rows[receiver].of_receiver(0)
