"""Goodness of fit: whether three noise terms describe a record.

A long record shows any misfit, however slight. So each test gives its p-value, and then a verdict
that overlooks errors of a few percent in variance. Innovations must also be Gaussian in their
tails, and keep one variance from start to end.

The one-step errors must have equal power in every half-octave, at the 1 % level, after misfits of
5 % are excused; `p_value` is without that allowance. Least-squares fits test the Allan variances.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, ndtr

from calibration.arrays import Floats
from calibration.fitting.allan_fit import AllanCurve
from calibration.fitting.levels import LoudPart, loud_part
from calibration.fitting.quadratic import inverse
from calibration.pieces import pieces

Whitened = NDArray[np.float32]

SIGNIFICANCE = 0.01
_HARMLESS_MISFIT = 0.05
# With fewer degrees of freedom, an Allan variance is too far from Gaussian to test.
_LEAST_FREEDOM = 8
# Innovations beyond so many sigmas may be so many times as common as a Gaussian's.
_TAIL_SIGMAS, _HARMLESS_TAILS = np.array([3.0, 4.0, 6.0]), np.array([1.5, 3.0, 100.0])
_TAIL_SIGNIFICANCE = 0.001
_LONGEST_TRANSFORM, _LOWEST_LINE = 1 << 18, 256
_SCALE_GROWTH, _FEWEST_AT_SCALE = 4, 32


def whiteness_test(whitened: Whitened, fitted_terms: int) -> tuple[float, bool]:
    """Under the model, innovations have unit power in every band; this is Bartlett's test of it.

    The bands are half-octaves. The lowest is the innovations' mean, where drift shows.
    """
    power, sizes = _band_powers(whitened)
    ratio = np.maximum(power / sizes, 1e-12)
    freedom = len(sizes) - fitted_terms

    def p_value(ratio: Floats) -> float:
        deviance = sizes * (ratio - 1 - np.log(ratio)) / (1 + 1 / (3 * sizes))
        return float(chdtrc(freedom, deviance.sum())) if freedom > 0 else 1.0

    excused = ratio / np.clip(ratio, 1 - _HARMLESS_MISFIT, 1 + _HARMLESS_MISFIT)
    return p_value(ratio), p_value(excused) >= SIGNIFICANCE


def _band_powers(whitened: Whitened) -> tuple[Floats, Floats]:
    """Rows of each band's power and its number of lines.

    A long series is transformed in pieces, and the bands too low for those come from its sums.
    """
    if len(whitened) <= _LONGEST_TRANSFORM:
        power, sizes = _bands(whitened, 0.0, 1.0)
        return power, sizes
    parts = pieces(len(whitened), _LONGEST_TRANSFORM)
    length = parts[0].stop
    block = length // (8 * _LOWEST_LINE)
    sums = whitened[: len(whitened) // block * block].reshape(-1, block).sum(axis=1)
    high = sum(_bands(whitened[part][:length], 1 / (8 * block), 1.0) for part in parts)
    power, sizes = np.hstack([_bands(sums / np.float32(block**0.5), 0.0, 1 / 8), high])
    return power, sizes


def _bands(series: Whitened, lowest: float, highest: float) -> Floats:
    """Between two shares of the Nyquist frequency."""
    from scipy import fft

    length = fft.prev_fast_len(len(series), real=True)
    power = fft.dct(series[-length:], norm="ortho").astype(float) ** 2
    shares = np.maximum(highest * 2 ** -np.arange(0, 32, 0.5), lowest)
    edges = np.unique(np.floor(length * shares)).astype(int)
    return np.array([np.add.reduceat(power[: edges[-1]], edges[:-1]), np.diff(edges)])


def allan_test(curve: AllanCurve, strengths: Floats, covariance: Floats) -> tuple[float, bool]:
    """A chi-squared test of the Allan variances, whose cube roots are nearly Gaussian."""
    model = curve.design @ strengths
    relative = covariance / np.outer(model, model)
    tested = np.diag(relative) < 2 / _LEAST_FREEDOM
    relative = relative[np.ix_(tested, tested)]
    residual = 3 * (np.cbrt(curve.variance / model)[tested] - 1) + np.diag(relative) / 3
    slopes = (curve.design / model[:, None])[tested][:, strengths > 0]
    freedom = slopes.shape[0] - slopes.shape[1]
    if freedom <= 0:
        return 1.0, True

    def p_value(excused: float) -> float:
        weights = inverse(relative + excused**2 * np.eye(len(residual)))
        pull = slopes.T @ weights @ residual
        refitted = pull @ inverse(slopes.T @ weights @ slopes) @ pull
        return float(chdtrc(freedom, max(0.0, residual @ weights @ residual - refitted)))

    return p_value(0.0), p_value(_HARMLESS_MISFIT / 2) >= SIGNIFICANCE


def has_heavy_tails(whitened: Whitened) -> bool:
    """A binomial test of how many innovations lie beyond 3, 4 and 6 times their RMS."""
    level = float(np.einsum("i,i", whitened, whitened, dtype=float)) / len(whitened)
    least = _TAIL_SIGMAS[0] * level**0.5
    large = whitened[(whitened > least) | (whitened < -least)].astype(float) ** 2
    counts = np.count_nonzero(large[:, None] > _TAIL_SIGMAS**2 * level, axis=0)
    chances = bdtrc(counts - 1, len(whitened), 2 * ndtr(-_TAIL_SIGMAS) * _HARMLESS_TAILS)
    return bool(chances.min() < _TAIL_SIGNIFICANCE)


def level_change(whitened: Whitened) -> LoudPart | None:
    """The largest change in the innovations' variance, at any time scale.

    White phase noise can hide a change of the clock from single innovations. So Haar's wavelets,
    which a drift does not move, also test them in sums of 4, 16, ….
    """
    parts, sums = [loud_part(whitened)], whitened
    while (count := len(sums) // _SCALE_GROWTH) >= 2 * _FEWEST_AT_SCALE:
        sums = sums[: count * _SCALE_GROWTH].reshape(count, -1) @ np.ones(_SCALE_GROWTH, np.float32)
        parts.append(loud_part(np.diff(sums)[::2]))
    return max(filter(None, parts), key=lambda part: part.ratio, default=None)
