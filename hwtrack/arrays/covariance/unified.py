"""The unified tracker's covariance, moved from form to form as its observations require.

The faster form returns when a gap's traces have faded to 0.01 % of the variances, or to 1 % after
the approximation.
"""

from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance import graph
from hwtrack.arrays.covariance.base import as_matrix, diagonal, padded
from hwtrack.arrays.covariance.dense import DenseCovariance
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.covariance.nodes import NodeCovariance

MOST_DENSE_LINKS = 256  # of two states; fewer with more
# The traces of missed links fade but never vanish. Below these shares a faster form takes over.
_FADED_IF_SMALL = 1e-4
_FADED_IF_LARGE = 1e-2

Form = EqualCovariance | NodeCovariance | DenseCovariance


@dataclass(frozen=True, eq=False)
class UnifiedCovariance:
    form: Form

    def advanced(self, interval_s: float, states: int | None = None) -> "UnifiedCovariance":
        return UnifiedCovariance(self.form.advanced(interval_s, states))

    def widened(self, extra: Floats) -> "UnifiedCovariance":
        form = self.form
        if isinstance(form, EqualCovariance) and extra.shape[2:] != (1, 1):
            form = _equal_as_nodes(form)
        return UnifiedCovariance(form.widened(extra))

    def corrected(
        self, innovation_rad: Floats, r_rad2: float | Floats
    ) -> tuple["UnifiedCovariance", Floats]:
        form, small = (
            self.form,
            innovation_rad.size * self.form.noise.states <= 2 * MOST_DENSE_LINKS,
        )
        if isinstance(form, EqualCovariance) and isinstance(r_rad2, np.ndarray):
            form = _equal_as_nodes(form)
        if isinstance(form, NodeCovariance) and small and not form.is_exact_for(r_rad2):
            form = _nodes_as_dense(form)
        form, correction = form.corrected(innovation_rad, r_rad2)
        if not isinstance(r_rad2, np.ndarray):
            if isinstance(form, DenseCovariance):
                form = _dense_simplified(form)
            if isinstance(form, NodeCovariance):
                form = _nodes_simplified(
                    form, r_rad2, _FADED_IF_SMALL if small else _FADED_IF_LARGE
                )
        return UnifiedCovariance(form), correction

    def of_links(self) -> Floats:
        return self.form.of_links()

    def of_receiver(self, receiver: int) -> Floats:
        return self.form.of_receiver(receiver)


def _equal_as_nodes(equal: EqualCovariance) -> NodeCovariance:
    receivers, transmitters = equal.noise.shape
    own, of_transmitter, of_receiver, of_all = equal.terms()[..., None, None]
    nodes = np.zeros((*own.shape[:2], transmitters + receivers, transmitters + receivers))
    nodes[..., :transmitters, :transmitters] = of_transmitter * np.eye(transmitters) + of_all
    nodes[..., transmitters:, transmitters:] = of_receiver * np.eye(receivers)
    return NodeCovariance(equal.noise, own[:2, :2], nodes)


def _nodes_as_dense(form: NodeCovariance) -> DenseCovariance:
    incidence = graph.incidence(*form.noise.shape)
    return DenseCovariance(form.noise, incidence @ form.nodes @ incidence.T).widened(form.own)


def _dense_simplified(dense: DenseCovariance) -> Form:
    """The nearest covariance of nodes and like links, if it is nearly the same."""
    receivers, transmitters = dense.noise.shape
    incidence = graph.incidence(receivers, transmitters)
    # Column means, and row means less the grand mean: what nodes can explain of the links.
    onto_nodes = (
        incidence.T / np.repeat([receivers, transmitters], [transmitters, receivers])[:, None]
    )
    onto_nodes[transmitters:] += 1 / len(incidence)
    nodes = onto_nodes @ dense.links @ onto_nodes.T
    explained = graph.link_diagonal(nodes, transmitters).sum(axis=(2, 3))
    remainder = diagonal(dense.links).sum(axis=-1) - explained
    unexplained_modes = (receivers - 1) * (transmitters - 1)
    own = (remainder / max(unexplained_modes, 1) * (unexplained_modes > 0))[..., None, None]
    own = own[:2, :2]
    nodes[:2, :2] -= own * (onto_nodes @ onto_nodes.T)
    simple = NodeCovariance(dense.noise, own, nodes)
    # A link known much less well than the rest must keep its own pace of learning.
    spread_rad2 = np.abs(simple.of_links() - dense.of_links())[0, 0].max()
    if unexplained_modes and spread_rad2 > 0.1 * own[0, 0].item():
        return dense
    return (
        simple if _is_near(_nodes_as_dense(simple).links, dense.links, _FADED_IF_SMALL) else dense
    )


def _nodes_simplified(form: NodeCovariance, r_rad2: float, faded: float) -> Form:
    """The same with like links, and then with like nodes, if it is nearly the same."""
    if np.ptp(form.own[0, 0]) > faded * r_rad2:
        return form
    # The least known link stands for all: a mean would stop that link's learning too soon.
    alike = replace(form, own=form.own.max(axis=(2, 3), keepdims=True))
    if not form.noise.is_equal:
        return alike
    equal, everyone = _mean_modes(alike), np.ones(sum(form.noise.shape))
    ours, simple = (graph.recentred(f.nodes, everyone) for f in (alike, _equal_as_nodes(equal)))
    return equal if _is_near(simple, ours, faded) else alike


def _mean_modes(form: NodeCovariance) -> EqualCovariance:
    receivers, transmitters = form.noise.shape
    means = np.repeat([1 / transmitters, -1 / receivers], [transmitters, receivers])
    of_modes = [
        np.zeros(form.nodes.shape[:2]),
        receivers * _spread(form.nodes[..., :transmitters, :transmitters]),
        transmitters * _spread(form.nodes[..., transmitters:, transmitters:]),
        receivers * transmitters * (form.nodes @ means @ means),
    ]
    own = padded(form.own[:, :, 0], len(form.nodes))
    return EqualCovariance(form.noise, own + np.stack(of_modes, axis=-1))


def _spread(between_nodes: Floats) -> Floats:
    """The mean covariance of the orthonormal modes that sum to zero."""
    count = between_nodes.shape[-1]
    total = diagonal(between_nodes).sum(axis=-1) - between_nodes.sum(axis=(-1, -2)) / count
    return total / max(count - 1, 1)


def _is_near(blocks: Floats, true_blocks: Floats, share: float) -> bool:
    true = as_matrix(true_blocks)
    sd = np.sqrt(np.abs(true.diagonal()))
    return bool(np.all(np.abs(as_matrix(blocks) - true) <= share * np.outer(sd, sd)))
