"""The exact Gaussian likelihood of a record with any gaps, and its derivatives, in one pass.

A Kalman filter follows time error x, frequency y and the next point's local noise v (see
`model.NoiseTerms`). With its gains held fixed, its covariance is a sum of one part for each noise
term, and at the best gains those parts are also its derivatives by the terms' strengths. The first
two points of a segment only place x and y, so no offset of phase or frequency has any effect.
"""

import math

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices
from calibration.compiled import kernel, vector_kernel

_XX, _XY, _YY, _XV, _YV, _VV = range(6)
_SETTLED = 1e-11


@kernel
def rise_sums(phase: Floats, breaks: Indices, slope: float) -> tuple[float, float, float, int]:
    """Over neighbours in a segment, the sums of their spacing, of their rise beyond `slope`, and of
    its square. Then the number of innovations. `breaks` ends with the record's length."""
    spacings = rises = squares = 0.0
    last, segment, age, innovations = -1, 0, 0, 0
    for point in range(len(phase)):
        if point == breaks[segment]:
            last, segment = -1, segment + 1
        if math.isnan(phase[point]):
            continue
        age = age + 1 if last >= 0 else 0
        if age:
            rise = phase[point] - phase[last] - slope * (point - last)
            spacings, rises, squares = spacings + (point - last), rises + rise, squares + rise**2
        innovations += age >= 2
        last = point
    return spacings, rises, squares, innovations


@vector_kernel
def filter_pass(  # noqa: C901 (one recursion, which a call for each point would slow)
    phase: Floats,
    breaks: Indices,
    mean_slope: float,
    scale: float,
    terms: Floats,
    strengths: Floats,
    information: Floats,
    score: Floats,
    whitened: NDArray[np.float32],
) -> tuple[float, float]:
    """Return Σ ln S and Σ e²/S over the innovations e of variance S; fill the last three arrays.

    The record is `phase` less its `mean_slope`, times `scale`. `breaks` ends with its length. A row
    of `terms` has the local noise at lags 0 and 1, white_fm and walk_fm. `whitened` may be empty.
    """
    # For each term: covariance after an update; derivatives of the gains, of ln S and of the state.
    parts = np.zeros((3, 6))
    gain_slopes, log_slopes, state_slopes = np.zeros((3, 3)), np.zeros(3), np.zeros((3, 3))
    x = y = v = gain_x = gain_y = gain_v = keep_x = precision = root = log_variance = 0.0
    log_sum = square_sum = 0.0
    age = filled = segment = 0
    settled, last = False, -1
    for point in range(len(phase)):
        if point == breaks[segment]:
            last, segment = -1, segment + 1
        if math.isnan(phase[point]):
            continue
        h = float(point - last) if last >= 0 else 0.0
        rise = (phase[point] - phase[last] - h * mean_slope) * scale if last >= 0 else 0.0
        last = point
        age = age + 1 if h > 0 else 0
        adjacent = 1.0 if h == 1 else 0.0
        if age == 0:
            x = y = v = 0.0
            parts.fill(0.0)
            state_slopes.fill(0.0)
        if not (settled and h == 1):
            variance = along_x = along_y = along_v = along_noise = 0.0
            for j in range(3):
                white, walk = terms[j, 2] * h, terms[j, 3] * h
                xy, yy = parts[j, _XY], parts[j, _YY]
                parts[j, _XX] += h * (2 * xy + h * yy) + white + walk * h * h / 3
                parts[j, _XY] = xy + h * yy + walk * h / 2
                parts[j, _YY] = yy + walk
                parts[j, _XV] = adjacent * (parts[j, _XV] + parts[j, _YV])
                parts[j, _YV] *= adjacent
                parts[j, _VV] = parts[j, _VV] if h == 1 else terms[j, 0]
                along_x += strengths[j] * (parts[j, _XX] + parts[j, _XV])
                along_y += strengths[j] * (parts[j, _XY] + parts[j, _YV])
                along_noise += strengths[j] * (parts[j, _VV] + parts[j, _XV])
                along_v += strengths[j] * terms[j, 1]
            if age < 2:
                gain_x, keep_x, gain_y, gain_v, precision = 1.0, 0.0, age / max(h, 1.0), 0.0, 0.0
                settled = False
            else:
                variance = along_x + along_noise
                precision = 1 / variance
                settled = h == 1 and abs(along_y * precision - gain_y) <= _SETTLED * abs(gain_y)
                settled &= abs(along_x * precision - gain_x) <= _SETTLED * abs(gain_x)
                gain_x, keep_x = along_x * precision, along_noise * precision
                gain_y, gain_v = along_y * precision, along_v * precision
                root, log_variance = math.sqrt(precision), math.log(variance)
            for j in range(3):
                xx, xy, xv = parts[j, _XX], parts[j, _XY], parts[j, _XV]
                yv, vv, next_v = parts[j, _YV], parts[j, _VV], terms[j, 1]
                share = xx + 2 * xv + vv
                left_x = keep_x * (xx + xv) - gain_x * (xv + vv)
                left_y, left_v = xy + yv - gain_y * share, next_v - gain_v * share
                parts[j, _XX] = keep_x * (keep_x * xx - 2 * gain_x * xv) + gain_x * gain_x * vv
                parts[j, _XY] = keep_x * xy - gain_x * yv - gain_y * left_x
                parts[j, _YY] -= gain_y * (xy + yv + left_y)
                parts[j, _XV] = -gain_x * next_v - gain_v * left_x
                parts[j, _YV] = -gain_y * next_v - gain_v * left_y
                parts[j, _VV] = terms[j, 0] - gain_v * (next_v + left_v)
                gain_slopes[j, 0] = left_x * precision
                gain_slopes[j, 1] = left_y * precision
                gain_slopes[j, 2] = left_v * precision
                log_slopes[j] = share * precision
        # x is held relative to the latest point, so it stays small.
        noise = adjacent * v
        error = rise - x - h * y - noise
        x, y, v = -noise - keep_x * error, y + gain_y * error, gain_v * error
        slope_0 = slope_1 = slope_2 = 0.0
        for j in range(3):
            ahead = state_slopes[j, 0] + h * state_slopes[j, 1]
            slope = ahead + adjacent * state_slopes[j, 2]
            state_slopes[j, 0] = ahead - gain_x * slope + gain_slopes[j, 0] * error
            state_slopes[j, 1] += gain_slopes[j, 1] * error - gain_y * slope
            state_slopes[j, 2] = gain_slopes[j, 2] * error - gain_v * slope
            slope_0, slope_1, slope_2 = slope_1, slope_2, slope * root
        if age >= 2:
            z = error * root
            if len(whitened):
                whitened[filled] = z
            filled += 1
            log_sum += log_variance
            square_sum += z * z
            slopes = (slope_0, slope_1, slope_2)
            for j in range(3):
                score[j] += z * slopes[j] + log_slopes[j] * (z * z - 1) / 2
                for k in range(j + 1):
                    information[j, k] += slopes[j] * slopes[k] + log_slopes[j] * log_slopes[k] / 2
    return log_sum, square_sum
