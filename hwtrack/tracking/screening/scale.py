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
