"""The tone's real phase that is too fast for the points, such as a synthesizer's pedestal.

Noise scatters samples along the tone and across it alike, and phase only across. For a tone
with a Gaussian phase of variance σ², mean(z²) / mean(z)² is exp(−σ²), whatever the noise.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hwtrack.extraction.finding.baseband import baseband, turned_taps
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.finding.tone import Tone

_WANTED_ERROR_RAD2, _FEWEST_SAMPLES, _MOST_SAMPLES = 2e-5, 1 << 15, 1 << 19
_FEWEST_POINTS, _LEAST_SNR = 16, 20.0
_STEADY_WITHIN = 0.3
_PARTS, _OUTLIER_SIGMAS, _SIGMAS = 16, 5.0, 3.5
_MAD_OF_NORMAL = 0.6745


def fast_phase_rad2(samples: NDArray[Any], tone: Tone, design: FilterDesign) -> float | None:
    """0 unless it is significant, and None if these samples cannot tell."""
    if design.span < 2 or tone.cn0_hz * design.period_s < _LEAST_SNR:
        return None
    noise_share = design.rate_hz * tone.thermal_density / tone.line.power
    wanted = min(max((noise_share / _WANTED_ERROR_RAD2) ** 2, _FEWEST_SAMPLES), _MOST_SAMPLES)
    samples = samples[: max(int(wanted), 2 * _FEWEST_POINTS * design.span)]
    if len(samples) < _FEWEST_POINTS * design.step:
        return None
    ratios = _ratios(samples, tone, design)
    if len(ratios) < _FEWEST_POINTS - 4:
        return None
    # A part that holds a step or a loss is no measure of the steady scatter.
    means = np.array([part.mean() for part in np.array_split(ratios, min(_PARTS, len(ratios)))])
    apart = np.abs(means - np.median(means))
    means = means[apart <= _OUTLIER_SIGMAS * np.median(apart) / _MAD_OF_NORMAL]
    ratio, error = float(means.mean()), float(means.std(ddof=1)) / math.sqrt(len(means))
    return -math.log(max(ratio, 1e-3)) if 1 - ratio > max(_SIGMAS * error, 1e-6) else 0.0


def _ratios(samples: NDArray[Any], tone: Tone, design: FilterDesign) -> NDArray[np.float64]:
    """mean(z²) / mean(z)² of each steady point, mixed down at its neighbours' frequency."""
    step, edge, tuning = design.step, design.edge, tone.starting_hz / design.rate_hz
    points = baseband(samples, tuning, step, edge, tone.dc)
    turn_rad = np.angle(points[1:] * points[:-1].conj())
    level = np.abs(points)
    near = np.abs(level - np.median(level)) < _STEADY_WITHIN * np.median(level)
    steady = np.flatnonzero(near[2:] & near[1:-1] & near[:-2])
    from_centre = np.arange(design.span) - (design.span - 1) / 2
    ramp_rad = np.outer((turn_rad[steady] + turn_rad[steady + 1]) / (-2 * step), from_centre)
    ramp_rad = ramp_rad.astype(np.float32)
    windows = sliding_window_view(samples, design.span)[::step][steady + 1] - np.complex64(tone.dc)
    windows *= np.cos(ramp_rad) + 1j * np.sin(ramp_rad)
    mean = np.einsum("ij,j", windows, turned_taps(step, edge, tuning))
    mean_square = np.einsum("ij,j", windows * windows, turned_taps(step, edge, 2 * tuning))
    return (mean_square / mean**2).real
