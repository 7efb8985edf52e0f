"""Whether noise keeps its level: the one rule for a fit's verdict and for the advice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats

SUSTAINED_SHARE = 1 / 8  # of a record; anything shorter is a burst
_BLOCKS = 32
_FEWEST_IN_BLOCK = 2
_CLIP_SQUARE = 16.0  # a glitch counts as 4σ, since it is no change of level
_CLIP_PASSES = 3
_LAGS = 4
_SAMPLE, _MOST_VALUES = 50_000, 200_000
# Steady Gaussian noise passes this deviance, in its most telling part, about once in 5000 records.
_SIGNIFICANT_DEVIANCE = 23.0
_HARMLESS_RATIO = 1.25


@dataclass(frozen=True)
class LoudPart:
    """From the share `start` of a series to `stop`, the variance is `ratio` times the rest's."""

    start: float
    stop: float
    ratio: float

    def of(self, length: int) -> slice:
        return slice(round(self.start * length), round(self.stop * length))


def clipped_level(squares: Floats) -> float:
    """The mean of squared values, none of which counts as more than 4σ. NaN is ignored."""
    sample = squares[~np.isnan(squares)]
    level = float(sample.mean()) if len(sample) else 0.0
    for _ in range(4 * _CLIP_PASSES if level else 0):
        earlier, level = level, float(np.minimum(sample, _CLIP_SQUARE * level).mean())
        if level > 0.99 * earlier:
            break
    return level


def loud_part(
    series: NDArray[np.floating], shortest_share: float = SUSTAINED_SHARE
) -> LoudPart | None:
    """The part of a zero-mean series that is most clearly noisier than the rest, if any is.

    It is the likelihood ratio of two variances against one. Heavy tails and correlation lower the
    degrees of freedom. NaN is a missing value. Rows, if any, are other views of the same times.
    """
    rows = np.atleast_2d(series[..., :: 1 + series.size // _MOST_VALUES]).astype(float, copy=False)
    blocks = min(_BLOCKS, rows.shape[1] // _FEWEST_IN_BLOCK)
    squares, known = rows**2, ~np.isnan(rows)
    level = clipped_level(squares.ravel()[:: 1 + squares.size // _SAMPLE])
    if blocks < 4 or not level:
        return None
    squares = np.fmin(squares, _CLIP_SQUARE * level) * known / level
    edges = np.arange(blocks + 1) * rows.shape[1] // blocks
    sums, counts = (
        np.append(0.0, np.cumsum(np.add.reduceat(values.mean(axis=0), edges[:-1])))
        for values in (squares, known)
    )
    first, last = np.triu_indices(blocks + 1, 1)
    inside = counts[last] - counts[first]
    usable = (inside >= 0.99 * shortest_share * counts[-1]) & (inside <= counts[-1] * 7.01 / 8)
    if not usable.any():
        return None
    first, last, inside = first[usable], last[usable], inside[usable]
    outside, power = counts[-1] - inside, sums[last] - sums[first]
    loud, rest = np.maximum([power / inside, (sums[-1] - power) / outside], 1e-12)
    deviance = counts[-1] * np.log(sums[-1] / counts[-1])
    deviance = deviance - inside * np.log(loud) - outside * np.log(rest)
    deviance *= loud > _HARMLESS_RATIO * rest
    best = int(np.argmax(deviance))
    if deviance[best] < _SIGNIFICANT_DEVIANCE:
        return None
    part = LoudPart(
        *map(float, (first[best] / blocks, last[best] / blocks, loud[best] / rest[best]))
    )
    scatter = _scatter(rows[0, part.of(rows.shape[1])])
    return part if deviance[best] > _SIGNIFICANT_DEVIANCE * scatter else None


def loudest_part(series: Floats) -> LoudPart | None:
    """`loud_part`, narrowed for as long as a sustained part of it is louder still."""
    part = loud_part(series)
    while part:
        width = part.stop - part.start
        inner = loud_part(series[..., part.of(series.shape[-1])], SUSTAINED_SHARE / width)
        if inner is None:
            break
        start, stop = part.start + width * inner.start, part.start + width * inner.stop
        part = LoudPart(start, stop, part.ratio * inner.ratio)
    return part


def _scatter(series: Floats) -> float:
    """How many values tell as much of the variance as one independent Gaussian one would."""
    values = series[~np.isnan(series)][:_SAMPLE]
    level = clipped_level(values**2)
    if len(values) < 16 * _LAGS or not level:
        return 1.0
    values = np.clip(values, -np.sqrt(_CLIP_SQUARE * level), np.sqrt(_CLIP_SQUARE * level))
    shared = sum((values[lag:] @ values[:-lag]) ** 2 for lag in range(1, _LAGS + 1))
    tails = np.mean(np.diff(values**2) ** 2) / (4 * level**2)
    return float(max(1.0, tails) * (1 + 2 * shared / (values @ values) ** 2))
