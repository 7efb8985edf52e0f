"""Long taus from frequency readings of which some are missing.

Phase is unknown across a missing reading, so frequent losses leave no long term. For such a tau,
each short run of missing readings takes the mean of the readings within half a tau of it.
"""

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.pieces import runs

_TAUS_FOR_EACH_GAP = 2


def bridged(phase: Floats, breaks: Indices, factor: int) -> tuple[Floats, Indices]:
    """Summed phase, and the breaks that remain, for a tau of `factor` periods."""
    steps = np.diff(phase)
    steps[breaks - 1] = np.nan
    absent = np.isnan(steps)
    starts, stops = runs(absent)
    lengths, is_followed = stops - starts, stops < len(steps)
    is_short = (lengths * _TAUS_FOR_EACH_GAP <= factor) & (starts > 0) & is_followed
    if not is_short.any():
        return phase, breaks
    mean = steps[~absent].mean()
    steps = np.where(absent, 0.0, steps - mean)  # the sums then keep their digits
    sums, counts = (np.append(0, np.cumsum(each)) for each in (steps, ~absent))
    filled = np.flatnonzero(absent)[np.repeat(is_short, lengths)]
    first = np.maximum(filled - factor // 2, 0)
    end = np.minimum(filled + factor // 2 + 1, len(steps))
    steps[filled] = (sums[end] - sums[first]) / (counts[end] - counts[first])
    absent[filled] = False
    whole = np.append(0, np.cumsum(steps + mean))
    read = np.pad(~absent, 1)
    whole[~read[:-1] & ~read[1:]] = np.nan
    return whole, stops[~is_short & is_followed]
