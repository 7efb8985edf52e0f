"""What all forms of the covariance share.

Covariances are *blocks*: arrays whose first two axes run over (phase, frequency), in rad and
rad/s. Further axes run over links, nodes or modes. No form is ever changed in place.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel

ROUNDING = float(np.finfo(float).eps)


class Covariance(Protocol):
    def advanced(self, interval_s: float) -> "Covariance":
        """The covariance after an interval with no observation."""

    def widened(self, extra: Floats) -> "Covariance":
        """With independent errors added: (2, 2, Nr, Nt), or (2, 2, 1, 1) for all links alike."""

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["Covariance", Floats]:
        """The covariance after an observation, and the correction to the state, (2, Nr, Nt).

        One r stands for all links. In an array of them, a missed link has an infinite r.
        """

    def of_links(self) -> Floats:
        """Each link's own covariance, in blocks that broadcast to (2, 2, Nr, Nt)."""

    def of_receiver(self, receiver: int) -> Floats:
        """The phase covariance among one receiver's links, (Nt, Nt)."""


@dataclass(frozen=True, eq=False)
class ArrayNoise:
    """ω²·(q1, q2), along the first axis, of each node and of any one link's channel."""

    transmitters: Floats
    receivers: Floats
    channel: Floats

    @classmethod
    def of_clocks(
        cls,
        transmitters: Sequence[ClockModel],
        receivers: Sequence[ClockModel],
        carrier_hz: float,
        channel: ClockModel | None = None,
    ) -> "ArrayNoise":
        def strengths(clocks: Sequence[ClockModel]) -> Floats:
            pairs = [(clock.q1_s, clock.q2_hz) for clock in clocks]
            return (math.tau * carrier_hz) ** 2 * np.array(pairs, dtype=float).T

        still = ClockModel(0.0, 0.0)
        return cls(strengths(transmitters), strengths(receivers), strengths([channel or still]))

    @functools.cached_property
    def shape(self) -> tuple[int, int]:
        return self.receivers.shape[1], self.transmitters.shape[1]

    @functools.cached_property
    def nodes(self) -> Floats:
        """Transmitters, then receivers: the order of nodes everywhere."""
        return np.hstack([self.transmitters, self.receivers])

    @functools.cached_property
    def is_equal(self) -> bool:
        """Whether all transmitters are alike, and all receivers too."""
        return not any(np.ptp(side, axis=1).any() for side in (self.transmitters, self.receivers))

    @functools.cached_property
    def modes(self) -> Floats:
        """For equal clocks: the remainder, a transmitter mean, a receiver mean, the grand mean."""
        receivers, transmitters = self.shape
        sent, received = receivers * self.transmitters[:, :1], transmitters * self.receivers[:, :1]
        return self.channel + np.hstack([np.zeros((2, 1)), sent, received, sent + received])


def propagated(blocks: Floats, interval_s: float) -> Floats:
    """F·P·Fᵀ, as one product: (F ⊗ F) times the four entries of each block."""
    t = interval_s
    both_sides = np.array([1.0, t, t, t * t, 0, 1, 0, t, 0, 0, 1, t, 0, 0, 0, 1]).reshape(4, 4)
    return (both_sides @ blocks.reshape(4, -1)).reshape(blocks.shape)


def observed_alone(blocks: Floats, r_rad2: float | Floats) -> tuple[Floats, Floats]:
    """The update of independent two-state filters: their new covariances, and their gains."""
    phase_row = blocks[0]
    gain = phase_row / (phase_row[0] + r_rad2)
    after = np.empty(blocks.shape)
    # Written so that neither a tiny r nor an infinite one loses anything.
    after[0] = phase_row / (1 + phase_row[0] / r_rad2)
    after[1, 0] = after[0, 1]
    after[1, 1] = (1 + 4 * ROUNDING) * blocks[1, 1] - gain[1] * phase_row[1]
    return after, gain


def as_matrix(blocks: Floats) -> Floats:
    """(2, 2, n, n) as (2n, 2n): all phases, then all frequencies."""
    return blocks.transpose(0, 2, 1, 3).reshape(2 * blocks.shape[2], -1)


def as_blocks(matrix: Floats) -> Floats:
    size = len(matrix) // 2
    return matrix.reshape(2, size, 2, size).transpose(0, 2, 1, 3)


def diagonal(blocks: Floats) -> Floats:
    """A writable view of the diagonal of the last two axes."""
    return np.einsum("...ii->...i", blocks)


def one_if_equal(r_rad2: Floats) -> float | Floats:
    """One r for all links where that is true, which keeps the fast forms in use."""
    first = float(r_rad2.flat[0])
    return first if np.all(r_rad2 == first) else r_rad2


def alike_as_one(blocks: Floats) -> Floats:
    """The same for (2, 2, Nr, Nt) blocks: (2, 2, 1, 1) if they are all equal."""
    first = blocks[:, :, :1, :1]
    return first if np.all(blocks == first) else blocks
