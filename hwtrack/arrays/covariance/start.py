"""The covariance from which each kind of tracker starts. Links get their priors later."""

from dataclasses import replace

import numpy as np

from hwtrack.arrays.covariance.base import ArrayNoise, Covariance
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.covariance.nodes import NodeCovariance
from hwtrack.arrays.covariance.separate import IndividualCovariance, LocalCovariance
from hwtrack.arrays.covariance.unified import UnifiedCovariance

KINDS = ("unified", "local", "individual")
_MOST_ENTRIES = 1 << 23


def require_kind(kind: str) -> None:
    if kind not in KINDS:
        raise ValueError(f"The kind of tracker must be one of {', '.join(KINDS)}, not {kind!r}.")


def holds_terms(kind: str, noise: ArrayNoise) -> bool:
    """Whether the further terms fit in the memory and time that an update may take."""
    receivers, transmitters = noise.shape
    if noise.terms is None:
        return True
    if kind == "individual":
        return receivers * transmitters * noise.states**2 <= _MOST_ENTRIES
    filters, nodes = (receivers, transmitters + 1) if kind == "local" else (1, sum(noise.shape))
    return filters * (nodes * noise.states) ** 2 <= _MOST_ENTRIES


def start_covariance(kind: str, noise: ArrayNoise) -> Covariance:
    require_kind(kind)
    if kind == "individual":
        sent, received = noise.initial(noise.transmitters), noise.initial(noise.receivers)
        return IndividualCovariance(noise, sent[:, :, None] + received[..., None])
    if kind == "local":
        alone = [replace(noise, receivers=column[:, None]) for column in noise.receivers.T]
        return LocalCovariance(noise, [start_covariance("unified", row) for row in alone])
    if noise.is_equal:
        return UnifiedCovariance(EqualCovariance(noise, noise.initial(noise.modes)))
    nodes = noise.initial(noise.nodes)[..., None] * np.eye(sum(noise.shape))
    return UnifiedCovariance(NodeCovariance(noise, np.zeros((2, 2, 1, 1)), nodes))
