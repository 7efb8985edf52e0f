"""The extractor's two hot loops."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import kernel, vector_kernel

# Single-precision sums restart after this many terms, so their rounding stays under 1e-7.
_SUM_LENGTH = 2048

# The fields of a follower's state. Phases are in cycles; rates in cycles for each point.
PHASE, RATE, NOMINAL, NOMINAL_RATE, TUNED_RATE, SINCE, SEEN, WEAK_RUN, SLIPS = range(9)
LEVEL, PHASE_GAIN, FADE_LEVEL, WEAK_LEVEL, STARTLING, PATIENCE = range(9, 15)
STATE_SIZE = 15

# Mistuning by this much costs 0.07 % of amplitude, and no phase, since the filter is symmetric.
RETUNE_RATE = 0.02
_SUSPECT_SURPRISE = 0.4
_SAGGING, _LEVEL_POINTS = 0.75, 32


@vector_kernel
def mix_down(
    values: NDArray[Any], stride: int, taps: NDArray[Any], leak: complex, polar: Floats
) -> None:
    """Filter windows `stride` apart, less `leak`; give angle (cycles) and magnitude in `polar`.

    `values` are real samples, or I and Q in turn. Row 0 of `taps` gives a window's real part, and
    row 1 its imaginary part.
    """
    length = taps.shape[1]
    for point in range(polar.shape[1]):
        real, imaginary = -leak.real, -leak.imag
        for start in range(0, length, _SUM_LENGTH):
            stop = min(start + _SUM_LENGTH, length)
            window = values[point * stride + start : point * stride + stop]
            real_taps, imaginary_taps = taps[0, start:stop], taps[1, start:stop]
            real_part = imaginary_part = taps.dtype.type(0)
            for n in range(len(window)):
                value = taps.dtype.type(window[n])
                real_part += value * real_taps[n]
                imaginary_part += value * imaginary_taps[n]
            real += real_part
            imaginary += imaginary_part
        polar[0, point] = math.atan2(imaginary, real) / math.tau
        polar[1, point] = math.sqrt(real * real + imaginary * imaginary)


@kernel
def follow(angle: Floats, magnitude: Floats, state: Floats) -> int:
    """Turn `angle` into unwrapped radians from the nominal frequency, NaN where the tone faded.

    An alpha-beta loop predicts each point, which settles its whole cycles. It stops early when
    the mixer must be retuned or the tone has been weak for long. Returns the points done.
    A point that both sags and swerves held something other than the tone, and counts as faded.
    """
    phase_gain = state[PHASE_GAIN]
    for point in range(len(angle)):
        measured = angle[point] - state[NOMINAL]
        state[NOMINAL] += state[NOMINAL_RATE]
        state[NOMINAL] -= np.rint(state[NOMINAL])
        state[SINCE] += 1
        state[WEAK_RUN] = 0 if magnitude[point] > state[WEAK_LEVEL] else state[WEAK_RUN] + 1
        predicted = state[PHASE] + state[RATE] * state[SINCE]
        measured += np.rint(predicted - measured)
        surprise = measured - predicted
        usable = state[FADE_LEVEL] < magnitude[point] < math.inf
        if usable:
            sagging = magnitude[point] < _SAGGING * state[LEVEL]
            usable = not (sagging and abs(surprise) > state[STARTLING])
            state[LEVEL] += (min(magnitude[point], 2 * state[LEVEL]) - state[LEVEL]) / _LEVEL_POINTS
        if usable:
            if state[SINCE] == 1:
                state[SEEN] += 1
                state[PHASE] = predicted + max(phase_gain, 2 / (state[SEEN] + 1)) * surprise
                state[RATE] += max(phase_gain**2 / 3, 1 / (state[SEEN] + 2) ** 2) * surprise
                state[SLIPS] += abs(surprise) > _SUSPECT_SURPRISE
            else:
                state[PHASE] = measured
            state[SINCE] = 0
            angle[point] = measured * math.tau
        else:
            angle[point] = math.nan
        if abs(state[RATE] - state[TUNED_RATE]) > RETUNE_RATE or state[WEAK_RUN] >= state[PATIENCE]:
            return point + 1
    return len(angle)
