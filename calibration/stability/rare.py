"""The statistics that are not plain differences: TOTDEV, Theo1 and MTIE.

Each function takes one unbroken segment and a factor, and returns a figure with its number of
terms. allantools has all three, but takes no gaps, and its Theo1 and MTIE need hours for a long
record; the tests hold these to its values.
"""

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.stability.differences import lagged_differences

_NO_BREAKS: Indices = np.empty(0, np.int64)
# Theo1 costs points × factor. Past this, its windows start at every few points, not every one.
_THEO1_MOST_PRODUCTS = 200_000_000


def total_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """Squared second differences of the segment, extended by odd reflection at both ends."""
    if 2 * factor >= len(segment):
        return 0.0, 0
    extended = np.pad(segment, factor - 1, mode="reflect", reflect_type="odd")
    terms = lagged_differences(extended, _NO_BREAKS, factor, 2)
    return float(np.nansum(terms**2)), int(np.count_nonzero(~np.isnan(terms)))


def theo1_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """Theo1's inner sum, totalled over windows of an even `factor` of periods."""
    if factor >= len(segment):
        return 0.0, 0
    windows = np.lib.stride_tricks.sliding_window_view(segment, factor + 1)
    windows = windows[:: 1 + windows.size // (2 * _THEO1_MOST_PRODUCTS)]
    half = factor // 2
    sums, counts = np.zeros(half), np.zeros(half, np.int64)
    for rows in np.array_split(windows, 1 + windows.size // 200_000):
        early = rows[:, 1 : half + 1] - rows[:, :1]
        late = rows[:, -1:] - rows[:, -2 : half - 1 : -1]
        squares = (late - early) ** 2
        sums += np.nansum(squares, axis=0)
        counts += np.count_nonzero(~np.isnan(squares), axis=0)
    terms = int(counts.min())
    mean = np.sum(sums / np.maximum(counts, 1) / np.arange(1, half + 1))
    return float(mean * terms), terms


def largest_excursion(segment: Floats, factor: int) -> tuple[float, int]:
    """The largest peak-to-peak time error within any `factor` periods."""
    highest, lowest, covered = segment, segment, 0
    while covered < factor:
        step = min(covered + 1, factor - covered)
        highest = np.fmax(highest[step:], highest[:-step])
        lowest = np.fmin(lowest[step:], lowest[:-step])
        covered += step
    excursions = (highest - lowest)[~np.isnan(highest)]
    return float(excursions.max(initial=0.0)), len(excursions)
