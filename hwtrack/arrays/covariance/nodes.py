"""Unequal clocks: each link's error is one of its own, plus those of its two nodes.

P = B + G·C·Gᵀ, where B has a 2 × 2 block for each link, and C couples the Nt + Nr nodes. Time
keeps this form. An observation turns it into B' + A·G·C'·Gᵀ·Aᵀ, where A = I - K·H is made of the
gains that the links would have alone. While those are all the same, A·G = G·A: the form is kept,
and the filter is exact.

Missed links, and r that change unequally, make the gains differ, and no compact form is exact. A
small array then turns dense. A large one fits node errors to A·G by weighted least squares, and
counts what is left as the links' own.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance import graph
from hwtrack.arrays.covariance.base import (
    ROUNDING,
    ArrayNoise,
    Covariance,
    as_blocks,
    as_matrix,
    diagonal,
    observed_alone,
    process_noise,
    propagated,
)
from hwtrack.arrays.covariance.dense import DenseCovariance
from hwtrack.arrays.covariance.equal import EqualCovariance

MOST_DENSE_LINKS = 256
# The traces of missed links fade but never vanish. Below this share a faster form takes over.
_FADED = 0.01
# Gains this close count as one. Links with unequal but steady r differ only through their priors.
_SAME_GAIN = 2e-6
# Links cannot tell an error that all nodes share; a ridge picks one solution among the equals.
_RIDGE = 1e-11


@dataclass(frozen=True, eq=False)
class NodeCovariance:
    """`own` is B: (2, 2, Nr, Nt), or (2, 2, 1, 1) while links are alike. `nodes` is C."""

    noise: ArrayNoise
    own: Floats
    nodes: Floats

    @classmethod
    def of_equal(cls, equal: EqualCovariance) -> "NodeCovariance":
        receivers, transmitters = equal.noise.shape
        own, of_transmitter, of_receiver, of_all = equal.terms()[..., None, None]
        nodes = np.zeros((2, 2, transmitters + receivers, transmitters + receivers))
        nodes[..., :transmitters, :transmitters] = of_transmitter * np.eye(transmitters) + of_all
        nodes[..., transmitters:, transmitters:] = of_receiver * np.eye(receivers)
        return cls(equal.noise, own, nodes)

    def advanced(self, interval_s: float) -> "NodeCovariance":
        own = propagated(self.own, interval_s)
        own += process_noise(self.noise.channel, interval_s)[..., None]
        nodes = propagated(self.nodes, interval_s)
        diagonal(nodes)[...] += process_noise(self.noise.nodes, interval_s)
        return NodeCovariance(self.noise, own, nodes)

    def widened(self, extra: Floats) -> "NodeCovariance":
        return replace(self, own=self.own + extra)

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple[Covariance, Floats]:
        one_r = not isinstance(r_rad2, np.ndarray)
        before = self.own if one_r else np.broadcast_to(self.own, (2, 2, *self.noise.shape))
        own, gain = observed_alone(before, r_rad2)
        alike = np.all(np.abs(gain - gain[:, :1, :1]) <= _SAME_GAIN * np.abs(gain))
        if not alike and innovation_rad.size <= MOST_DENSE_LINKS:
            return self.as_dense().corrected(innovation_rad, r_rad2)
        weights = np.broadcast_to(1 / (before[0, 0] + r_rad2), self.noise.shape)
        nodes, node_correction = self._observe_nodes(innovation_rad, weights)
        shared = graph.to_links(node_correction, self._transmitters)
        correction = shared + gain * (innovation_rad - shared[0])

        after = NodeCovariance(self.noise, own, nodes)
        after = after._passing_on(gain[:, 0, 0]) if alike else after._refitted(gain)
        return after._simplified(float(r_rad2)) if one_r else after, correction

    def of_links(self) -> Floats:
        return self.own + graph.link_diagonal(self.nodes, self._transmitters)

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

    def as_dense(self) -> DenseCovariance:
        size = self.nodes.shape[-1]
        incidence = graph.to_links(np.eye(size), self._transmitters).reshape(size, -1)
        return DenseCovariance(self.noise, incidence.T @ self.nodes @ incidence).widened(self.own)

    @property
    def _transmitters(self) -> int:
        return self.noise.shape[1]

    def _observe_nodes(self, innovation_rad: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """C', and the nodes' corrections. To the nodes, a link's own error is more noise."""
        information = graph.laplacian(weights)
        # The error that all nodes share is never observed, and would grow until it swamped C.
        before = as_matrix(graph.recentred(self.nodes, information.diagonal()))
        size = len(information)
        phase_rows = np.linalg.solve(
            np.eye(size) + before[:size, :size] @ information, before[:size]
        )
        explained = before[size:, :size] @ information @ phase_rows[:, size:]
        after = np.block([[phase_rows], [phase_rows[:, size:].T, before[size:, size:] - explained]])
        after = (after + after.T) / 2
        diagonal(after)[size:] += size * ROUNDING * before.diagonal()[size:]
        correction = graph.to_nodes(weights * innovation_rad) @ phase_rows
        return as_blocks(after), correction.reshape(2, size)

    def _passing_on(self, gain: Floats) -> "NodeCovariance":
        """A·C·Aᵀ: with `gain`, every link has taken a part of its nodes' errors as its own."""
        left = np.eye(2) - np.outer(gain, [1.0, 0.0])
        nodes = np.kron(left, left) @ self.nodes.reshape(4, -1)
        return replace(self, nodes=nodes.reshape(self.nodes.shape))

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
        left = as_blocks(nodes - taken - taken.T + taken_twice)
        return NodeCovariance(self.noise, self.own + misfit, left)

    def _simplified(self, r_rad2: float) -> Covariance:
        """A faster form, once it is nearly the same."""
        if np.ptp(self.own[0, 0]) > _FADED * r_rad2:
            return self
        # The least known link stands for all: a mean would stop that link's learning too soon.
        alike = replace(self, own=self.own.max(axis=(2, 3), keepdims=True))
        if not self.noise.is_equal:
            return alike
        equal = alike._averaged()
        everyone = np.ones(self.nodes.shape[-1])
        ours, theirs = (
            as_matrix(graph.recentred(form.nodes, everyone))
            for form in (alike, NodeCovariance.of_equal(equal))
        )
        allowed = _FADED * np.sqrt(np.abs(np.outer(ours.diagonal(), ours.diagonal())))
        return equal if np.all(np.abs(ours - theirs) <= allowed) else alike

    def _averaged(self) -> EqualCovariance:
        """The mean covariance of each kind of mode."""
        receivers, count = self.noise.shape
        means = np.r_[np.full(count, 1 / count), np.full(receivers, -1 / receivers)]
        of_modes = [
            np.zeros((2, 2)),
            receivers * _spread(self.nodes[..., :count, :count]),
            count * _spread(self.nodes[..., count:, count:]),
            receivers * count * (self.nodes @ means @ means),
        ]
        return EqualCovariance(self.noise, self.own[:, :, 0] + np.stack(of_modes, axis=-1))


def _spread(between_nodes: Floats) -> Floats:
    """The mean covariance of the orthonormal modes that sum to zero."""
    count = between_nodes.shape[-1]
    total = diagonal(between_nodes).sum(axis=-1) - between_nodes.sum(axis=(-1, -2)) / count
    return total / max(count - 1, 1)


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
