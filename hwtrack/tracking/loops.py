"""The compiled loops that run the Kalman filter along evenly spaced phase points."""

import math

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.compiled import kernel
from hwtrack.tracking import gate
from hwtrack.tracking.kalman import correct, propagate, variance_of
from hwtrack.tracking.slots import (
    ANY_PHASE_RAD2,
    BIAS,
    COUNT,
    DOUBTS,
    EARLIER,
    FIRST_GAP_S,
    GAIN,
    HELD,
    LEAD,
    LOCKED_BELOW_RAD2,
    LOST_ABOVE_RAD2,
    MISFIT,
    MISFIT_POINTS,
    MISSING,
    MOVED,
    POWER,
    REPHASED,
    SINCE_S,
    STARTING,
    TRUST,
    USED,
    USUAL_GAIN,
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
            settled &= gate.is_ordinary(
                error, variance + r, setup.gate_sigmas, memory[POWER], memory[BIAS]
            )
        verdict, leaning = USED, 0.0
        if not settled:
            propagate(unit, diagonal, transition, setup.noise_unit, setup.noise_diagonal, work)
            variance = variance if stated else variance_of(unit, diagonal, row)
            if memory[COUNT] < 2 or variance > 0.01 * setup.start[0]:
                variance = math.inf
            verdict, leaning = _take(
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
                memory[POWER], memory[BIAS] = gate.averaged(
                    error, variance + r, memory[POWER], memory[BIAS]
                )

        out.predicted[k], out.verdict[k] = predicted + leaning, verdict
        out.variance[k] = ANY_PHASE_RAD2 if setup.wrapped and variance == math.inf else variance
        out.locked[k] = memory[COUNT] > 2 and memory[MISFIT] < LOCKED_BELOW_RAD2
        if len(out.history):
            rows = out.history.shape[1]
            for j in range(size):
                out.history[k, rows - 1, j] = state[j]
                for i in range(rows - 1):
                    out.history[k, i, j] = unit[i, j] if i < size else diagonal[j]


@kernel
def _take(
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
    leaning = memory[TRUST] * lead
    if not math.isfinite(error):
        memory[TRUST] = 0.0  # the lead rests on the usual gain, which a gap changes
        return MISSING, leaning

    verdict = STARTING if variance == math.inf else USED
    if _must_restart(error, total, setup.wrapped, memory):
        verdict = STARTING
        memory[COUNT] = memory[DOUBTS] = memory[BIAS] = 0
        _forget(state, unit, diagonal, setup.start)
        # One step ties the state that averages, if there is one, to the others.
        propagate(unit, diagonal, setup.transition, setup.noise_unit, setup.noise_diagonal, work)
    elif verdict == USED and setup.gate_sigmas < math.inf:
        verdict, slipped = gate.judge(error, total, lead, setup.gate_sigmas, setup.wrapped, memory)
        state[0] -= slipped
        jumps = vectors[MOVED]
        for i in range(size):
            jumps[i] = 0.0
        jumps[0], jumps[1] = gate.jump_variances(
            verdict, error, total, setup.interval_s, memory[SINCE_S], memory
        )
        if jumps[0] > 0 or jumps[1] > 0:
            propagate(unit, diagonal, setup.identity, setup.transition, jumps, work)

    if verdict != HELD:
        correct(unit, diagonal, setup.row, setup.r, vectors[GAIN])
    for i in range(size):
        if verdict == HELD:
            vectors[USUAL_GAIN, i] = vectors[GAIN, i]
            vectors[LEAD, i] = vectors[GAIN, i] * error
        elif verdict == REPHASED:
            vectors[LEAD, i] += vectors[USUAL_GAIN, i] * (error - lead) - vectors[GAIN, i] * error
    return verdict, leaning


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
