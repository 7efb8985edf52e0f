"""The size of ordinary noise, in the presence of glitches."""

import numpy as np

from calibration.arrays import Floats

# The median would be zero for a coarsely quantised log.
QUANTILE = 0.8
QUANTILE_SIGMAS = 1.2816


def robust_sigma(deviations: Floats) -> float:
    """A Gaussian's sigma from the sizes of the smaller deviations. NaN is ignored."""
    sizes = np.abs(deviations[np.isfinite(deviations)])
    if not len(sizes):
        return 0.0
    rank = int(QUANTILE * len(sizes))
    return float(np.partition(sizes, rank)[rank]) / QUANTILE_SIGMAS


def local_sigmas(deviations: Floats, block: int) -> Floats:
    """For each whole block, the largest robust sigma of it and its two neighbours."""
    block = min(block, len(deviations))
    sizes = np.abs(deviations[: len(deviations) // block * block]).reshape(-1, block)
    rank = int(QUANTILE * block)
    sizes.partition(rank, axis=1)
    own = np.pad(sizes[:, rank], 1, "edge") / QUANTILE_SIGMAS
    return np.maximum(own[1:-1], np.maximum(own[:-2], own[2:]))
