"""The extractor's hot loops."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats
from calibration.compiled import kernel, vector_kernel
from calibration.standalone import standalone

# Single-precision sums restart after this many terms, so their rounding stays under 1e-7.
_SUM_LENGTH = 2048

# The loop's state and settings. Phases are in cycles, and rates in cycles for each point.
LOOP_STATE = np.dtype(
    [
        ("phase", "f8"),  # at the last usable point, from the nominal frequency
        ("rate", "f8"),
        ("since", "f8"),  # points since then
        ("seen", "f8"),
        ("nominal", "f8"),  # the nominal frequency's own phase at the next point
        ("nominal_rate", "f8"),
        ("tuned_rate", "f8"),
        ("phase_gain", "f8"),
        ("rate_gain", "f8"),
        ("level", "f8"),  # the recent magnitude
        ("bright_level", "f8"),  # the level and the rate before the tone dimmed
        ("bright_rate", "f8"),
        ("dim_run", "i8"),
        ("rest", "i8"),  # points until a dim run may stop the loop again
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
_DIM, DIM_POINTS = 0.8, 8


@standalone
@vector_kernel
def mix_down(
    values: NDArray[Any], stride: int, taps: NDArray[Any], clip: Any, sums: Floats
) -> None:
    """Filter windows that lie `stride` apart in `values`: real samples, or I and Q in turn.

    The two rows of `taps` give rows 0 and 1 of `sums`. Row 2 counts the values that reach `clip`.
    """
    length, points = taps.shape[1], sums.shape[1]
    sums[:] = 0
    # Four windows share each load of the taps. They lie far apart, so that each is prefetched.
    quarter = (points + 3) // 4
    for first in range(quarter):
        for start in range(0, length, _SUM_LENGTH):
            count = min(_SUM_LENGTH, length - start)
            at, apart = first * stride + start, quarter * stride
            last = (points - 1) * stride + start  # stands in for windows beyond the end
            starts = at, min(at + apart, last), min(at + 2 * apart, last), min(at + 3 * apart, last)
            parts, clips = _four_sums(values, starts, taps, start, count, clip)
            for place in range(4):
                point = first + place * quarter
                if point < points:
                    sums[0, point] += parts[place][0]
                    sums[1, point] += parts[place][1]
                    for n in range(count if clips else 0):
                        sums[2, point] += abs(taps.dtype.type(values[starts[place] + n])) >= clip


@vector_kernel
def _four_sums(
    values: NDArray[Any],
    starts: tuple[int, int, int, int],
    taps: NDArray[Any],
    first_tap: int,
    count: int,
    clip: Any,
) -> tuple[tuple[tuple[Any, Any], ...], bool]:
    """The real and imaginary sums of four windows, and whether any of their values clips."""
    number = taps.dtype.type
    # Unsigned indices spare each access the test for a negative one.
    at_a, at_b = np.uint64(starts[0]), np.uint64(starts[1])
    at_c, at_d, tap = np.uint64(starts[2]), np.uint64(starts[3]), np.uint64(first_tap)
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = number(0)
    clips = False
    for n in range(np.uint64(count)):
        a, b = number(values[at_a + n]), number(values[at_b + n])
        c, d = number(values[at_c + n]), number(values[at_d + n])
        w0, w1 = taps[0, tap + n], taps[1, tap + n]
        a0, b0, c0, d0 = a0 + a * w0, b0 + b * w0, c0 + c * w0, d0 + d * w0
        a1, b1, c1, d1 = a1 + a * w1, b1 + b * w1, c1 + c * w1, d1 + d * w1
        clips |= (abs(a) >= clip) | (abs(b) >= clip) | (abs(c) >= clip) | (abs(d) >= clip)
    return ((a0, a1), (b0, b1), (c0, c1), (d0, d1)), clips


@standalone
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


@standalone
@kernel
def follow(angle: Floats, magnitude: Floats, states: NDArray[Any]) -> int:
    """Turn `angle` into unwrapped radians from the nominal frequency, NaN where the tone faded.

    An alpha-beta loop predicts each point, which settles its whole cycles. A point that both sags
    and swerves held something other than the tone, and counts as faded. The loop stops early when
    the mixer must be retuned, or the tone has dimmed or been weak for long. Returns the points
    done.
    """
    state = states[0]
    phase, rate, nominal, level = state.phase, state.rate, state.nominal, state.level
    since, seen, weak_run, slips = state.since, state.seen, state.weak_run, state.slips
    dim_run = state.dim_run
    phase_gain = rate_gain = math.inf
    done = 0
    while done < len(angle):
        size, measured = magnitude[done], angle[done] - nominal
        nominal += state.nominal_rate
        nominal -= np.rint(nominal)
        since += 1
        weak_run = 0 if size > state.weak_level else weak_run + 1
        if size > _DIM * (state.bright_level if dim_run else level):
            dim_run = 0
        else:
            if not dim_run:
                state.bright_level, state.bright_rate = level, rate
            dim_run += 1
        predicted = phase + rate * since
        surprise = measured - predicted
        cycles = np.rint(surprise)
        measured, surprise = measured - cycles, surprise - cycles
        usable = state.fade_level < size < math.inf
        if usable:
            usable = size > _SAGGING * level or abs(surprise) < state.swerve
            level += (min(size, 2 * level) - level) / _LEVEL_POINTS
        if usable and since == 1:
            seen += 1
            if phase_gain > state.phase_gain:  # the gains start high, and fall to their own
                start_up = 2 / (seen + 1)
                phase_gain = max(state.phase_gain, start_up)
                rate_gain = max(state.rate_gain, start_up**2 / 8)
            phase = predicted + phase_gain * surprise
            rate += rate_gain * surprise
            slips += abs(surprise) > _SUSPECT_SURPRISE
        elif usable:
            phase = measured
        since = 0 if usable else since
        angle[done] = measured * math.tau if usable else math.nan
        done += 1
        if abs(rate - state.tuned_rate) > RETUNE_RATE or weak_run >= state.patience:
            break
        if dim_run >= DIM_POINTS and done >= state.rest:
            break
    state.dim_run, state.rest = dim_run, state.rest - done
    state.phase, state.rate, state.nominal, state.level = phase, rate, nominal, level
    state.since, state.seen, state.weak_run, state.slips = since, seen, weak_run, slips
    return done
