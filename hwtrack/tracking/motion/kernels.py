"""The aided tracker's loop over readings and phase points, on the shared Kalman core and gate.

The state is the clock's, as in `NoiseModel`, then the acceleration and the sensor's offset. A
filter that learns has the errors of its two couplings, u/c and γ, before the acceleration. They
multiply the sensor's change since a reference, which is known, so the filter stays linear.
"""

import math
from typing import NamedTuple

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.compiled import kernel
from hwtrack.tracking import gate, slots
from hwtrack.tracking.kalman import correct, propagate, variance_of
from hwtrack.tracking.slots import BIAS, COUNT, MISFIT, POWER, SINCE_S, Outputs

# Further slots of `memory`.
TIME_S, LOCKED = slots.SLOTS, slots.SLOTS + 1
LOG_JERK = slots.SLOTS + 2  # the logarithm of the factor on the jerk
# The frequency at the next first point, and its variance; NaN keeps the state's.
FIRST_RAD_S, FIRST_VARIANCE = slots.SLOTS + 3, slots.SLOTS + 4
EVER = slots.SLOTS + 5  # points in all, where COUNT starts again at a break
READ_S = slots.SLOTS + 6  # the time of the last reading
# Three slots each: a reading that is NaN until it is known, and the last reading less that.
REFERENCE, CHANGE = slots.SLOTS + 7, slots.SLOTS + 10
SLOTS = slots.SLOTS + 13

ANY_FREQUENCY_RAD2_S2 = 1e12
_MEMORY_POINTS = 64
_SILENCE_S = 1.0
# Three Gauss-Legendre points integrate the process noise exactly: it is a quartic in time.
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class AidedModel(NamedTuple):
    """`MotionModel.dynamics` in radians, the row that gives the phase, and how to behave.

    A phase of variance `unknown_rad2` could be anything. The first `settling_points` forecasts
    count as that. `learnt_axes` is `axes` or 0. While the sensor is silent, frequency gets noise of
    the further strength `unexplained`.
    """

    rates: Floats
    inputs: Floats
    strengths: Floats
    row: Floats
    axes: int
    r_rad2: float
    reading_variance: float
    unknown_rad2: float
    settling_points: int
    robust: bool
    learnt_axes: int
    unexplained: float


class TermStep(NamedTuple):
    """What the clock's further terms do from one point to the next; empty if it has none.

    No reading tells of them, so it is exact to apply this at the points alone.
    """

    transition: Floats
    noise_unit: Floats
    noise_diagonal: Floats


class AidedFilter(NamedTuple):
    state: Floats
    unit: Floats
    diagonal: Floats
    memory: Floats

    def copy(self) -> "AidedFilter":
        return AidedFilter(*(part.copy() for part in self))


@kernel
def run(
    model: AidedModel,
    kalman: AidedFilter,
    step: TermStep,
    interval_s: float,
    reading_s: Floats,
    readings: Floats,
    time_s: Floats,
    phase_rad: Floats,
    readings_before: Indices,
    out: Outputs,
) -> None:
    """Take each point, after the readings up to its time."""
    state, unit, diagonal, memory = kalman
    size = len(state)
    matrices, vectors = np.zeros((3, size, size)), np.zeros((3, size))
    work = np.empty((size + 2, 2 * size))
    taken = 0
    for k in range(len(time_s)):
        for i in range(taken, readings_before[k]):
            _advance(model, kalman, reading_s[i], matrices, vectors[0], work)
            _read(model, kalman, readings[i], memory[TIME_S] - reading_s[i], vectors[1], vectors[2])
        taken = readings_before[k]
        _advance(model, kalman, time_s[k], matrices, vectors[0], work)
        if len(step.transition):
            for i in range(size):
                vectors[0, i] = _dot(step.transition[i], state)
            for i in range(size):
                state[i] = vectors[0, i]
            propagate(unit, diagonal, step.transition, step.noise_unit, step.noise_diagonal, work)
        memory[SINCE_S] += interval_s
        variance = variance_of(unit, diagonal, model.row)
        if memory[COUNT] == 0 or diagonal[1] > ANY_FREQUENCY_RAD2_S2 / 2:
            variance = math.inf
        known = variance < model.unknown_rad2 and memory[EVER] >= model.settling_points
        out.predicted[k] = _dot(model.row, state)
        out.variance[k] = variance if known else model.unknown_rad2
        error = phase_rad[k] - out.predicted[k]
        if model.unknown_rad2 < math.inf:
            error -= math.tau * np.rint(error / math.tau)
        out.jump[k], out.verdict[k] = error, slots.MISSING
        if math.isfinite(error):
            out.verdict[k] = _observe(model, kalman, error, variance, interval_s, vectors, work)
        limit = slots.LOST_ABOVE_RAD2 if memory[LOCKED] else slots.LOCKED_BELOW_RAD2
        is_sure = model.unknown_rad2 == math.inf or max(variance, memory[MISFIT]) < limit
        memory[LOCKED] = out.locked[k] = memory[COUNT] > 2 and is_sure


