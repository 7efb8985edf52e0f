"""C/N0 from the scatter of the points.

Thermal noise scatters amplitude and phase alike. Clocks add only to the phase's, so the
amplitude's is used: the floor of its spectrum if that has lines, such as a supply's ripple. Where
broad modulation has made it plainly the larger, the phase's is used.
"""

import math

import numpy as np

from calibration.arrays import Floats, Indices
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.finding.design import FilterDesign

_MOST_KEPT, _ENOUGH_FOR_A_NOTE = 1 << 14, 1 << 11
_MEDIAN_OF_ABSOLUTE_NORMAL, _OUTLIER_SIGMAS = 0.6745, 3.5
# A ratio of variances. A phase-locked recording shows a smaller one, as its loop calms the phase.
_MODULATED, _FEWEST_BENDS = 10.0, 50
_FRAME, _SHORTEST_FRAME, _MOST_FRAMES = 256, 64, 16
_KAISER_BETA, _LOBE_BINS = 14.0, 5
_DROOPING = 0.9  # the bends' variance over the changes' RMS, where C/N0 reads about 1 dB low
_LINES_MATTER = 1.25  # a ratio of variances
_FLOOR_SCATTER = 9.0  # four sigmas of a median of tapered bins, times the root of their number


class _AmplitudeFrames:
    """Evenly spaced runs of the amplitude, thinned as the record grows."""

    def __init__(self) -> None:
        self._spacing = 1
        self._frames: dict[int, Floats] = {}

    def add(self, points: Points) -> None:
        while points.end > _FRAME * _MOST_FRAMES * self._spacing:
            self._spacing *= 2
            self._frames = {n: run for n, run in self._frames.items() if n % self._spacing == 0}
        first = points.index // _FRAME
        for number in range(
            first + -first % self._spacing, -(-points.end // _FRAME), self._spacing
        ):
            start, stop = max(number * _FRAME, points.index), min((number + 1) * _FRAME, points.end)
            frame = self._frames.setdefault(number, np.full(_FRAME, math.nan))
            given = slice(start - points.index, stop - points.index)
            present = ~np.isnan(points.phase_rad[given])
            frame[start % _FRAME :][: stop - start][present] = points.amplitude[given][present]

    def sample_noise(self, own: float, shared: float) -> tuple[float, float]:
        """From the spectrum's floor between its lines, and the factor by which that may be low."""
        size, kept = _FRAME, np.array(list(self._frames.values())).reshape(-1, _FRAME)
        while not (whole := np.isfinite(frames := kept.reshape(-1, size)).all(axis=1)).any():
            size //= 2
            if size < _SHORTEST_FRAME:
                return math.inf, 1.0
        frames, taper = frames[whole], np.kaiser(size, _KAISER_BETA)
        relative = frames / frames.mean(axis=1, keepdims=True) - 1
        expected = taper @ taper * (own / 2 + shared * np.cos(math.tau * np.fft.rfftfreq(size)))
        powers = (np.abs(np.fft.rfft(relative * taper)) ** 2 / expected)[:, _LOBE_BINS:-1]
        typical, clear = np.median(powers, axis=0), np.ones(powers.shape[1], bool)
        for _ in range(3):
            floor = np.median(typical[clear])
            clear = typical <= (1 + 10 / math.sqrt(len(frames))) * floor
        chance = math.exp(_FLOOR_SCATTER / math.sqrt(powers[:, clear].size))
        return float(np.median(powers[:, clear])) / math.log(2), chance


class LevelMeter:
    """Keeps evenly spaced changes between neighbours, and thins them as the record grows."""

    def __init__(self) -> None:
        self._spacing = 1
        self._changes: list[Floats] = []  # rows: index, amplitude's change, phase's bend
        self._kept = 0
        self._end = -1
        self._last = np.full((2, 3), math.nan)  # rows: amplitude, phase
        self._frames = _AmplitudeFrames()

    def add(self, points: Points) -> None:
        self._frames.add(points)
        if self._end != points.index:
            self._last.fill(math.nan)
        at = np.arange(-points.index % self._spacing, len(points), self._spacing)
        at = at[~np.isnan(points.phase_rad[at])]
        if len(at):
            level, before = (_earlier(points.amplitude, at - n, self._last[0]) for n in (1, 2))
            phases = [_earlier(points.phase_rad, at - n, self._last[1]) for n in range(4)]
            bend = phases[0] - 2 * phases[1] + phases[2]
            with np.errstate(invalid="ignore", divide="ignore"):  # in fades
                change = 2 * (level - before) / (level + before)  # relative, so gain has no say
            change[np.isnan(bend + phases[3])] = math.nan  # the tone may not fill those by a fade
            self._changes.append(np.array([points.index + at, change, bend]))
            self._kept += len(at)
        latest = [points.amplitude[-3:], points.phase_rad[-3:]]
        self._end, self._last = points.end, np.hstack([self._last, latest])[:, -3:]
        while self._kept > _MOST_KEPT:
            changes = np.concatenate(self._changes, axis=1)
            self._changes = [
                changes.compress(changes[0].astype(np.int64) & self._spacing == 0, axis=1)
            ]
            self._kept = self._changes[0].shape[1]
            self._spacing *= 2

    def _finite(self, most: int) -> tuple[Floats, Floats]:
        changes = np.concatenate(self._changes, axis=1)
        _, change, bend = changes[:, :: 1 + changes.shape[1] // (most + 1)]
        return change[np.isfinite(change)], bend[np.isfinite(bend)]

    def cn0_dbhz(self, design: FilterDesign) -> float | None:
        change, bend = self._finite(_MOST_KEPT)
        if not len(change):
            return None
        taps = design.filter.taps(1 / design.rate_hz)
        own, shared = float(taps @ taps), float(taps[design.step :] @ taps[: design.edge])
        # Half of a sample's noise lies along the tone, and half across it.
        sample_noise = _variance(change) / (own - shared)
        floor, chance = self._frames.sample_noise(own, shared)
        if floor * max(_LINES_MATTER, chance) < sample_noise:
            sample_noise = floor
        if len(bend) >= _FEWEST_BENDS:
            across = _variance(bend) / (3 * own - 4 * shared)
            sample_noise = across if _MODULATED * across < sample_noise else sample_noise
        sample_noise = max(sample_noise, 1e-16 / (own - shared))
        power = max(1 - sample_noise * own / 2, 1 / 4)
        return 10 * math.log10(power / sample_noise * design.rate_hz)

    def notes(self) -> tuple[str, ...]:
        """A phase that moves within a point lowers its amplitude, by the square of the move."""
        change, bend = self._finite(_ENOUGH_FOR_A_NOTE)
        if len(change) < _FEWEST_BENDS:
            return ()
        along = _variance(change)
        if _variance(bend) - 3 * along <= _DROOPING * math.sqrt(along):  # noise bends by 3 times
            return ()
        return (
            "The C/N0 is a lower bound, since the phase moves within each point. A shorter "
            "--period measures it.",
        )


def _earlier(series: Floats, at: Indices, last: Floats) -> Floats:
    """`series[at]`, where the first of the rising indices may reach back into `last`."""
    values = series[np.maximum(at, 0)]
    reaching = np.flatnonzero(at[: len(last)] < 0)
    values[reaching] = last[at[reaching]]
    return values


def _variance(errors: Floats) -> float:
    """The median finds the outliers, but would scatter too much as the measure itself."""
    sizes = np.abs(errors)
    limit = _OUTLIER_SIGMAS * np.median(sizes) / _MEDIAN_OF_ABSOLUTE_NORMAL
    return float(np.mean(sizes[sizes <= limit] ** 2))
