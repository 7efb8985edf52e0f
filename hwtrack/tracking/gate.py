"""The gate, which tells noise from glitches for every tracker.

A point is stray if its error passes `SIGMAS` times the recent RMS error.

| State | The point | Verdict | The filter | Next state |
|---|---|---|---|---|
| Calm | Not stray | USED | Takes it | Calm |
| Calm | Stray | HELD | Leaves it out | Holding |
| Holding | Back where it was | AFTER_OUTLIER | Takes it | Calm |
| Holding | Anywhere else | REPHASED | Frees its phase | Following |
| Following | Runs on at the same rate | RETUNED | Frees its frequency | Calm |
| Following | Stray in another way | REPHASED | Frees its phase | Following |
| Following | Not stray; the jumps sum to whole turns | AFTER_OUTLIER | Undoes those turns | Calm |
| Following | Not stray otherwise | AFTER_PHASE_STEP | Takes it | Calm |

A step too small for the gate shows as errors of one sign, and frees the filter a little.
"""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import kernel
from hwtrack.tracking.slots import (
    AFTER_OUTLIER,
    AFTER_PHASE_STEP,
    BIAS,
    CROSS,
    DOUBTS,
    HELD,
    OFFSET,
    POWER,
    REPHASED,
    RETUNED,
    SLOPE,
    SQUARE,
    TRUST,
    USED,
)

SIGMAS = 7.0
_MEMORY_POINTS = 32
_ONE_SIDED = 0.6  # BIAS² over POWER, six sigmas beyond chance
_LAG_POINTS = 16
_REGRESSION_MEMORY = 0.9


@kernel
def is_ordinary(error: float, variance: float, sigmas: float, power: float, bias: float) -> bool:
    """Whether, in the calm state, `judge` and `jump_variances` would have nothing to say."""
    return error * error <= sigmas * sigmas * power * variance and bias * bias <= _ONE_SIDED * power


@kernel
def averaged(error: float, variance: float, power: float, bias: float) -> tuple[float, float]:
    """POWER and BIAS with one more error, clipped so that a glitch does not open the gate."""
    limit = 3 * math.sqrt(power)
    score = min(max(error / math.sqrt(variance), -limit), limit)
    power += (score * score + 1e-6 - power) / _MEMORY_POINTS
    return power, bias + (score - bias) / _MEMORY_POINTS


@kernel
def judge(
    error: float, variance: float, lead: float, sigmas: float, wrapped: bool, memory: Floats
) -> tuple[int, float]:
    """The verdict on an error of the model's `variance`, and whole turns to take off the phase.

    `lead` is what a filter that believed every point would have added to the prediction.
    """
    if lead != 0.0:
        memory[CROSS] = _REGRESSION_MEMORY * memory[CROSS] + lead * error
        memory[SQUARE] = _REGRESSION_MEMORY * memory[SQUARE] + lead * lead
    sigma = math.sqrt(memory[POWER] * variance)
    gate = sigmas * sigma
    doubts, offset, slope = memory[DOUBTS], memory[OFFSET], memory[SLOPE]
    stray = abs(error) > gate
    memory[DOUBTS] = 0
    if doubts == 0:
        if not stray:
            return USED, 0.0
        # Believe it as far as past jumps have lasted, or as it only just fails the gate.
        lasted = memory[CROSS] / memory[SQUARE] if memory[SQUARE] else 0.0
        memory[TRUST] = min(max(lasted, gate * gate / (error * error)), 1.0)
        memory[DOUBTS], memory[OFFSET] = 1, error
        return HELD, 0.0
    if doubts == 1:
        if not stray and abs(error) < abs(error - offset):
            return AFTER_OUTLIER, 0.0
        memory[DOUBTS], memory[OFFSET], memory[SLOPE] = 2, error, error - offset
        return REPHASED, 0.0
    miss = error - slope
    if wrapped:
        miss -= math.tau * np.rint(miss / math.tau)
    if abs(error) > 3 * sigma and abs(miss) < min(abs(error), gate):
        return RETUNED, 0.0
    if stray:
        memory[DOUBTS], memory[OFFSET], memory[SLOPE] = doubts + 1, offset + error, error
        return REPHASED, 0.0
    # A burst of wild points may have led the count of cycles astray.
    slipped = math.tau * np.rint(offset / math.tau) if wrapped else 0.0
    if doubts > 2 and abs(offset - slipped) < gate:
        return AFTER_OUTLIER, slipped
    return AFTER_PHASE_STEP, 0.0


@kernel
def jump_variances(
    verdict: int, error: float, variance: float, interval_s: float, since_s: float, memory: Floats
) -> tuple[float, float]:
    """What to add to the variances of phase and frequency, as they were `interval_s` ago.

    `since_s` is the time since the last point that the filter took.
    """
    free = 100 * error * error
    if verdict == REPHASED:
        return free, 0.0
    if verdict == RETUNED:
        return free * max(1 - interval_s / since_s, 0.0), free / (since_s * since_s)
    if verdict == USED and memory[BIAS] * memory[BIAS] > _ONE_SIDED * memory[POWER]:
        memory[BIAS], usual = 0.0, memory[POWER] * variance
        return usual, usual / (_LAG_POINTS * interval_s) ** 2
    return 0.0, 0.0
