"""Unequal clocks: each link's error is one of its own, plus those of its two nodes.

P = B + G·C·Gᵀ, where B has a 2 × 2 block for each link, and C couples the Nt + Nr nodes. Time
keeps this form. An observation turns it into B' + A·G·C'·Gᵀ·Aᵀ, where A = I - K·H is made of the
gains that the links would have alone. While those are all the same, A·G = G·A: the form is kept,
and the filter is exact.

Missed links, and r that change unequally, make the gains differ, and no compact form is exact.
This one then fits node errors to A·G by weighted least squares, and counts what is left as the
links' own.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from calibration.clock import process_noise
from hwtrack.arrays.covariance import graph
from hwtrack.arrays.covariance.base import (
    ROUNDING,
    ArrayNoise,
    as_blocks,
    as_matrix,
    diagonal,
    observed_alone,
    propagated,
    sandwiched,
)

# Gains this close count as one. Links with unequal but steady r differ only through their priors.
_SAME_GAIN = 2e-6
# Links cannot tell an error that all nodes share; a ridge picks one solution among the equals.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class NodeCovariance:
    """`own` is B: (2, 2, Nr, Nt), or (2, 2, 1, 1) while links are alike. `nodes` is C.

    Further terms belong to the nodes, so only C has their states.
    """

    noise: ArrayNoise
    own: Floats
    nodes: Floats

    def advanced(self, interval_s: float, states: int | None = None) -> "NodeCovariance":
        own = propagated(self.own, interval_s)
        own += process_noise(self.noise.channel[:2], interval_s)[..., None]
        nodes = self.noise.propagated(self.nodes, interval_s, states)
        diagonal(nodes)[...] += self.noise.added(self.noise.nodes, interval_s, states)
        return NodeCovariance(self.noise, own, nodes)

    def widened(self, extra: Floats) -> "NodeCovariance":
        return replace(self, own=self.own + extra)

    def is_exact_for(self, r_rad2: float | Floats) -> bool:
        """Whether an observation with this r keeps the form exactly."""
        return _are_alike(self.own[0] / (self.own[0, 0] + r_rad2))

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["NodeCovariance", Floats]:
        before = self.own
        if isinstance(r_rad2, np.ndarray):
            before = np.broadcast_to(before, (2, 2, *self.noise.shape))
        own, gain = observed_alone(before, r_rad2)
        weights = np.broadcast_to(1 / (before[0, 0] + r_rad2), self.noise.shape)
        nodes, node_correction = self._observe_nodes(innovation_rad, weights)
        correction = graph.to_links(node_correction, self._transmitters)
        correction[:2] += gain * (innovation_rad - correction[0])
        after = NodeCovariance(self.noise, own, nodes)
        if _are_alike(gain):
            return after._passing_on(gain[:, 0, 0]), correction
        return after._refitted(gain), correction

    def of_links(self) -> Floats:
        shared = graph.link_diagonal(self.nodes, self._transmitters)
        shared[:2, :2] += self.own
        return shared

    def of_receiver(self, receiver: int) -> Floats:
        phases, count = self.nodes[0, 0], self._transmitters
        node = count + receiver
        with_receiver = phases[node, :count]
        shared = phases[:count, :count] - with_receiver - with_receiver[:, None]
        own = np.broadcast_to(self.own[0, 0], self.noise.shape)[receiver]
        return shared + phases[node, node] + np.diag(own)

    def between(self, link: tuple[int, int], other: tuple[int, int]) -> Floats:
        count, identity = self._transmitters, np.eye(self.nodes.shape[-1])
        left, right = (identity[n] - identity[count + m] for m, n in (link, other))
        own = np.broadcast_to(self.own, (2, 2, *self.noise.shape))[:, :, *link]
        return self.nodes @ right @ left + own * (link == other)

    @property
    def _transmitters(self) -> int:
        return self.noise.shape[1]

    def _observe_nodes(self, innovation_rad: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """C', and the nodes' corrections. To the nodes, a link's own error is more noise."""
        information = graph.laplacian(weights)
        # The error that all nodes share is never observed, and would grow until it swamped C. So
        # errors are taken against one node's, the best known.
        about_mean = graph.recentred(self.nodes[0, 0], information.diagonal())
        before = as_matrix(graph.relative_to(self.nodes, int(about_mean.diagonal().argmin())))
        size = len(information)
        phase_rows = np.linalg.solve(
            np.eye(size) + before[:size, :size] @ information, before[:size]
        )
        explained = before[size:, :size] @ information @ phase_rows[:, size:]
        after = np.block([[phase_rows], [phase_rows[:, size:].T, before[size:, size:] - explained]])
        after = (after + after.T) / 2
        diagonal(after)[size:] += size * ROUNDING * before.diagonal()[size:]
        correction = graph.to_nodes(weights * innovation_rad) @ phase_rows
        return as_blocks(after, len(self.nodes)), correction.reshape(-1, size)

    def _passing_on(self, gain: Floats) -> "NodeCovariance":
        """A·C·Aᵀ: with `gain`, every link has taken a part of its nodes' errors as its own."""
        left = np.eye(len(self.nodes))
        left[:2, 0] -= gain
        return replace(self, nodes=sandwiched(left, self.nodes))

    def _refitted(self, gain: Floats) -> "NodeCovariance":
        """The same for gains that differ: K·G ≈ G·U, and the misfit joins the links' own errors."""
        size, count = self.nodes.shape[-1], self._transmitters
        precision = _precision(self.own)
        normal = as_matrix(graph.laplacian(precision))
        diagonal(normal)[...] *= 1 + _RIDGE
        target = graph.laplacian((precision * gain).sum(axis=1)).reshape(2 * size, size)
        scale = normal.diagonal()[:, None] ** -0.5
        node_gain = scale * np.linalg.solve(scale * normal * scale.T, scale * target)

        nodes = as_matrix(self.nodes)
        taken = node_gain @ nodes[:size]
        taken_twice = taken[:, :size] @ node_gain.T
        cross = gain[:, None] * graph.link_diagonal(taken[:, :size].reshape(2, size, size), count)
        misfit = (
            gain[:, None] * gain * graph.link_diagonal(self.nodes[0, 0], count)
            - (cross + cross.swapaxes(0, 1))
            + graph.link_diagonal(as_blocks(taken_twice), count)
        )
        left = nodes.copy()
        left[: 2 * size] -= taken
        left[:, : 2 * size] -= taken.T
        left[: 2 * size, : 2 * size] += taken_twice
        return NodeCovariance(self.noise, self.own + misfit, as_blocks(left, len(self.nodes)))


def _are_alike(gain: Floats) -> bool:
    return bool(np.all(np.abs(gain - gain[:, :1, :1]) <= _SAME_GAIN * np.abs(gain)))


def _precision(own: Floats) -> Floats:
    """B⁻¹ for each link. One that has not started, and so has no variance yet, barely counts."""
    (phase, cross), (_, frequency) = own
    determinant = phase * frequency - cross**2
    known = determinant > 1e-9 * phase * frequency
    inverse = np.array([[frequency, -cross], [-cross, phase]]) / np.where(known, determinant, 1.0)
    phase_alone = np.divide(1.0, phase, out=np.zeros_like(phase), where=phase > 0)
    precision = np.where(known, inverse, 0.0)
    precision[0, 0] = np.where(known, inverse[0, 0], phase_alone)
    for state in range(2):
        precision[state, state] += 1e-9 * (precision[state, state].max() or 1.0)
    return precision
