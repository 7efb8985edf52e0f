"""The spectrum of a record's increments, in bins that are fine enough for each part of a fit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, Indices

_BINS_PER_OCTAVE = 4
_FIRST_LINE = 2  # the taper mixes the lines below with the mean, which was removed
_LINES_PER_VALUE = 1.94  # Hann-tapered neighbours are correlated, so this many count as one
# No model is true to better than this, so no bin may claim more precision.
_MODEL_ERROR = 0.02
_SAMPLES_PER_BIN = 4
_SLOPE_PLACES, _SLOPE_LINES = 64, 6  # the tapered slope feels only the lowest lines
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

    Gaps and breaks are bridged, so with many of them it is only a rough guide.
    """

    def __init__(self, phase: Floats, breaks: Indices) -> None:
        increments, known_share = _increments(phase, breaks)
        # Six leading bits make a length that transforms quickly.
        spare_bits = max(0, len(increments).bit_length() - 6)
        self.points = len(increments) >> spare_bits << spare_bits
        increments = increments[-self.points :] - increments.mean()
        places = np.arange(self.points) - (self.points - 1) / 2
        taper = np.cos(math.pi / self.points * places) ** 2
        self.curvature = float((taper * places) @ increments / ((taper * places) @ places))
        increments -= self.curvature * places + taper @ increments / taper.sum()
        lines = np.fft.rfft(increments * taper)
        self.power = (lines.real**2 + lines.imag**2) / (taper @ taper * known_share)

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
        frequency = np.arange(_FIRST_LINE, len(self.power)) / self.points
        centres = (bins.edges[1:] + bins.edges[:-1]) / 2
        ratio = self.power[_FIRST_LINE:] / np.exp(np.interp(frequency, centres, np.log(model)))
        sums = np.append(0.0, np.cumsum(ratio))
        peak, clearest, width = None, math.log(len(ratio)) + 6, 3
        while 8 * width < len(ratio):
            # A hump wider than its own frequency is left to the broad terms.
            means = (sums[2 * width :] - sums[width:-width]) / width
            best = int(np.argmax(means))
            excess = max(means[best], 1.0)
            weight = 1 / (_LINES_PER_VALUE / width + 25 * _MODEL_ERROR**2)
            if (evidence := weight * (excess - 1 - math.log(excess))) > clearest:
                lines = slice(best + width - 1, best + 2 * width + 1)
                peak, clearest = float(np.average(frequency[lines], weights=ratio[lines])), evidence
            width *= 3
        return peak


def _increments(phase: Floats, breaks: Indices) -> tuple[Floats, float]:
    """The increments with gaps and breaks bridged, and the share of them that was measured."""
    missing = np.isnan(phase)
    if not (missing.any() or len(breaks)):
        return np.diff(phase), 1.0
    known = np.flatnonzero(~missing)
    slopes = np.diff(phase[known]) / np.diff(known)
    broken = np.diff(np.searchsorted(breaks, known, side="right")) > 0
    if broken.all():
        raise ValueError("The record is too broken to fit: none of its segments has two points.")
    slopes[broken] = np.interp(np.flatnonzero(broken), np.flatnonzero(~broken), slopes[~broken])
    return np.repeat(slopes, np.diff(known)), len(known) / (known[-1] - known[0] + 1)
