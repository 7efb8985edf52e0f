"""Other signals that reach the points: one that came after the search, or a DC offset that moved.

An added signal ripples the relative amplitude and the phase equally, a quarter cycle apart.
Neither the clocks nor amplitude modulation do that.
"""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from drivers.findings import Finding, code_of

_FRAMES = (64, 512, 4096)  # points: short for a ripple that wanders, long for a faint or slow one
_MOST_POINTS, _FEWEST_FRAMES, _LEAST_SHARE = 1 << 15, 2, 0.1
_LOWEST_BIN = 3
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
        ripple_rad = _ripples_rad(phase_rad[at], np.log(amplitude[at].astype(float)))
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


def _ripples_rad(phase_rad: Floats, log_amplitude: Floats) -> Floats:
    """For each row, the RMS of the amplitude's strongest line if the phase shares it, or 0."""
    size = phase_rad.shape[1] - 2
    taper = np.hanning(size)
    # Second differences keep the clocks' steep spectrum from leaking over the line.
    gain = (2 * np.sin(np.pi * np.fft.rfftfreq(size)[_LOWEST_BIN:-1])) ** 2 * taper.sum()
    along, across = (
        np.fft.rfft(np.diff(rows, 2) * taper)[:, _LOWEST_BIN:-1] / gain
        for rows in (log_amplitude, phase_rad)
    )
    power = np.abs(along) ** 2
    floor = np.median(power, axis=1) / math.log(2)
    peak = np.arange(len(power)), power.argmax(axis=1)
    unmatched = np.minimum(*(np.abs(across[peak] + turn * along[peak]) for turn in (1j, -1j)))
    ripple_rad2, noise_rad2 = 2 * power[peak], floor * taper.sum() ** 2 / (taper @ taper)
    leaks = (
        (power[peak] > _ABOVE_FLOOR * floor)
        & (unmatched < _MATCHED_WITHIN * np.abs(along[peak]))
        & (ripple_rad2 > np.maximum(_LEAST_OF_NOISE * noise_rad2, _NEGLIGIBLE_RAD**2))
    )
    return np.where(leaks, np.sqrt(ripple_rad2), 0)
