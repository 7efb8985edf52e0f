"""Products with G, the matrix that takes node values to links: transmitter minus receiver.

G has a row for every link, so only small arrays form it. Leading axes are carried along.
"""

import numpy as np

from calibration.arrays import Floats
from hwtrack.arrays.covariance.base import diagonal


def to_links(of_nodes: Floats, transmitters: int) -> Floats:
    """G·z, as (receivers, transmitters)."""
    return of_nodes[..., None, :transmitters] - of_nodes[..., transmitters:, None]


def incidence(receivers: int, transmitters: int) -> Floats:
    """G itself."""
    nodes = transmitters + receivers
    return to_links(np.eye(nodes), transmitters).reshape(nodes, -1).T


def to_nodes(of_links: Floats) -> Floats:
    """Gᵀ·y."""
    return np.concatenate([of_links.sum(axis=-2), -of_links.sum(axis=-1)], axis=-1)


def laplacian(link_weights: Floats) -> Floats:
    """Gᵀ·diag(weights)·G."""
    *leading, receivers, transmitters = link_weights.shape
    result = np.zeros((*leading, receivers + transmitters, receivers + transmitters))
    result[..., transmitters:, :transmitters] = -link_weights
    result[..., :transmitters, transmitters:] = -link_weights.swapaxes(-1, -2)
    diagonal(result)[...] = -result.sum(axis=-1)
    return result


def link_diagonal(between_nodes: Floats, transmitters: int) -> Floats:
    """The diagonal of G·M·Gᵀ, as (receivers, transmitters)."""
    own = diagonal(between_nodes)
    return (
        own[..., None, :transmitters]
        + own[..., transmitters:, None]
        - between_nodes[..., transmitters:, :transmitters]
        - between_nodes[..., :transmitters, transmitters:].swapaxes(-1, -2)
    )


def recentred(between_nodes: Floats, node_weights: Floats) -> Floats:
    """The covariance of nodes about their weighted mean, which leaves G·M·Gᵀ as it was."""
    shares = node_weights / node_weights.sum()
    columns_centred = between_nodes - (between_nodes @ shares)[..., None]
    return columns_centred - (shares @ columns_centred)[..., None, :]


def relative_to(between_nodes: Floats, node: int) -> Floats:
    """The same about one node, whose row and column become exactly zero."""
    columns_moved = between_nodes - between_nodes[..., node, None]
    return columns_moved - columns_moved[..., node, None, :]
