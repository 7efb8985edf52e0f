"""Deciding, for each gap, whether the phase's whole cycles can be carried across it."""

import math

import numpy as np

from calibration.arrays import Floats, Indices

_SLOPE_POINTS = 16
_SHORTEST_ISLAND = 3
# How far the slopes on the two sides may disagree about the gap, and the phase about them.
_DISAGREEMENT_RAD, _MISFIT_RAD = 0.6, 1.2
_REACH = 4  # times the length over which the slopes were measured


def bridge_gaps(phase_rad: Floats, breaks: Indices) -> Indices:
    """Mend whole cycles after each gap in place. Returns `breaks` and the gaps left in doubt.

    A point or two alone between gaps is dropped: in a fade, that is noise above the threshold.
    """
    present = ~np.isnan(phase_rad)
    if present.all():
        return breaks
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2)
    island = edges[:, 1] - edges[:, 0] < _SHORTEST_ISLAND
    for start, stop in edges[island]:
        phase_rad[start:stop] = math.nan
    runs = edges[~island]
    if not len(runs):
        return breaks[:0]

    # A break inside a gap belongs to the first point after the gap.
    after = np.searchsorted(runs[:, 1], breaks, side="right")
    breaks = np.maximum(breaks[after < len(runs)], runs[after[after < len(runs)], 0])
    breaks = breaks[breaks > runs[0, 0]]

    last, first = runs[:-1, 1] - 1, runs[1:, 0]
    gap = first - last
    known = np.concatenate([[0], breaks, [len(phase_rad)]])
    since = np.maximum(runs[:-1, 0], known[np.searchsorted(known, last, side="right") - 1])
    until = np.minimum(runs[1:, 1], known[np.searchsorted(known, first, side="right")])
    before = np.minimum(np.maximum(gap, _SLOPE_POINTS), last - since)
    behind = np.minimum(np.maximum(gap, _SLOPE_POINTS), until - 1 - first)
    rise_before = phase_rad[last] - phase_rad[last - before]
    rise_behind = phase_rad[first + behind] - phase_rad[first]
    slope = (rise_before + rise_behind) / np.maximum(before + behind, 1)
    slope_change = rise_behind / np.maximum(behind, 1) - rise_before / np.maximum(before, 1)
    misfit = phase_rad[first] - phase_rad[last] - slope * gap
    cycles = np.rint(misfit / math.tau)
    sure = (
        (np.abs(slope_change) * gap / 2 < _DISAGREEMENT_RAD)
        & (np.abs(misfit - math.tau * cycles) < _MISFIT_RAD)
        & (gap <= _REACH * (before + behind))
    )
    if cycles.any():
        lengths = np.diff(np.append(first, len(phase_rad)))
        phase_rad[first[0] :] -= math.tau * np.repeat(np.cumsum(cycles), lengths)
    return np.union1d(breaks, first[~sure]).astype(np.int64)
