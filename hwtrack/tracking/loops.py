"""The compiled loops that run the Kalman filter along evenly spaced phase points."""

import math

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.compiled import kernel
from hwtrack.tracking.gate import judge
from hwtrack.tracking.kalman import propagate, variance_of
from hwtrack.tracking.slots import (
    ANY_PHASE_RAD2,
    BIAS,
    COUNT,
    DOUBTS,
    EARLIER,
    GAIN,
    HELD,
    LOCKED_BELOW_RAD2,
    LOST_ABOVE_RAD2,
    MISFIT,
    MISFIT_POINTS,
    MISSING,
    MOVED,
    ONE_SIDED,
    POWER,
    POWER_POINTS,
    SINCE_S,
    STARTING,
    USED,
    Outputs,
    Setup,
)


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
    vectors: Floats,
    work: Floats,
    out: Outputs,
) -> None:
    """Predict, judge and use the points from `first` to `stop`. `breaks` may be empty."""
    transition, spans, row, r = setup.transition, setup.spans, setup.row, setup.r
    size, robust = len(state), setup.gate_sigmas < math.inf
    settled, variance = False, 0.0
    for k in range(first, stop):
        if len(breaks) > 0 and breaks[k]:
            diagonal[0] += setup.start[0]
            memory[DOUBTS], settled = 0, False
        predicted = 0.0
        for i in range(size):
            total = 0.0
            for j in range(spans[i, 0], spans[i, 1]):
                total += transition[i, j] * state[j]
            vectors[MOVED, i] = total
            predicted += row[i] * total
        for i in range(size):
            state[i] = vectors[MOVED, i]
        memory[SINCE_S] += setup.interval_s
        error = values[k] - predicted
        if setup.wrapped:
            error -= math.tau * np.rint(error / math.tau)

        stated = settled  # then the variance stands, so that it never depends on its own point
        settled &= math.isfinite(error) and memory[MISFIT] <= LOST_ABOVE_RAD2
        if robust:
            settled &= error * error <= setup.gate_sigmas**2 * memory[POWER] * (variance + r)
            settled &= memory[BIAS] * memory[BIAS] <= ONE_SIDED * memory[POWER]
        verdict, hedge = USED, 0.0
        if not settled:
            propagate(unit, diagonal, transition, setup.noise_unit, setup.noise_diagonal, work)
            variance = variance if stated else variance_of(unit, diagonal, row)
            if memory[COUNT] < 2 or variance > 0.01 * setup.start[0]:
                variance = math.inf
            verdict, hedge = judge(
                error, variance, setup, state, unit, diagonal, memory, vectors, work
            )
            out.jump[k] = error
            if verdict == STARTING and memory[COUNT] == 0:
                state[0], error = predicted + error, 0.0
                if row[0] == 0:  # the point is a mean, which is the last state
                    state[size - 1] = state[0]
            settled = verdict == USED
            for i in range(size):
                settled &= abs(diagonal[i] - vectors[EARLIER, i]) <= setup.tolerance * diagonal[i]
                vectors[EARLIER, i] = diagonal[i]

        if verdict != MISSING and verdict != HELD:
            for i in range(size):
                state[i] += vectors[GAIN, i] * error
            memory[COUNT] += 1
            memory[SINCE_S] = 0.0
        if verdict != MISSING and verdict != STARTING:
            if setup.wrapped:
                memory[MISFIT] += (error * error - memory[MISFIT]) / MISFIT_POINTS
            if robust:
                limit = 3 * math.sqrt(memory[POWER])
                score = min(max(error / math.sqrt(variance + r), -limit), limit)
                memory[POWER] += (score * score + 1e-6 - memory[POWER]) / POWER_POINTS
                memory[BIAS] += (score - memory[BIAS]) / POWER_POINTS

        out.predicted[k], out.verdict[k] = predicted + hedge, verdict
        out.variance[k] = ANY_PHASE_RAD2 if setup.wrapped and variance == math.inf else variance
        out.locked[k] = memory[COUNT] > 2 and memory[MISFIT] < LOCKED_BELOW_RAD2
        if len(out.history):
            rows = out.history.shape[1]
            for j in range(size):
                out.history[k, rows - 1, j] = state[j]
                for i in range(rows - 1):
                    out.history[k, i, j] = unit[i, j] if i < size else diagonal[j]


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
            misfit += (error * error - misfit) * (1 / MISFIT_POINTS)
            since_s, used = 0.0, used + 1
        else:
            since_s += step_s
        out.verdict[k], out.locked[k] = USED if present else MISSING, misfit < LOCKED_BELOW_RAD2
        k += 1
    state[0], state[1], unit[0, 1], diagonal[0], diagonal[1] = phase, frequency, lean, d0, d1
    memory[MISFIT], memory[SINCE_S] = misfit, since_s
    memory[COUNT] += used
    return k
