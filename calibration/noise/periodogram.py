"""The spectrum of a record's increments, in bins that are fine enough for each part of a fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.pieces import bridge, pieces, runs, without_missing_ends

_BINS_PER_OCTAVE = 4
_FIRST_LINE = 2  # the taper mixes the lines below with the mean, which was removed
_LINES_PER_VALUE = 1.94  # Hann-tapered neighbours are correlated, so this many count as one
# No model is true to better than this, so no bin may claim more precision.
_MODEL_ERROR = 0.02
_SAMPLES_PER_BIN = 4
_SLOPE_PLACES, _SLOPE_LINES = 64, 6  # the tapered slope feels only the lowest lines
_LONGEST_TRANSFORM, _FOLDS = 1 << 18, 32
PEAK_LINES = 4  # a pure sine lies within this many lines of its frequency


@dataclass(frozen=True, eq=False)
class Bins:
    """Mean `power` between `edges`, each worth `weight` independent values."""

    edges: Floats
    power: Floats
    weight: Floats

    @property
    def samples(self) -> Floats:
        """Frequencies over which to average a model, in cycles a point; a row for each bin."""
        shares = (np.arange(_SAMPLES_PER_BIN) + 0.5) / _SAMPLES_PER_BIN
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * shares

    def allowing(self, model_error: float) -> "Bins":
        """For a model that may be wrong by this further share in any bin."""
        return Bins(self.edges, self.power, 1 / (1 / self.weight + model_error**2))

    def deviance(self, model: Floats) -> float:
        """Chi-squared for a true model."""
        ratio = self.power / model
        return float(2 * self.weight @ (ratio - 1 - np.log(ratio)))


class Periodogram:
    """Of phase increments less their straight line, whose slope is `curvature` per point².

    Gaps and breaks are bridged, so with many of them it is only a rough guide. Both are in
    seconds, of which a unit of `phase` is `unit_s`.
    """

    def __init__(self, phase: Floats, breaks: Indices, unit_s: float = 1.0) -> None:
        increments, known_share = _increments(phase, breaks)
        # Six leading bits make a length that transforms quickly.
        spare_bits = max(0, len(increments).bit_length() - 6)
        self.points = len(increments) >> spare_bits << spare_bits
        increments = increments[-self.points :]
        increments -= increments.mean()
        increments *= unit_s
        sums = np.zeros(5)
        for part in pieces(self.points):
            places, taper = self._taper(part)
            values, lever = increments[part], taper * places
            sums += lever @ values, lever @ places, taper @ values, taper.sum(), taper @ taper
        self.curvature, mean = float(sums[0] / sums[1]), sums[2] / sums[3]
        for part in pieces(self.points):
            places, taper = self._taper(part)
            increments[part] = (increments[part] - self.curvature * places - mean) * taper
        self.power = _power(increments)
        self.power /= sums[4] * known_share

    def _taper(self, part: slice) -> tuple[Floats, Floats]:
        """Distances from the middle, and Hann's window there."""
        places = np.arange(part.start, part.stop) - (self.points - 1) / 2
        return places, np.cos(math.pi / self.points * places) ** 2

    def binned(self, peaks: Sequence[float] = ()) -> Bins:
        """Logarithmic bins, which also close in on each of `peaks`, in cycles a point."""
        count = len(self.power)
        edges = [np.geomspace(_FIRST_LINE, count, round(_BINS_PER_OCTAVE * math.log2(count)))]
        for peak in peaks:
            line = peak * self.points + 0.5
            edges = [old[np.abs(old - line) > PEAK_LINES] for old in edges]
            reaches = PEAK_LINES * 2.0 ** np.arange(math.log2(max(line / PEAK_LINES, 2)))
            edges += [line - reaches, line + reaches]
        cuts = np.rint(np.concatenate([[_FIRST_LINE, count], *edges])).astype(int)
        cuts = np.unique(np.clip(cuts, _FIRST_LINE, count))
        lines = np.diff(cuts)
        power = np.add.reduceat(self.power, cuts[:-1]) / lines
        weight = 1 / (_LINES_PER_VALUE / lines + _MODEL_ERROR**2)
        return Bins((cuts - 0.5) / self.points, power, weight)

    def curvature_variance(self, spectrum: Callable[[Floats], Floats]) -> float:
        """What increments with that spectrum, at cycles a point, give `curvature` by chance."""
        places = (np.arange(_SLOPE_PLACES) + 0.5) / _SLOPE_PLACES - 0.5
        weights = np.cos(math.pi * places) ** 2 * places
        lines = (np.arange(4 * _SLOPE_LINES) + 0.5) / 4
        gain = np.sin(math.tau * np.outer(lines, places)) @ weights / (weights @ places)
        return float(gain**2 @ spectrum(lines / self.points)) / (2 * self.points**3)

    def strongest_peak(self, bins: Bins, model: Floats) -> float | None:
        """The frequency, in cycles a point, that stands out most clearly above `model`, if any."""
        centres, count = (bins.edges[1:] + bins.edges[:-1]) / 2, len(self.power) - _FIRST_LINE

        def ratios(part: slice) -> tuple[Floats, Floats]:
            frequency = (np.arange(part.start, part.stop) + _FIRST_LINE) / self.points
            smooth = np.exp(np.interp(frequency, centres, np.log(model)))
            return frequency, self.power[_FIRST_LINE:][part] / smooth

        sums = np.zeros(count + 1)
        for part in pieces(count):
            sums[1:][part] = sums[part.start] + np.cumsum(ratios(part)[1])
        peak, clearest, width = None, math.log(count) + 6, 3
        while 8 * width < count:
            # A hump wider than its own frequency is left to the broad terms.
            total, best = _greatest_difference(sums[2 * width :], sums[width:-width])
            excess = max(total / width, 1.0)
            weight = 1 / (_LINES_PER_VALUE / width + 25 * _MODEL_ERROR**2)
            if (evidence := weight * (excess - 1 - math.log(excess))) > clearest:
                frequency, ratio = ratios(slice(best + width - 1, min(best + 2 * width + 1, count)))
                peak, clearest = float(np.average(frequency, weights=ratio)), evidence
            width *= 3
        return peak


