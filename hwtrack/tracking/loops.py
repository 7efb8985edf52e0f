"""The compiled loops that run the Kalman filter along evenly spaced phase points."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Flags, Floats
from calibration.compiled import kernel
from hwtrack.tracking.kalman import correct, propagate, variance_of

# What became of each point. After one is HELD, the next ones show what kind of jump it was.
USED, MISSING, STARTING, HELD, REPHASED, AFTER_OUTLIER, AFTER_PHASE_STEP, RETUNED = range(8)

# The slots of `memory`, which lasts from one call to the next.
COUNT = 0  # points since the filter started
SINCE_S = 1  # time since the last point
FIRST_GAP_S = 2  # time between the first two points
MISFIT = 3  # running mean of the squared error, in rad²
POWER, BIAS = 4, 5  # running means of the squared and signed error, over what the model expects
DOUBTS = 6  # points since a jump that is not yet explained
OFFSET, SLOPE = 7, 8  # that jump's sum so far, and its last increment
SLOTS = 9

ANY_PHASE_RAD2 = math.pi**2 / 3  # the variance of a phase that could be anything
LOCKED_BELOW_RAD2 = 1.5
LOST_ABOVE_RAD2 = 2.0
_MISFIT_POINTS = 16
_POWER_POINTS = 32


class Setup(NamedTuple):
    """One step of the model, in the unit of the points, and how to treat the points.

    `start` is the diagonal of the covariance before any point. A point beyond `gate_sigmas` is
    stray; at infinity the filter is the plain one. Gains are reused once no variance changes by
    more than `tolerance` in a step.
    """

    transition: Floats
    noise_unit: Floats
    noise_diagonal: Floats
    row: Floats
    r: float
    interval_s: float
    start: Floats
    wrapped: bool
    gate_sigmas: float
    tolerance: float


class Outputs(NamedTuple):
    """One entry a point.

    `history` is empty, or gets the state after each point: as its only row, or below U and D.
    """

    predicted: Floats
    variance: Floats
    verdict: NDArray[np.int8]
    locked: Flags
    history: Floats


@kernel
def follow(  # noqa: C901 (a call costs more than a step, so the usual path is written out)
    values: Floats,
    breaks: Flags,
    first: int,
    stop: int,
    setup: Setup,
    state: Floats,
    unit: Floats,
    diagonal: Floats,
    memory: Floats,
    work: Floats,
    out: Outputs,
) -> None:
    """Predict, judge and use the points from `first` to `stop`. `breaks` may be empty."""
    transition, row, r = setup.transition, setup.row, setup.r
    size, robust = len(state), setup.gate_sigmas < math.inf
    moved, gain, earlier = np.zeros(size), np.zeros(size), np.zeros(size)
    settled, variance = False, 0.0
    for k in range(first, stop):
        broken = len(breaks) > 0 and breaks[k]
        if broken:
            diagonal[0] += setup.start[0]
            memory[DOUBTS] = 0
        predicted = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += transition[i, j] * state[j]
            moved[i] = total
            predicted += row[i] * total
        error = values[k] - predicted
        if setup.wrapped:
            error -= math.tau * np.rint(error / math.tau)
        usual = not robust or (
            memory[DOUBTS] == 0
            and error**2 <= setup.gate_sigmas**2 * memory[POWER] * (variance + r)
            and memory[BIAS] ** 2 <= 0.6 * memory[POWER]
        )
        lost = memory[MISFIT] > LOST_ABOVE_RAD2
        settled = settled and usual and math.isfinite(error) and not (broken or lost)
        for i in range(size):
            state[i] = moved[i]
        memory[SINCE_S] += setup.interval_s
        verdict = USED
        if not settled:
            propagate(unit, diagonal, transition, setup.noise_unit, setup.noise_diagonal, work)
            variance = variance_of(unit, diagonal, row)
            if memory[COUNT] < 2 or variance > 0.01 * setup.start[0]:
                variance = math.inf
            verdict = _judge(error, variance, setup, state, unit, diagonal, memory, work)
            if verdict == STARTING and memory[COUNT] == 0:
                state[0], error = predicted + error, 0.0
                if row[0] == 0:  # the point is a mean, which is the last state
                    state[-1] = state[0]
            if verdict != MISSING and verdict != HELD:
                correct(unit, diagonal, row, r, gain)
            settled = verdict == USED
            for i in range(size):
                settled &= abs(diagonal[i] - earlier[i]) <= setup.tolerance * diagonal[i]
                earlier[i] = diagonal[i]
        if verdict != MISSING and verdict != HELD:
            for i in range(size):
                state[i] += gain[i] * error
            memory[COUNT] += 1
            memory[SINCE_S] = 0.0
        if verdict != MISSING and verdict != STARTING:
            if setup.wrapped:
                memory[MISFIT] += (error**2 - memory[MISFIT]) / _MISFIT_POINTS
            if robust:
                limit = 3 * math.sqrt(memory[POWER])
                score = min(max(error / math.sqrt(variance + r), -limit), limit)
                memory[POWER] += (max(score**2, 1e-6) - memory[POWER]) / _POWER_POINTS
                memory[BIAS] += (score - memory[BIAS]) / _POWER_POINTS
        out.predicted[k], out.verdict[k] = predicted, verdict
        out.variance[k] = ANY_PHASE_RAD2 if setup.wrapped and variance == math.inf else variance
        out.locked[k] = memory[COUNT] > 2 and memory[MISFIT] < LOCKED_BELOW_RAD2
        if len(out.history):
            rows = out.history.shape[1]
            for j in range(size):
                out.history[k, rows - 1, j] = state[j]
                for i in range(rows - 1):
                    out.history[k, i, j] = unit[i, j] if i < size else diagonal[j]


@kernel
def _judge(
    error: float,
    variance: float,
    setup: Setup,
    state: Floats,
    unit: Floats,
    diagonal: Floats,
    memory: Floats,
    work: Floats,
) -> int:
    """The verdict on a point, with the covariance widened for whatever has jumped."""
    if not math.isfinite(error):
        return MISSING
    count, total = memory[COUNT], variance + setup.r
    if count == 1:
        memory[FIRST_GAP_S] = memory[SINCE_S]
    # Two wrapped points far apart give an alias of the frequency, which a closer one exposes.
    aliased = setup.wrapped and count == 2 and memory[SINCE_S] < 0.75 * memory[FIRST_GAP_S]
    lost = memory[MISFIT] > LOST_ABOVE_RAD2 and total < 0.6 and count > 2 * _MISFIT_POINTS
    if count == 0 or lost or (aliased and error**2 > 9 * total):
        memory[COUNT] = memory[DOUBTS] = memory[BIAS] = 0
        for j in range(len(state)):
            state[j], diagonal[j] = 0.0, setup.start[j]
            for i in range(j):
                unit[i, j] = 0.0
        # One step ties the state that averages, if there is one, to the others.
        propagate(unit, diagonal, setup.transition, setup.noise_unit, setup.noise_diagonal, work)
        return STARTING
    if variance == math.inf:
        return STARTING
    if setup.gate_sigmas == math.inf:
        return USED

    verdict = _explain(error, math.sqrt(memory[POWER] * total), setup, state, memory)
    jumps = np.zeros(len(state))
    if verdict == REPHASED:
        jumps[0] = 100 * error**2
    elif verdict == RETUNED:
        jumps[0] = 100 * error**2 * (1 - setup.interval_s / memory[SINCE_S]) ** 2
        jumps[1] = 100 * (error / memory[SINCE_S]) ** 2
    elif verdict == USED and memory[BIAS] ** 2 > 0.6 * memory[POWER]:
        # A step too small for the gate leaves a slow filter lagging on one side.
        jumps[0] = memory[POWER] * total
        jumps[1] = jumps[0] / (_MISFIT_POINTS * setup.interval_s) ** 2
        memory[BIAS] = 0.0
    else:
        return verdict
    still = np.zeros(unit.shape)
    for i in range(len(state)):
        still[i, i] = 1.0
    propagate(unit, diagonal, still, setup.transition, jumps, work)
    return verdict


@kernel
def _explain(error: float, sigma: float, setup: Setup, state: Floats, memory: Floats) -> int:
    """Hold a first stray point; then see whether the phase returns, stays away or runs away."""
    doubts, offset, slope = memory[DOUBTS], memory[OFFSET], memory[SLOPE]
    gate, wrapped = setup.gate_sigmas * sigma, setup.wrapped
    stray = abs(error) > gate
    memory[DOUBTS] = 0
    if doubts == 0:
        if not stray:
            return USED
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


@kernel
def follow_two_states(
    values: Floats,
    first: int,
    setup: Setup,
    state: Floats,
    unit: Floats,
    diagonal: Floats,
    memory: Floats,
    out: Outputs,
) -> int:
    """`follow` in registers, for a started, plain, two-state filter on wrapped phase.

    Returns the point at which it stopped: the end, or where lock is in doubt.
    """
    step_s, r = setup.interval_s, setup.r
    noise_lean, (noise_0, noise_1) = setup.noise_unit[0, 1], setup.noise_diagonal
    phase, frequency, lean, d0, d1 = state[0], state[1], unit[0, 1], diagonal[0], diagonal[1]
    misfit, since_s, used = memory[MISFIT], memory[SINCE_S], 0
    settled, variance, gain_0, gain_1 = False, 0.0, 0.0, 0.0
    k = first
    while k < len(values) and misfit < LOCKED_BELOW_RAD2:
        phase += step_s * frequency
        error = values[k] - phase
        present = math.isfinite(error)
        if not (settled and present):
            earlier_0, earlier_1 = d0, d1
            lean += step_s
            d1 += noise_1
            share = noise_1 / d1 if noise_1 else 0.0
            d0 += noise_0 + earlier_1 * share * (lean - noise_lean) ** 2
            lean += share * (noise_lean - lean)
            variance = d0 + lean * lean * d1
            if present:
                inverse = 1 / (variance + r)
                gain_0, gain_1 = variance * inverse, lean * d1 * inverse
                kept = r / (r + d0) if r else 0.0
                d0, d1, lean = d0 * kept, d1 * (r + d0) * inverse, lean * kept
            settled = present and abs(d0 - earlier_0) <= setup.tolerance * d0
            settled = settled and abs(d1 - earlier_1) <= setup.tolerance * d1
        out.predicted[k], out.variance[k] = phase, variance
        if present:
            error -= math.tau * np.rint(error * (1 / math.tau))
            phase += gain_0 * error
            frequency += gain_1 * error
            misfit += (error * error - misfit) * (1 / _MISFIT_POINTS)
            since_s, used = 0.0, used + 1
        else:
            since_s += step_s
        out.verdict[k], out.locked[k] = USED if present else MISSING, misfit < LOCKED_BELOW_RAD2
        k += 1
    state[0], state[1], unit[0, 1], diagonal[0], diagonal[1] = phase, frequency, lean, d0, d1
    memory[MISFIT], memory[SINCE_S] = misfit, since_s
    memory[COUNT] += used
    return k