@kernel
def _dot(row: Floats, state: Floats) -> float:
    total = 0.0
    for i in range(len(state)):
        total += row[i] * state[i]
    return total


@kernel
def _coupling(model: AidedModel, memory: Floats, j: int) -> float:
    """How fast state `j` moves the frequency."""
    axis = j - (len(model.row) - 2 * model.axes - 2 * model.learnt_axes)
    return memory[CHANGE + axis] if 0 <= axis < model.learnt_axes else model.rates[1, j]


@kernel
def _advance(
    model: AidedModel,
    kalman: AidedFilter,
    time_s: float,
    matrices: Floats,
    weights: Floats,
    work: Floats,
) -> None:
    state, unit, diagonal, memory = kalman
    interval_s = time_s - memory[TIME_S]
    if interval_s <= 0:
        return
    memory[TIME_S] = time_s
    if interval_s == math.inf:  # the first time of all
        return
    size = len(state)
    first = size - 2 * model.axes
    transition, spread = matrices[0], matrices[1]
    state[0] += interval_s * state[1]
    for j in range(2, size):
        state[0] += _coupling(model, memory, j) * state[j] * interval_s**2 / 2
        state[1] += _coupling(model, memory, j) * state[j] * interval_s
    unexplained = model.unexplained if time_s - memory[READ_S] > _SILENCE_S else 0.0
    for node in range(3):
        # The covariance moves once; then each node adds its share of the noise.
        moved_s, aged_s = interval_s if node == 0 else 0.0, _NODES[node] * interval_s
        for j in range(size):
            transition[j, j] = 1.0
            for i in range(size):
                spread[i, j] = model.inputs[i, j]
            coupling = _coupling(model, memory, j)
            if j >= 2:
                transition[0, j], transition[1, j] = coupling * moved_s**2 / 2, coupling * moved_s
            spread[0, j] += aged_s * (model.inputs[1, j] + coupling * aged_s / 2)
            spread[1, j] += aged_s * coupling
            factor = math.exp(memory[LOG_JERK]) if first <= j < first + model.axes else 1.0
            weights[j] = _WEIGHTS[node] * interval_s * model.strengths[j] * factor
        weights[1] += _WEIGHTS[node] * interval_s * unexplained
        transition[0, 1] = moved_s
        propagate(unit, diagonal, transition, spread, weights, work)


@kernel
def _read(
    model: AidedModel,
    kalman: AidedFilter,
    reading: Floats,
    late_s: float,
    row: Floats,
    gain: Floats,
) -> None:
    """A late reading counts as a present one, less sure by what jerk may have changed since."""
    state, unit, diagonal, memory = kalman
    axes, surprise = len(reading), 0.0
    first = len(state) - 2 * axes
    variance = model.reading_variance + model.strengths[first] * math.exp(memory[LOG_JERK]) * late_s
    for axis in range(axes):
        if math.isfinite(reading[axis]):
            for i in range(len(row)):
                row[i] = i == first + axis or i == first + axes + axis
            innovation = reading[axis] - state[first + axis] - state[first + axes + axis]
            surprise += innovation**2 / correct(unit, diagonal, row, variance, gain) - 1
            for i in range(len(state)):
                state[i] += gain[i] * innovation
            memory[READ_S] = memory[TIME_S]
            if model.learnt_axes:
                _note_change(kalman, axis, axes)
    if model.robust:  # readings that move more than the stated jerk allows raise it
        memory[LOG_JERK] = max(memory[LOG_JERK] + min(surprise / _MEMORY_POINTS, 1.0), 0.0)


