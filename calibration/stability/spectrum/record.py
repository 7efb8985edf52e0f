"""The phase noise of a whole record."""

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, Indices, as_series, checked_breaks, require_positive
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.pieces import bridge, pieces
from calibration.stability.spectrum.bands import SHORTEST_WINDOW, SpectralBand, whole_series_bands
from calibration.stability.spectrum.results import PhaseNoise

_LONGEST_WHOLE = 1 << 18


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
    bands = _bands(phase, checked_breaks(breaks, len(phase)), period_s)
    if not bands:
        raise ValueError(
            f"A spectrum needs at least {2 * SHORTEST_WINDOW} points with few gaps among them, "
            "and the record has no such stretch."
        )
    if not any(band.density.any() for band in bands):
        raise ValueError("The record has no phase noise: its phase is a straight line.")
    return without_droop(noise_curves(bands).phase, period_s, filter)


def _bands(phase: Floats, breaks: Indices, period_s: float) -> list[SpectralBand]:
    """A long stretch goes through the cascade, which needs no transform of the whole."""
    absent = np.isnan(phase)
    if absent.all():
        return []
    if absent.any():
        bridge(phase := phase.copy(), absent)
    if np.diff(breaks, prepend=0, append=len(phase)).max() > _LONGEST_WHOLE:
        from calibration.stability.spectrum.cascade import BREAK, Cascade

        cascade = Cascade(1, 1 / period_s)
        for part in pieces(len(phase)):
            lost = absent[part].astype(float)
            lost[breaks[(breaks >= part.start) & (breaks < part.stop)] - part.start] = BREAK
            cascade.feed(phase[None, part], lost if lost.any() else None)
        # Where gaps leave the cascade's windows no room, shorter ones may still fit.
        if (bands := cascade.bands()) and bands[-1].bin_hz * bands[-1].stop * period_s > 0.4:
            return bands
    return whole_series_bands(phase[None], absent.astype(float), breaks, period_s)
