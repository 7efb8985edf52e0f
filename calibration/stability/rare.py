"""The statistics that are not plain differences: the total deviations, Theo1, MTIE and TIE RMS.

Each function takes one unbroken segment and a factor, and returns a figure with its number of
terms. allantools has them all, but takes no gaps, and needs hours for a long record; the tests
hold these to its values or to Stable32's. TIE RMS is quick in allantools, and is left to it.
"""

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.pieces import runs
from calibration.stability.differences import lagged_differences

_NO_BREAKS: Indices = np.empty(0, np.int64)
# Some cost points × factor. Past this, their windows start at every few points, not every one.
_MOST_PRODUCTS = 200_000_000
# A total deviation's windows are three taus long, so eight to a tau lose next to nothing.
_MOST_TOTAL_PRODUCTS, _FEWEST_WINDOWS_IN_A_TAU = 4_000_000, 8
_LONG_RECORD = 100_000  # shorter ones are quick enough, and then match other programs to the digit


def window_stride(statistic: str, points: int, factor: int) -> int:
    """The points from the start of one window to the next, in a segment of `points`."""
    if statistic == "theo1":
        return 1 + max(points - factor, 0) * (factor + 1) // (2 * _MOST_PRODUCTS)
    if statistic not in ("mtotdev", "ttotdev", "htotdev"):
        return 1
    most = _MOST_TOTAL_PRODUCTS if points > _LONG_RECORD else _MOST_PRODUCTS
    affordable = 1 + max(points - 3 * factor, 0) * factor // most
    return max(1, min(affordable, factor // _FEWEST_WINDOWS_IN_A_TAU))


def total_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """Squared second differences of the segment, extended by odd reflection at both ends."""
    if 2 * factor >= len(segment):
        return 0.0, 0
    extended = np.pad(segment, factor - 1, mode="reflect", reflect_type="odd")
    terms = lagged_differences(extended, _NO_BREAKS, factor, 2)
    return float(np.nansum(terms**2)), int(np.count_nonzero(~np.isnan(terms)))


def modified_total_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """The modified total variance's mean square, totalled over the runs without a gap."""
    from calibration.stability.kernels import reflected_mean_square

    missing = np.concatenate([[0], np.cumsum(np.isnan(segment))])
    starts = np.flatnonzero(missing[3 * factor :] == missing[: max(0, len(missing) - 3 * factor)])
    if not len(starts):
        return 0.0, 0
    some = starts[:: window_stride("mtotdev", len(segment), factor)].copy()
    return reflected_mean_square(np.array(segment), some, factor) * len(starts), len(starts)


def hadamard_total_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """The same for frequency. At one period it is the Hadamard variance itself, by convention."""
    if factor == 1:
        terms = np.diff(segment, 3)
        return float(np.nansum(terms**2)), int(np.count_nonzero(~np.isnan(terms)))
    total, count = modified_total_sum(np.diff(segment), factor)
    return total * factor**2, count


def theo1_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """Theo1's inner sum, totalled over windows of an even `factor` of periods."""
    if factor >= len(segment):
        return 0.0, 0
    windows = np.lib.stride_tricks.sliding_window_view(segment, factor + 1)
    windows = windows[:: window_stride("theo1", len(segment), factor)]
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


def interval_error_sum(segment: Floats, factor: int) -> tuple[float, int]:
    """Squared changes of time error over `factor` periods, within the runs that have no gap."""
    import allantools

    spans = np.column_stack(runs(~np.isnan(segment)))
    total, terms = 0.0, 0
    for start, stop in spans[spans[:, 1] - spans[:, 0] > factor + 1]:  # it needs two terms
        _, rms, _, count = allantools.tierms(segment[start:stop], taus=np.array([float(factor)]))
        total, terms = total + rms[0] ** 2 * count[0], terms + int(count[0])
    return total, terms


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
