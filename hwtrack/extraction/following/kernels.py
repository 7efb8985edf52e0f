"""The extractor's hot loops."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import kernel, vector_kernel

# Single-precision sums restart after this many terms, so their rounding stays under 1e-7.
_SUM_LENGTH = 2048

# A follower's state and settings. Phases are in cycles, and rates in cycles for each point.
FOLLOWER_STATE = np.dtype(
    [
        ("phase", "f8"),  # at the last usable point, from the nominal frequency
        ("rate", "f8"),
        ("since", "f8"),  # points since then
        ("seen", "f8"),
        ("nominal", "f8"),  # the nominal frequency's own phase at the next point
        ("nominal_rate", "f8"),
        ("tuned_rate", "f8"),
        ("phase_gain", "f8"),
        ("level", "f8"),  # the recent magnitude
        ("fade_level", "f8"),
        ("weak_level", "f8"),
        ("swerve", "f8"),
        ("weak_run", "i8"),
        ("patience", "i8"),
        ("slips", "i8"),
    ]
)

# Mistuning by this much costs 0.07 % of amplitude, and no phase, since the filter is symmetric.
RETUNE_RATE = 0.02
_SUSPECT_SURPRISE = 0.4
_SAGGING, _LEVEL_POINTS = 0.75, 32


@vector_kernel
def mix_down(
    values: NDArray[Any], stride: int, taps: NDArray[Any], clip: Any, sums: Floats
) -> None:
    """Filter windows that lie `stride` apart in `values`: real samples, or I and Q in turn.

    The two rows of `taps` give rows 0 and 1 of `sums`. Row 2 counts the values that reach `clip`.
    """
    length = taps.shape[1]
    for point in range(sums.shape[1]):
        real = imaginary = clipped = 0.0
        for start in range(0, length, _SUM_LENGTH):
            # Unsigned indices spare each access the test for a negative one.
            first_tap, first = np.uint64(start), np.uint64(point * stride + start)
            real_part = imaginary_part = clipped_part = taps.dtype.type(0)
            for n in range(np.uint64(min(_SUM_LENGTH, length - start))):
                value = taps.dtype.type(values[first + n])
                real_part += value * taps[0, first_tap + n]
                imaginary_part += value * taps[1, first_tap + n]
                clipped_part += taps.dtype.type(abs(value) >= clip)
            real += real_part
            imaginary += imaginary_part
            clipped += clipped_part
        sums[0, point], sums[1, point], sums[2, point] = real, imaginary, clipped


@vector_kernel
def to_polar(real: Floats, imaginary: Floats, leak: complex) -> None:
    """Subtract `leak`, then overwrite the two with the angle, in cycles, and the magnitude.

    libm's arctangent would cost as much as the mixing. Halving the angle three times leaves a
    short series, which vectorises and is good to 1e-14.
    """
    for point in range(len(real)):
        x, y = real[point] - leak.real, imaginary[point] - leak.imag
        magnitude = math.sqrt(x * x + y * y)
        tangent = y / (magnitude + abs(x))
        tangent /= 1 + math.sqrt(1 + tangent * tangent)
        tangent /= 1 + math.sqrt(1 + tangent * tangent)
        series = 0.0
        for order in range(17, 0, -2):
            series = 1 / order - tangent * tangent * series
        angle = 8 / math.tau * tangent * series
        real[point], imaginary[point] = (angle if x >= 0 else 0.5 - angle), magnitude


@kernel
def follow(angle: Floats, magnitude: Floats, states: NDArray[Any]) -> int:
    """Turn `angle` into unwrapped radians from the nominal frequency, NaN where the tone faded.

    An alpha-beta loop predicts each point, which settles its whole cycles. A point that both sags
    and swerves held something other than the tone, and counts as faded. The loop stops early when
    the mixer must be retuned or the tone has been weak for long. Returns the points done.
    """
    state = states[0]
    phase, rate, nominal, level = state.phase, state.rate, state.nominal, state.level
    done = 0
    while done < len(angle):
        size, measured = magnitude[done], angle[done] - nominal
        nominal += state.nominal_rate
        nominal -= np.rint(nominal)
        state.since += 1
        state.weak_run = 0 if size > state.weak_level else state.weak_run + 1
        predicted = phase + rate * state.since
        measured += np.rint(predicted - measured)
        surprise = measured - predicted
        usable = state.fade_level < size < math.inf
        if usable:
            usable = size > _SAGGING * level or abs(surprise) < state.swerve
            level += (min(size, 2 * level) - level) / _LEVEL_POINTS
        if usable and state.since == 1:
            state.seen += 1
            start_up = 2 / (state.seen + 1)
            phase = predicted + max(state.phase_gain, start_up) * surprise
            rate += max(state.phase_gain**2 / 3, start_up**2 / 8) * surprise
            state.slips += abs(surprise) > _SUSPECT_SURPRISE
        elif usable:
            phase = measured
        state.since *= not usable
        angle[done] = measured * math.tau if usable else math.nan
        done += 1
        if abs(rate - state.tuned_rate) > RETUNE_RATE or state.weak_run >= state.patience:
            break
    state.phase, state.rate, state.nominal, state.level = phase, rate, nominal, level
    return done
