"""The phase noise of a whole record."""

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import as_series, require_positive
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.stability.deviation import checked_breaks
from calibration.stability.spectrum.bands import SHORTEST_WINDOW, whole_series_bands
from calibration.stability.spectrum.results import PhaseNoise


def phase_noise(
    phase_rad: ArrayLike, period_s: float, *, breaks: ArrayLike = (), filter: PhaseFilter = INSTANTS
) -> PhaseNoise:
    """L(f) in dBc/Hz, with its spurs listed apart.

    Args:
        phase_rad: Unwrapped phase. A NaN is a missing point.
        period_s: The spacing of the points.
        breaks: Indices that no window may span. Default: none.
        filter: The filter behind each point. Noise and spurs are corrected for it, and offsets
            that its aliases spoil are marked. Default: points are instants.
    """
    from calibration.stability.spectrum.curves import noise_curves
    from calibration.stability.spectrum.droop import without_droop

    phase = as_series("phase_rad", phase_rad)
    require_positive("period_s", period_s)
    if np.isinf(phase).any():
        raise ValueError("phase_rad holds an infinite value. Mark a missing point with NaN.")
    absent = np.isnan(phase)
    bands = []
    if not absent.all():
        present = np.flatnonzero(~absent)
        bridged = np.interp(np.arange(len(phase)), present, phase[present])
        starts = checked_breaks(breaks, len(phase))
        bands = whole_series_bands(bridged[None], absent.astype(float), starts, period_s)
    if not bands:
        raise ValueError(
            f"A spectrum needs at least {2 * SHORTEST_WINDOW} points with few gaps among them, "
            "and the record has no such stretch."
        )
    if not any(band.density.any() for band in bands):
        raise ValueError("The record has no phase noise: its phase is a straight line.")
    return without_droop(noise_curves(bands).phase, period_s, filter)
