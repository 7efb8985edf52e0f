"""Which power law dominates at each averaging factor, as the exponent `alpha` of `bounds`."""

import math

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.stability.differences import (
    ALLAN,
    MODIFIED_ALLAN,
    lagged_differences,
    plain_squared_sums,
)

_WHITE_PHASE, _FLICKER_PHASE, _WHITE_FREQUENCY, _FLICKER_FREQUENCY, _WALK = 2, 1, 0, -1, -2
_FEWEST_FOR_CORRELATION = 30
_FEWEST_FOR_RATIOS = 6
# More points than this would not change the answer.
_ENOUGH_POINTS = 1 << 15


def noise_exponents(phase: Floats, breaks: Indices, factors: Indices, order: int) -> Indices:
    """The exponent at each factor, for differences of `order`.

    Where the record holds too few taus to tell, it is that of the longest octave that can tell.
    """
    found: dict[int, int | None] = {}

    def exponent(factor: int) -> int:
        while True:  # a closure that called itself would keep the record alive
            if factor not in found:
                found[factor] = _identify(phase, breaks, factor, order)
            if (alpha := found[factor]) is not None:
                return alpha
            if factor == 1:
                return _WHITE_FREQUENCY
            factor = 1 << ((factor - 1).bit_length() - 1)

    return np.array([exponent(factor) for factor in factors.tolist()], np.int64)


def _identify(phase: Floats, breaks: Indices, factor: int, order: int) -> int | None:
    points, starts = phase[::factor], -(-breaks // factor)
    present = ~np.isnan(points[:_ENOUGH_POINTS])
    if present.mean() > 0.5:
        points = points[:_ENOUGH_POINTS]
    points, starts = np.ascontiguousarray(points), starts[starts < len(points)]
    alpha = _by_correlation(points, starts, order)
    return _by_ratios(phase, breaks, factor) if alpha is None else alpha


def _by_correlation(points: Floats, breaks: Indices, order: int) -> int | None:
    """Riley and Greenhall: difference the points until their lag-1 correlation is small."""
    for differences in range(1 if len(breaks) else 0, order + 1):
        series = lagged_differences(points, breaks, 1, differences) if differences else points
        correlation = _lag1_correlation(series, degree=max(0, 2 - differences))
        if correlation is None:
            return None
        memory = correlation / (1 + correlation)
        if memory < 0.25:
            break
    alpha = _WHITE_PHASE - 2 * differences - round(2 * memory)
    return min(_WHITE_PHASE, max(2 - 2 * order, alpha))


def _lag1_correlation(series: Floats, degree: int) -> float | None:
    """Of what a polynomial of `degree` leaves. None if there is too little to tell."""
    at = np.flatnonzero(~np.isnan(series))
    neighbours = np.diff(at) == 1
    if np.count_nonzero(neighbours) + 3 - degree < _FEWEST_FOR_CORRELATION:
        return None
    residual = series[at] - series[at[0]]
    scaled = (at - at.mean()) / (at[-1] - at[0])
    powers = np.array([np.ones(len(at)), scaled, scaled * scaled][: degree + 1])
    residual -= np.linalg.solve(powers @ powers.T, powers @ residual) @ powers
    variance = np.mean(residual**2)
    if variance == 0:
        return None
    covariance = np.sum(residual[1:] * residual[:-1] * neighbours) / (neighbours.sum() + 1)
    return max(-0.99, float(covariance / variance))


def _by_ratios(phase: Floats, breaks: Indices, factor: int) -> int | None:
    """For few points: phase noises by MVAR over AVAR, frequency noises by Barnes's ratio B1."""
    steps = lagged_differences(phase[::factor], -(-breaks // factor), 1, 1)
    changes = np.diff(steps)
    if np.count_nonzero(~np.isnan(changes)) + 2 < _FEWEST_FOR_RATIOS or not np.nanmax(changes**2):
        return None
    alpha = _phase_noise_exponent(phase, breaks, factor)
    if alpha is not None:
        return alpha
    count = np.count_nonzero(~np.isnan(steps))
    b1 = 2 * np.nanvar(steps, ddof=1) / np.nanmean(changes**2)
    flicker_b1, walk_b1 = count * math.log2(count) / (2 * (count - 1)), count / 2
    if b1 < math.sqrt(flicker_b1):
        return _WHITE_FREQUENCY
    return _FLICKER_FREQUENCY if b1 < math.sqrt(flicker_b1 * walk_b1) else _WALK


def _phase_noise_exponent(phase: Floats, breaks: Indices, factor: int) -> int | None:
    """MVAR/AVAR is 1/m for white phase noise, and at least 1/2 for frequency noise."""
    stride = min(factor, 1 + len(phase) // (2 * _ENOUGH_POINTS))
    thinned, m = (np.ascontiguousarray(phase[::stride]), -(-breaks // stride)), factor // stride
    (modified, modified_terms), (allan, terms) = (
        plain_squared_sums(*thinned, difference, np.array([m]))
        for difference in (MODIFIED_ALLAN, ALLAN)
    )
    if m < 4 or not (modified_terms[0] and allan[0]):
        return None
    ratio = (modified[0] / modified_terms[0]) / (allan[0] / terms[0])
    flicker_ratio = 3.37 / (1.04 + 3 * math.log(math.pi * m))
    if ratio > math.sqrt(flicker_ratio / 2):
        return None
    return _FLICKER_PHASE if ratio > math.sqrt(flicker_ratio / m) else _WHITE_PHASE
