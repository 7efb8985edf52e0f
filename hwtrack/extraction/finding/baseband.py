"""The searched samples as points at one fixed tuning, for a closer look at the tone."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from calibration.arrays import Complexes
from calibration.phase_filter import PhaseFilter


def turned_taps(step: int, edge: int, cycles_per_sample: float) -> Complexes:
    """A filter's taps, tuned about their own centre."""
    from_centre = np.arange(step + edge) - (step + edge - 1) / 2
    turns: Complexes = np.exp(-2j * np.pi * cycles_per_sample * from_centre)
    return turns * PhaseFilter(step, edge).taps(1)


def baseband(
    samples: NDArray[Any], cycles_per_sample: float, step: int, edge: int = 0, dc: complex = 0j
) -> Complexes:
    """One point for each `step` samples, in which a tone at the tuning stands still."""
    taps = turned_taps(step, edge, cycles_per_sample)
    windows = sliding_window_view(samples, len(taps))[::step]
    points = np.einsum("ij,j", windows, taps.astype(np.complex64)) - dc * taps.sum()
    return points * np.exp(-2j * np.pi * cycles_per_sample * step * np.arange(len(points)))
