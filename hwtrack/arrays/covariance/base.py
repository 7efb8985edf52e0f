"""What all forms of the covariance share.

Covariances are *blocks*: arrays whose first two axes run over the state: phase and frequency, in
rad and rad/s, then any further terms. Further axes run over links, nodes or modes. No form is ever
changed in place.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calibration.arrays import Floats
from calibration.clock import NOISELESS_CLOCK, ClockModel, process_noise
from calibration.noise.model import NoiseModel
from hwtrack.arrays.terms import SharedTerms
from hwtrack.tracking.noise import further_terms

ROUNDING = float(np.finfo(float).eps)


class Covariance(Protocol):
    def advanced(self, interval_s: float, states: int | None = None) -> "Covariance":
        """The covariance after an interval with no observation, or that of its first `states`."""

    def widened(self, extra: Floats) -> "Covariance":
        """With independent errors added: (2, 2, Nr, Nt), or (2, 2, 1, 1) for all links alike."""

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["Covariance", Floats]:
        """The covariance after an observation, and the correction to the state, (states, Nr, Nt).

        One r stands for all links. In an array of them, a missed link has an infinite r.
        """

    def of_links(self) -> Floats:
        """Each link's own covariance, in blocks that broadcast to (states, states, Nr, Nt)."""

    def of_receiver(self, receiver: int) -> Floats:
        """The phase covariance among one receiver's links, (Nt, Nt)."""


@dataclass(frozen=True, eq=False)
class ArrayNoise:
    """ω² times the strengths, along the first axis, of each node and of any one link's channel.

    The strengths are q1 and q2, then a share of each model in `terms`.
    """

    transmitters: Floats
    receivers: Floats
    channel: Floats
    terms: SharedTerms | None = None

    @classmethod
    def of_clocks(
        cls,
        transmitters: Sequence[ClockModel | NoiseModel],
        receivers: Sequence[ClockModel | NoiseModel],
        carrier_hz: float,
        channel: ClockModel | None = None,
    ) -> "ArrayNoise":
        clocks = *transmitters, *receivers, channel or NOISELESS_CLOCK
        models = [NoiseModel.of(clock) for clock in clocks]
        further = [further_terms(model) for model in models]
        distinct = list(dict.fromkeys(filter(None, further)))
        rows = [[m.clock.q1_s for m in models], [m.clock.q2_hz for m in models]]
        rows += [[float(of_node == terms) for of_node in further] for terms in distinct]
        strengths, count = (math.tau * carrier_hz) ** 2 * np.array(rows, float), len(transmitters)
        terms = SharedTerms(distinct) if distinct else None
        return cls(strengths[:, :count], strengths[:, count:-1], strengths[:, -1:], terms)

    def __deepcopy__(self, memo: object) -> "ArrayNoise":
        return self

    @property
    def states(self) -> int:
        return self.terms.size if self.terms else 2

    def propagated(self, blocks: Floats, interval_s: float, states: int | None = None) -> Floats:
        """F·P·Fᵀ, or its first `states` rows and columns."""
        if self.terms is None:
            return propagated(blocks, interval_s)
        return sandwiched(self.terms.step(interval_s)[0][:states], blocks)

    def added(self, strengths: Floats, interval_s: float, states: int | None = None) -> Floats:
        """Q, for each column of `strengths`."""
        if self.terms is None:
            return process_noise(strengths, interval_s)
        return self.terms.step(interval_s)[1][:states, :states] @ strengths

    def initial(self, strengths: Floats) -> Floats:
        """The covariance before any observation, less the prior of phase and frequency."""
        if self.terms is None:
            return np.zeros((2, 2, strengths.shape[1]))
        return self.terms.stationary() @ strengths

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
        return self.channel + np.hstack([np.zeros_like(sent), sent, received, sent + received])


def propagated(blocks: Floats, interval_s: float) -> Floats:
    """F·P·Fᵀ for two states, as one product: (F ⊗ F) times the four entries of each block."""
    t = interval_s
    both_sides = np.array([1.0, t, t, t * t, 0, 1, 0, t, 0, 0, 1, t, 0, 0, 0, 1]).reshape(4, 4)
    return (both_sides @ blocks.reshape(4, -1)).reshape(blocks.shape)


def sandwiched(matrix: Floats, blocks: Floats) -> Floats:
    """M·P·Mᵀ."""
    rows, states = matrix.shape
    left = (matrix @ blocks.reshape(states, -1)).reshape(rows, states, -1)
    return (matrix @ left).reshape(rows, rows, *blocks.shape[2:])


def observed_alone(blocks: Floats, r_rad2: float | Floats) -> tuple[Floats, Floats]:
    """The update of independent filters: their new covariances, and their gains."""
    phase_row = blocks[0]
    gain = phase_row / (phase_row[0] + r_rad2)
    after = np.empty(blocks.shape)
    # Written so that neither a tiny r nor an infinite one loses anything.
    after[0] = phase_row / (1 + phase_row[0] / r_rad2)
    if len(blocks) == 2:
        after[1, 0] = after[0, 1]
        after[1, 1] = (1 + 4 * ROUNDING) * blocks[1, 1] - gain[1] * phase_row[1]
        return after, gain
    rest = blocks[1:, 1:] - gain[1:, None] * phase_row[1:]
    after[1:, 0], after[1:, 1:] = after[0, 1:], (rest + rest.swapaxes(0, 1)) / 2
    np.einsum("ii...->i...", after)[1:] += 4 * ROUNDING * np.einsum("ii...->i...", blocks)[1:]
    return after, gain


def as_matrix(blocks: Floats) -> Floats:
    """(s, s, n, n) as (s·n, s·n): all phases, then all frequencies, and so on."""
    return blocks.transpose(0, 2, 1, 3).reshape(len(blocks) * blocks.shape[2], -1)


def as_blocks(matrix: Floats, states: int = 2) -> Floats:
    size = len(matrix) // states
    return matrix.reshape(states, size, states, size).transpose(0, 2, 1, 3)


def padded(blocks: Floats, states: int) -> Floats:
    """Blocks of phase and frequency, with zeros for any further states."""
    if states == 2:
        return blocks
    return np.pad(blocks, [(0, states - 2)] * 2 + [(0, 0)] * (blocks.ndim - 2))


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
