"""The whole covariance: in a small array, the fastest exact way to take missed links."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from calibration.arrays import Floats
from hwtrack.arrays.covariance.base import (
    ROUNDING,
    ArrayNoise,
    as_blocks,
    as_matrix,
    diagonal,
)


@dataclass(frozen=True, eq=False)
class DenseCovariance:
    """`links` is (states, states, Nr·Nt, Nr·Nt), one receiver's links after another's."""

    noise: ArrayNoise
    links: Floats

    def advanced(self, interval_s: float, states: int | None = None) -> "DenseCovariance":
        noise = self.noise
        links = noise.propagated(self.links, interval_s, states)
        grid = links.reshape(*links.shape[:2], *noise.shape, *noise.shape)
        same_transmitter = np.einsum("abmnkn->abmkn", grid)
        same_transmitter += noise.added(noise.transmitters, interval_s, states)[:, :, None, None]
        same_receiver = np.einsum("abmnmk->abnkm", grid)
        same_receiver += noise.added(noise.receivers, interval_s, states)[:, :, None, None]
        diagonal(links)[...] += noise.added(noise.channel, interval_s, states)
        return DenseCovariance(self.noise, links)

    def widened(self, extra: Floats) -> "DenseCovariance":
        links = self.links.copy()
        diagonal(links)[:2, :2] += extra.reshape(2, 2, -1)
        return DenseCovariance(self.noise, links)

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["DenseCovariance", Floats]:
        all_r_rad2 = np.broadcast_to(r_rad2, self.noise.shape).ravel()
        seen = np.flatnonzero(np.isfinite(all_r_rad2))
        before = as_matrix(self.links)
        # Most modes have no process noise, so rounding alone would make them negative in time.
        margin = len(before) * ROUNDING * before.diagonal()
        rows = before[seen]
        root = np.linalg.cholesky(rows[:, seen] + np.diag(all_r_rad2[seen] + margin[seen]))
        whitened = solve_triangular(
            root,
            np.column_stack([rows, innovation_rad.ravel()[seen]]),
            lower=True,
            check_finite=False,
        )
        explained, surprise = whitened[:, :-1], whitened[:, -1]
        after = (before + before.T) / 2 - explained.T @ explained
        diagonal(after)[...] += margin
        correction = (surprise @ explained).reshape(-1, *self.noise.shape)
        return DenseCovariance(self.noise, as_blocks(after, len(self.links))), correction

    def of_links(self) -> Floats:
        return diagonal(self.links).reshape(*self.links.shape[:2], *self.noise.shape)

    def of_receiver(self, receiver: int) -> Floats:
        grid = self.links[0, 0].reshape(*self.noise.shape, *self.noise.shape)
        return grid[receiver, :, receiver]
