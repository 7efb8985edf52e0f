"""Other signals that reach the points: one that came after the search, or a DC offset that moved.

An added signal ripples the relative amplitude and the phase equally, a quarter cycle apart.
Neither the clocks nor amplitude modulation do that.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices
from calibration.record import PhaseRecord
from drivers.findings import Finding, code_of

_FRAMES = (66, 514, 4098)  # points: short for a ripple that wanders, long for a faint or slow one
_MOST_POINTS, _FEWEST_FRAMES, _LEAST_SHARE = 1 << 14, 2, 0.1
_LOWEST_BIN, _HANN_BINS = 3, 1.5
_ABOVE_FLOOR, _MATCHED_WITHIN = 40.0, 0.3
_NEGLIGIBLE_RAD, _LEAST_OF_NOISE = 1e-5, 0.3  # the second is a ratio of variances


def leak_findings(record: PhaseRecord) -> list[Finding]:
    """Empty if the record's own findings already explain a ripple."""
    explained = {"interference", "clipping"} & set(map(code_of, record.origin.warnings))
    if record.amplitude is None or explained:
        return []
    phase_rad, amplitude, period_s = record.phase_rad, record.amplitude, record.period_s
    for size in _FRAMES:
        whole = len(phase_rad) // size
        starts = size * np.arange(0, whole, 1 + whole * size // _MOST_POINTS)
        at = starts[:, None] + np.arange(size)
        at = at[np.isfinite(phase_rad[at]).all(axis=1) & (amplitude[at] > 0).all(axis=1)]
        if len(at) < _FEWEST_FRAMES:
            continue
        ripple_rad = _ripples_rad(phase_rad, amplitude, at)
        leaking = np.flatnonzero(ripple_rad)
        if len(leaking) >= max(_FEWEST_FRAMES, _LEAST_SHARE * len(at)):
            rms_rad = float(np.median(ripple_rad[leaking]))
            leak = (
                "Another signal, an echo, or a DC offset that has moved gets through the filter, "
                f"first about {at[leaking[0], 0] * period_s:.3g} s in. It ripples the phase by "
                f"{math.degrees(rms_rad):.2g}° RMS, which the deviations and the fit take for the "
                "clocks'. Move the tone away from it, or try a longer --period."
            )
            return [Finding("interference", leak)]
    return []


def _ripples_rad(phase_rad: Floats, amplitude: NDArray[Any], at: Indices) -> Floats:
    """For each row of `at`, the RMS of the amplitude's strongest line if the phase shares it."""
    along = _spectra(np.log(amplitude[at]))
    power = along.real**2 + along.imag**2
    rows, peak = np.arange(len(at)), power.argmax(axis=1)
    floor = np.sort(power)[:, power.shape[1] // 2] / math.log(2)
    ripple_rad2, noise_rad2 = 2 * power[rows, peak], floor * at.shape[1] / _HANN_BINS
    least_rad2 = np.maximum(_LEAST_OF_NOISE * noise_rad2, _NEGLIGIBLE_RAD**2)
    rows = rows[ripple_rad2 > np.maximum(2 * _ABOVE_FLOOR * floor, least_rad2)]
    ripple_rad = np.zeros(len(at))
    if len(rows):
        line = along[rows, peak[rows]]
        across = _spectra(phase_rad[at[rows]])[np.arange(len(rows)), peak[rows]]
        unmatched = np.minimum(np.abs(across + 1j * line), np.abs(across - 1j * line))
        rows = rows[unmatched < _MATCHED_WITHIN * np.abs(line)]
        ripple_rad[rows] = np.sqrt(ripple_rad2[rows])
    return ripple_rad


def _spectra(rows: NDArray[Any]) -> NDArray[Any]:
    """Taken of second differences, so that the clocks' steep spectrum does not leak over a line."""
    size = rows.shape[1] - 2
    taper = np.hanning(size)
    gain = (2 * np.sin(np.pi * np.fft.rfftfreq(size)[_LOWEST_BIN:-1])) ** 2 * taper.sum()
    return np.fft.rfft(np.diff(rows, 2) * taper)[:, _LOWEST_BIN:-1] / gain