@kernel
def _note_change(kalman: AidedFilter, axis: int, axes: int) -> None:
    """Frequency jumps by the error of γ times the reading's step. That keeps U triangular."""
    state, unit, _, memory = kalman
    acceleration = len(state) - 2 * axes + axis
    sensitivity, smoothed = acceleration - axes, state[acceleration] + state[acceleration + axes]
    if math.isnan(memory[REFERENCE + axis]):
        memory[REFERENCE + axis] = smoothed
    step = smoothed - memory[REFERENCE + axis] - memory[CHANGE + axis]
    memory[CHANGE + axis] += step
    state[1] += step * state[sensitivity]
    for j in range(sensitivity, len(state)):
        unit[1, j] += step * unit[sensitivity, j]


@kernel
def _observe(
    model: AidedModel,
    kalman: AidedFilter,
    error: float,
    variance: float,
    interval_s: float,
    vectors: Floats,
    work: Floats,
) -> int:
    state, unit, diagonal, memory = kalman
    verdict = slots.USED if variance < model.unknown_rad2 else slots.STARTING
    if model.robust and verdict == slots.USED:
        verdict = _gated(model, kalman, error, variance + model.r_rad2, interval_s, work)
    if memory[COUNT] > 1:
        memory[MISFIT] += (error * error - memory[MISFIT]) / slots.MISFIT_POINTS
    if verdict == slots.HELD:
        return verdict
    memory[COUNT], memory[EVER], memory[SINCE_S] = memory[COUNT] + 1, memory[EVER] + 1, 0.0
    if memory[COUNT] > 1:
        gain = vectors[2]
        correct(unit, diagonal, model.row, model.r_rad2, gain)
        for i in range(len(state)):
            state[i] += gain[i] * error
        return verdict
    if not math.isnan(memory[FIRST_VARIANCE]):
        state[1] = state[1] if math.isnan(memory[FIRST_RAD_S]) else memory[FIRST_RAD_S]
        diagonal[1], memory[FIRST_VARIANCE] = memory[FIRST_VARIANCE], math.nan
        for j in range(2, len(state)):
            unit[1, j] = 0.0
    # The limit of an unknown phase: it takes this point's value, and says nothing else.
    state[0] += error
    diagonal[0] = model.r_rad2
    for j in range(1, len(state)):
        unit[0, j] = 0.0
        for i in range(1, j + 1):
            unit[0, j] -= model.row[i] * unit[i, j]
    return verdict


@kernel
def _gated(
    model: AidedModel,
    kalman: AidedFilter,
    error: float,
    total: float,
    interval_s: float,
    work: Floats,
) -> int:
    """The gate's verdict, with the filter freed as that asks."""
    state, unit, diagonal, memory = kalman
    wrapped = model.unknown_rad2 < math.inf
    verdict, slipped = gate.judge(error, total, 0.0, gate.SIGMAS, wrapped, memory)
    state[0] -= slipped
    phase, frequency = gate.jump_variances(
        verdict, error, total, interval_s, memory[SINCE_S], memory
    )
    memory[POWER], memory[BIAS] = gate.averaged(error, total, memory[POWER], memory[BIAS])
    if phase > 0 or frequency > 0:
        same, carried, jumps = np.eye(len(state)), np.eye(len(state)), np.zeros(len(state))
        carried[0, 1], jumps[0], jumps[1] = interval_s, phase, frequency
        propagate(unit, diagonal, same, carried, jumps, work)
    return verdict
