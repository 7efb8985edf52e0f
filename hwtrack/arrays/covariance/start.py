"""The covariance from which each kind of tracker starts: zero, until links are first seen."""

from dataclasses import replace

import numpy as np

from hwtrack.arrays.covariance.base import ArrayNoise, Covariance
from hwtrack.arrays.covariance.equal import EqualCovariance
from hwtrack.arrays.covariance.nodes import NodeCovariance
from hwtrack.arrays.covariance.separate import IndividualCovariance, LocalCovariance
from hwtrack.arrays.covariance.unified import UnifiedCovariance

KINDS = ("unified", "local", "individual")


def require_kind(kind: str) -> None:
    if kind not in KINDS:
        raise ValueError(f"The kind of tracker must be one of {', '.join(KINDS)}, not {kind!r}.")


def zero_covariance(kind: str, noise: ArrayNoise) -> Covariance:
    require_kind(kind)
    if kind == "individual":
        return IndividualCovariance(noise, np.zeros((2, 2, *noise.shape)))
    if kind == "local":
        alone = [replace(noise, receivers=column[:, None]) for column in noise.receivers.T]
        return LocalCovariance(noise, [zero_covariance("unified", row) for row in alone])
    if noise.is_equal:
        return UnifiedCovariance(EqualCovariance(noise, np.zeros((2, 2, 4))))
    nodes = np.zeros((2, 2, sum(noise.shape), sum(noise.shape)))
    return UnifiedCovariance(NodeCovariance(noise, np.zeros((2, 2, 1, 1)), nodes))
