"""Working along a long series with no copy of the whole of it."""

from itertools import pairwise

import numpy as np

from calibration.arrays import Flags, Floats, Indices

PIECE_POINTS = 1 << 16


def pieces(length: int, longest: int = PIECE_POINTS) -> list[slice]:
    """The fewest slices of about one size that cover `length`."""
    count = max(1, -(-length // longest))
    return [slice(*ends) for ends in pairwise(length * k // count for k in range(count + 1))]


def runs(flags: Flags) -> tuple[Indices, Indices]:
    """The first index of each run of set flags, and the one after its last."""
    if not flags.any():
        return np.empty(0, np.int64), np.empty(0, np.int64)
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def bridge(series: Floats, missing: Flags) -> None:
    """Draw lines across the `missing` values, in place. At the ends they are level."""
    first, end = runs(missing)
    beside = np.union1d(first[first > 0] - 1, end[end < len(series)])
    if len(beside):
        series[missing] = np.interp(np.flatnonzero(missing), beside, series[beside])


def without_missing_ends(series: Floats) -> slice:
    """From the first value that is not NaN to the last."""
    known = ~np.isnan(series)
    if not known.any():
        return slice(0, 0)
    return slice(int(known.argmax()), len(series) - int(known[::-1].argmax()))
