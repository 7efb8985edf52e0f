"""What to do with a point: use it, hold it back, follow a step, or start again."""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import kernel
from hwtrack.tracking.kalman import correct, propagate
from hwtrack.tracking.slots import (
    AFTER_OUTLIER,
    AFTER_PHASE_STEP,
    BIAS,
    COUNT,
    CROSS,
    DOUBTS,
    FIRST_GAP_S,
    GAIN,
    HELD,
    LEAD,
    LOST_ABOVE_RAD2,
    MISFIT,
    MISFIT_POINTS,
    MISSING,
    MOVED,
    OFFSET,
    ONE_SIDED,
    POWER,
    REPHASED,
    RETUNED,
    SINCE_S,
    SLOPE,
    SQUARE,
    STARTING,
    TRUST,
    USED,
    USUAL_GAIN,
    Setup,
)

_REGRESSION_MEMORY = 0.9


@kernel
def judge(
    error: float,
    variance: float,
    setup: Setup,
    state: Floats,
    unit: Floats,
    diagonal: Floats,
    memory: Floats,
    vectors: Floats,
    work: Floats,
) -> tuple[int, float]:
    """Give a verdict on a point, and bring the covariance and gain up to date for it.

    Also returns what to add to this point's prediction, which was known before it came: in doubt,
    the tracker leans towards the plain filter as far as it trusts the jump.
    """
    size, total = len(state), variance + setup.r
    lead = _advance_lead(setup.transition, setup.row, vectors) if memory[DOUBTS] > 0 else 0.0
    hedge = memory[TRUST] * lead
    if not math.isfinite(error):
        memory[TRUST] = 0.0  # the lead rests on the usual gain, which a gap changes
        return MISSING, hedge
    if lead != 0.0:
        memory[CROSS] = _REGRESSION_MEMORY * memory[CROSS] + lead * error
        memory[SQUARE] = _REGRESSION_MEMORY * memory[SQUARE] + lead * lead

    verdict = STARTING if variance == math.inf else USED
    if _must_restart(error, total, setup.wrapped, memory):
        verdict = STARTING
        memory[COUNT] = memory[DOUBTS] = memory[BIAS] = 0
        _forget(state, unit, diagonal, setup.start)
        # One step ties the state that averages, if there is one, to the others.
        propagate(unit, diagonal, setup.transition, setup.noise_unit, setup.noise_diagonal, work)
    elif verdict == USED and setup.gate_sigmas < math.inf:
        sigma = math.sqrt(memory[POWER] * total)
        verdict = _explain(error, sigma, setup.gate_sigmas * sigma, setup.wrapped, state, memory)
        jumps = vectors[MOVED]
        if _size_jumps(verdict, error, sigma, setup.interval_s, memory, jumps):
            propagate(unit, diagonal, setup.identity, setup.transition, jumps, work)

    if verdict != HELD:
        correct(unit, diagonal, setup.row, setup.r, vectors[GAIN])
    for i in range(size):
        if verdict == HELD:
            vectors[USUAL_GAIN, i] = vectors[GAIN, i]
            vectors[LEAD, i] = vectors[GAIN, i] * error
        elif verdict == REPHASED:
            vectors[LEAD, i] += vectors[USUAL_GAIN, i] * (error - lead) - vectors[GAIN, i] * error
    return verdict, hedge


@kernel
def _advance_lead(transition: Floats, row: Floats, vectors: Floats) -> float:
    """Carry the plain filter's lead one step on, and give what it adds to the prediction."""
    size, lead = len(row), 0.0
    for i in range(size):
        vectors[MOVED, i] = 0.0
        for j in range(size):
            vectors[MOVED, i] += transition[i, j] * vectors[LEAD, j]
    for i in range(size):
        vectors[LEAD, i] = vectors[MOVED, i]
        lead += row[i] * vectors[MOVED, i]
    return lead


@kernel
def _must_restart(error: float, total: float, wrapped: bool, memory: Floats) -> bool:
    count = memory[COUNT]
    if count == 1:
        memory[FIRST_GAP_S] = memory[SINCE_S]
    # Two wrapped points far apart give an alias of the frequency, which a closer one exposes.
    aliased = wrapped and count == 2 and memory[SINCE_S] < 0.75 * memory[FIRST_GAP_S]
    # Large errors mean a lost lock only if the model expects small ones.
    lost = memory[MISFIT] > LOST_ABOVE_RAD2 and total < 0.6 and count > 2 * MISFIT_POINTS
    return count == 0 or lost or (aliased and error * error > 9 * total)


@kernel
def _forget(state: Floats, unit: Floats, diagonal: Floats, start: Floats) -> None:
    for j in range(len(state)):
        state[j], diagonal[j] = 0.0, start[j]
        for i in range(j):
            unit[i, j] = 0.0


@kernel
def _size_jumps(
    verdict: int, error: float, sigma: float, interval_s: float, memory: Floats, jumps: Floats
) -> bool:
    """Fill in the variance of whatever jumped one step ago, and say whether anything did."""
    for i in range(len(jumps)):
        jumps[i] = 0.0
    free, since_s = 100 * error * error, memory[SINCE_S]
    if verdict == REPHASED:
        jumps[0] = free
    elif verdict == RETUNED:
        jumps[0] = free * (1 - interval_s / since_s)
        jumps[1] = free / (since_s * since_s)
    elif verdict == USED and memory[BIAS] * memory[BIAS] > ONE_SIDED * memory[POWER]:
        # A step too small for the gate leaves a slow filter lagging on one side.
        lag_s = MISFIT_POINTS * interval_s
        jumps[0], jumps[1], memory[BIAS] = sigma * sigma, sigma * sigma / (lag_s * lag_s), 0.0
    return jumps[0] > 0 or jumps[1] > 0


@kernel
def _explain(
    error: float, sigma: float, gate: float, wrapped: bool, state: Floats, memory: Floats
) -> int:
    """Hold a first stray point; then see whether the phase returns, stays away or runs away."""
    doubts, offset, slope = memory[DOUBTS], memory[OFFSET], memory[SLOPE]
    stray = abs(error) > gate
    memory[DOUBTS] = 0
    if doubts == 0:
        if not stray:
            return USED
        # Believe it as far as past jumps have lasted, or as it only just fails the gate.
        lasted = memory[CROSS] / memory[SQUARE] if memory[SQUARE] else 0.0
        memory[TRUST] = min(max(lasted, gate * gate / (error * error)), 1.0)
        memory[DOUBTS], memory[OFFSET] = 1, error
        return HELD
    if doubts == 1:
        if not stray and abs(error) < abs(error - offset):
            return AFTER_OUTLIER
        memory[DOUBTS], memory[OFFSET], memory[SLOPE] = 2, error, error - offset
        return REPHASED
    miss = error - slope
    if wrapped:
        miss -= math.tau * np.rint(miss / math.tau)
    if abs(error) > 3 * sigma and abs(miss) < min(abs(error), gate):
        return RETUNED
    if stray:
        memory[DOUBTS], memory[OFFSET], memory[SLOPE] = doubts + 1, offset + error, error
        return REPHASED
    # A burst of wild points may have led the count of cycles astray.
    slipped = math.tau * np.rint(offset / math.tau) if wrapped else 0.0
    if doubts > 2 and abs(offset - slipped) < gate:
        state[0] -= slipped
        return AFTER_OUTLIER
    return AFTER_PHASE_STEP
