"""Phase noise L(f), half the one-sided density of phase, with its spurs listed apart.

Welch's method runs on the steps of phase, whose spectrum is flatter and so leaks less. Long
windows give the low offsets, and shorter ones, averaged more, the high offsets.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import chdtri, fdtri

from calibration.arrays import Flags, Floats, Indices, as_series, require_positive
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.stability.bounds import chi_squared_bounds
from calibration.stability.deviation import checked_breaks

# A window is used if no more than this share of it is missing; straight lines bridge that.
MOST_BRIDGED = 0.02
_SHORTEST_WINDOW = 16
# Each window length gives the bins up to this one, and a window a quarter as long goes on from it.
_LAST_BIN, _FIRST_BIN, _FIRST_SPUR_BIN = 512, 3, 8
_BASELINE_BINS, _LINE_BINS = 32, 2
_FALSE_SPURS_PER_BIN = 1e-6
_POINTS_PER_DECADE = 20
_BATCH_POINTS = 1 << 21
# For Hann windows, the squared correlation of half-overlapping windows and of neighbouring bins.
_OVERLAP_CORRELATION, _BIN_CORRELATION = 1 / 36, 0.47


@dataclass(frozen=True)
class Spur:
    """A line `offset_hz` from the carrier, with `level_dbc` in each of its two sidebands."""

    offset_hz: float
    level_dbc: float


@dataclass(frozen=True, eq=False)
class PhaseNoise:
    """L(f) without its `spurs`, and its 68.3 % bounds."""

    offset_hz: Floats
    level_dbc_hz: Floats
    low_dbc_hz: Floats
    high_dbc_hz: Floats
    spurs: tuple[Spur, ...]

    def rows(self) -> list[dict[str, float]]:
        names = ("offset_hz", "level_dbc_hz", "low_dbc_hz", "high_dbc_hz")
        columns = (getattr(self, name).tolist() for name in names)
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def phase_noise(
    phase_rad: ArrayLike, period_s: float, *, breaks: ArrayLike = (), filter: PhaseFilter = INSTANTS
) -> PhaseNoise:
    """The phase noise of unwrapped `phase_rad`, whose points are `period_s` apart.

    A NaN is a missing point, and no window spans an index in `breaks`. The levels of spurs are
    corrected for the loss in `filter`.
    """
    phase = as_series("phase_rad", phase_rad)
    require_positive("period_s", period_s)
    if np.isinf(phase).any():
        raise ValueError("phase_rad holds an infinite value. Mark a missing point with NaN.")
    windows = _windows(np.isnan(phase), checked_breaks(breaks, len(phase)))
    present = np.flatnonzero(~np.isnan(phase))
    steps = np.diff(np.interp(np.arange(len(phase)), present, phase[present]))
    parts: list[Floats] = []
    spurs: list[Spur] = []
    first = _FIRST_BIN
    for length, starts in windows.items():
        stop = length // 2 if length == min(windows) else _LAST_BIN
        bin_hz = 1 / (length * period_s)
        density = _density(steps, starts, length)[: stop + 2 * _BASELINE_BINS] * period_s
        freedom = _averaged_freedom(2, len(starts), _OVERLAP_CORRELATION)
        for centre, power in _take_lines(density, freedom):
            seen = spurs and centre * bin_hz < spurs[-1].offset_hz + _LINE_BINS * bin_hz
            if first - 1 < centre < stop + 1 and not seen:
                gain = _power_gain(filter, centre * bin_hz)
                spurs.append(Spur(centre * bin_hz, 10 * math.log10(power * bin_hz / gain)))
        parts.append(_log_bins(density, first, stop, freedom) * [[bin_hz], [1], [1]])
        first = _LAST_BIN // 4
    offset_hz, level, freedoms = np.concatenate(parts, axis=1)
    if not level.all():
        raise ValueError("The record has no phase noise: its phase is a straight line.")
    low, high = chi_squared_bounds(np.sqrt(level), freedoms)
    levels_db = 10 * np.log10([level, low**2, high**2])
    return PhaseNoise(offset_hz, levels_db[0], levels_db[1], levels_db[2], tuple(spurs))


def _windows(absent: Flags, breaks: Indices) -> dict[int, Indices]:
    """The starts of the usable windows, by length. The longest is up to half the record."""
    absences = np.concatenate([[0], np.cumsum(absent)])
    firsts, ends = np.append(0, breaks), np.append(breaks, len(absent))
    windows: dict[int, Indices] = {}
    length = 1 << max(0, len(absent).bit_length() - 2)
    while length >= (2 * _LAST_BIN if windows else _SHORTEST_WINDOW):
        fits = ends - firsts > length
        runs = [
            np.linspace(
                first, end - length - 1, 2 * (end - first - 1) // length - 1, dtype=np.int64
            )
            for first, end in zip(firsts[fits], ends[fits], strict=True)
        ]
        starts = np.concatenate([np.empty(0, np.int64), *runs])
        starts = starts[absences[starts + length + 1] - absences[starts] <= MOST_BRIDGED * length]
        if len(starts):
            windows[length] = starts
        elif windows:
            break
        length //= 4 if windows else 2
    if not windows:
        raise ValueError(
            f"A spectrum needs at least {2 * _SHORTEST_WINDOW} points with few gaps among them, "
            "and the record has no such stretch."
        )
    return windows


def _density(steps: Floats, starts: Indices, length: int) -> Floats:
    """The two-sided density of phase, with time in periods."""
    taper = np.hanning(length + 1)[:-1]
    power = np.zeros(length // 2 + 1)
    for batch in np.array_split(starts, 1 + len(starts) * length // _BATCH_POINTS):
        rows = sliding_window_view(steps, length)[batch]
        rows -= rows.mean(axis=1, keepdims=True)
        power += np.sum(np.abs(np.fft.rfft(rows * taper)) ** 2, axis=0)
    step_gain = 4 * np.sin(np.pi * np.arange(len(power)).clip(1) / length) ** 2
    return power / (step_gain * len(starts) * np.sum(taper**2))


def _averaged_freedom(each: float, count: int, correlation: float) -> float:
    return each * count**2 / (count + 2 * correlation * (count - 1))


def _take_lines(density: Floats, freedom: float) -> list[tuple[float, float]]:
    """Lower each line in `density` to the noise around it; return their centres and powers."""
    bins = np.arange(len(density))
    reach = np.clip(bins - 2, 0, _BASELINE_BINS)
    mirrored = np.concatenate([density, density[-2::-1]])
    medians = [np.median(mirrored[k - n : k + n + 1]) for k, n in zip(bins, reach, strict=True)]
    baseline = np.array(medians) * freedom / chdtri(freedom, 0.5)
    # A median of 2n correlated bins is about as sure as a mean of n/2 independent ones.
    chance = fdtri(freedom, freedom * np.maximum(reach, 2) / 2, 1 - _FALSE_SPURS_PER_BIN)
    peaks = (density > baseline * np.maximum(chance, 2)) & (bins >= _FIRST_SPUR_BIN)
    near_peak = np.convolve(peaks, np.ones(2 * _LINE_BINS + 1), "same") > 0
    edges = np.flatnonzero(np.diff(near_peak, prepend=False, append=False))
    lines = []
    for start, stop in edges.reshape(-1, 2):
        excess = density[start:stop] - baseline[start:stop]
        if excess.sum() > 0:
            centre = np.average(bins[start:stop], weights=excess.clip(0))
            lines.append((float(centre), float(excess.sum())))
            density[start:stop] = baseline[start:stop]
    return lines


def _power_gain(filter: PhaseFilter, offset_hz: float) -> float:
    if filter.averaging_s == 0:
        return 1.0
    step_s = filter.averaging_s / 256
    taps = filter.taps(step_s)
    return float(abs(taps @ np.exp(2j * np.pi * offset_hz * step_s * np.arange(len(taps)))) ** 2)


def _log_bins(density: Floats, first: int, stop: int, freedom: float) -> Floats:
    """Rows of centres, mean densities and degrees of freedom."""
    count = math.ceil(_POINTS_PER_DECADE * math.log10(stop / first))
    edges = np.unique(np.rint(np.geomspace(first, stop, count + 1))).astype(np.int64)
    sizes = np.diff(edges)
    means = np.add.reduceat(density[:stop], edges[:-1]) / sizes
    freedoms = [_averaged_freedom(freedom, size, _BIN_CORRELATION) for size in sizes]
    return np.array([edges[:-1] + (sizes - 1) / 2, means, freedoms])