def _greatest_difference(later: Floats, earlier: Floats) -> tuple[float, int]:
    """With its index."""
    places = [p.start + int(np.argmax(later[p] - earlier[p])) for p in pieces(len(later))]
    return max((float(later[place] - earlier[place]), place) for place in places)


def _power(values: Floats) -> Floats:
    """The squared sizes of `rfft`. A long series is folded, to get every 32nd line at a time."""
    if len(values) <= _LONGEST_TRANSFORM:
        return np.abs(np.fft.rfft(values)) ** 2
    folds, power = values.reshape(_FOLDS, -1), np.empty(len(values) // 2 + 1)
    turn = np.exp(-1j * math.tau / len(values) * np.arange(folds.shape[1]))
    turned = np.ones_like(turn)
    for first in range(_FOLDS // 2 + 1):
        angles = -math.tau * first / _FOLDS * np.arange(_FOLDS)
        folded = (folds.T @ np.stack([np.cos(angles), np.sin(angles)], axis=1)).view(complex)[:, 0]
        folded *= turned
        lines = np.abs(np.fft.fft(folded, out=folded))
        lines **= 2
        turned *= turn
        power[first::_FOLDS] = lines[: len(power[first::_FOLDS])]
        if first:  # the lines beyond Nyquist's mirror another set
            power[_FOLDS - first :: _FOLDS] = lines[::-1][: len(lines) // 2]
    return power


def _increments(phase: Floats, breaks: Indices) -> tuple[Floats, float]:
    """The increments with gaps and breaks bridged, and the share of them that was measured."""
    inside = without_missing_ends(phase)
    phase, breaks = phase[inside], breaks[(breaks > inside.start) & (breaks < inside.stop)]
    breaks, missing, increments = breaks - inside.start, np.isnan(phase), np.diff(phase)
    first, end = runs(missing)
    slopes = (phase[end] - phase[first - 1]) / (end - first + 1)
    slopes[np.searchsorted(breaks, first) < np.searchsorted(breaks, end, "right")] = np.nan
    increments[missing[1:] | missing[:-1]] = np.repeat(slopes, end - first + 1)
    increments[breaks - 1] = np.nan
    if (broken := np.isnan(increments)).all():
        raise ValueError("The record is too broken to fit: none of its segments has two points.")
    bridge(increments, broken)
    return increments, 1 - float(missing.mean())
