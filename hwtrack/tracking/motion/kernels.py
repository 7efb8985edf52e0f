"""The aided tracker's loop over readings and phase points, on the shared Kalman core."""

import math
from typing import NamedTuple

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.compiled import kernel
from hwtrack.tracking.kalman import correct, propagate, variance_of
from hwtrack.tracking.slots import ANY_PHASE_RAD2, LOCKED_BELOW_RAD2, LOST_ABOVE_RAD2

# Slots of `Filter.memory`.
TIME_S, POINTS, STRAYS, MISFIT_RAD2, LOCKED = range(5)
AGITATION = 5  # the logarithm of the factor on the jerk
EXCESS = 6  # the recent squared error over the stated one
FIRST_RAD_S, FIRST_VARIANCE = 7, 8  # the frequency at the next first point; NaN keeps the state's
EVER = 9  # points in all, where POINTS counts from the last break
JUDGED = 10  # errors behind EXCESS
SLOTS = 11
# What became of a point. A stray one is left out until the next shows what it was.
USED, STRAY, AFTER_OUTLIER, AFTER_PHASE_STEP, RETUNED = range(5)
# Rows of the results.
PREDICTED, VARIANCE, ERROR, FACTOR, VERDICT, IS_LOCKED, ROWS = range(7)

ANY_FREQUENCY_RAD2_S2 = 1e12
_STRAY_SIGMAS = 6.0
_MEMORY_POINTS = 64
_FEWEST_JUDGED = 10
# Three Gauss-Legendre points integrate the process noise exactly: it is a quartic in time.
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Model(NamedTuple):
    """`MotionModel.dynamics` in radians, and how the filter is to behave."""

    rates: Floats
    inputs: Floats
    strengths: Floats
    r_rad2: float
    reading_variance: float
    wrapped: bool
    robust: bool
    calibrated: bool


class Filter(NamedTuple):
    state: Floats
    unit: Floats
    diagonal: Floats
    memory: Floats

    def copy(self) -> "Filter":
        return Filter(*(part.copy() for part in self))


@kernel
def run(
    model: Model,
    kalman: Filter,
    reading_s: Floats,
    readings: Floats,
    time_s: Floats,
    phase_rad: Floats,
    readings_before: Indices,
) -> Floats:
    """Take each point, after the readings up to its time. Returns ROWS by points."""
    state, unit, diagonal, memory = kalman
    size = len(state)
    results = np.zeros((ROWS, len(time_s)))
    matrices, vectors = np.zeros((3, size, size)), np.zeros((3, size))
    work = np.empty((size + 2, 2 * size))
    taken = 0
    for k in range(len(time_s)):
        for i in range(taken, readings_before[k]):
            _advance(model, kalman, reading_s[i], matrices, vectors[0], work)
            _read(model, kalman, readings[i], memory[TIME_S] - reading_s[i], vectors[1], vectors[2])
        taken = readings_before[k]
        _advance(model, kalman, time_s[k], matrices, vectors[0], work)
        row = vectors[1]
        for i in range(size):
            row[i] = i == 0
        variance = variance_of(unit, diagonal, row)
        known = memory[POINTS] > 0 and (variance < ANY_PHASE_RAD2 or not model.wrapped)
        # The first three points only settle phase, frequency and gravity: nothing to calibrate.
        known &= memory[EVER] >= 3 or not model.calibrated
        results[PREDICTED, k] = state[0]
        results[VARIANCE, k] = variance if known else ANY_PHASE_RAD2
        scaled = model.calibrated and known and memory[JUDGED] >= _FEWEST_JUDGED
        results[FACTOR, k] = max(memory[EXCESS], 1e-6) if scaled else 1.0
        error = phase_rad[k] - state[0]
        if model.wrapped:
            error -= math.tau * np.rint(error / math.tau)
        results[ERROR, k] = error
        if math.isfinite(error):
            results[VERDICT, k] = _observe(model, kalman, error, variance, row, vectors[2])
        limit = LOST_ABOVE_RAD2 if memory[LOCKED] else LOCKED_BELOW_RAD2
        memory[LOCKED] = memory[POINTS] > 2 and max(variance, memory[MISFIT_RAD2]) < limit
        results[IS_LOCKED, k] = memory[LOCKED]
    return results


@kernel
def _advance(
    model: Model, kalman: Filter, time_s: float, matrices: Floats, weights: Floats, work: Floats
) -> None:
    state, unit, diagonal, memory = kalman
    interval_s = time_s - memory[TIME_S]
    if interval_s <= 0:
        return
    memory[TIME_S] = time_s
    if interval_s == math.inf:  # the first time of all
        return
    size = len(state)
    transition, spread = matrices[0], matrices[1]
    state[0] += interval_s * state[1]
    for j in range(2, size):
        state[0] += model.rates[1, j] * state[j] * interval_s**2 / 2
        state[1] += model.rates[1, j] * state[j] * interval_s
    for node in range(3):
        # The covariance moves once; then each node adds its share of the noise.
        moved_s, aged_s = interval_s if node == 0 else 0.0, _NODES[node] * interval_s
        for j in range(size):
            transition[j, j] = 1.0
            for i in range(size):
                spread[i, j] = model.inputs[i, j]
            coupling = model.rates[1, j]
            if j >= 2:
                transition[0, j], transition[1, j] = coupling * moved_s**2 / 2, coupling * moved_s
            spread[0, j] += aged_s * (model.inputs[1, j] + coupling * aged_s / 2)
            spread[1, j] += aged_s * coupling
            agitation = math.exp(memory[AGITATION]) if 2 <= j <= size // 2 else 1.0
            weights[j] = _WEIGHTS[node] * interval_s * model.strengths[j] * agitation
        transition[0, 1] = moved_s
        propagate(unit, diagonal, transition, spread, weights, work)


@kernel
def _read(
    model: Model, kalman: Filter, reading: Floats, late_s: float, row: Floats, gain: Floats
) -> None:
    """A late reading counts as a present one, less sure by what jerk may have changed since."""
    state, unit, diagonal, memory = kalman
    axes, surprise = len(reading), 0.0
    variance = model.reading_variance + model.strengths[2] * math.exp(memory[AGITATION]) * late_s
    for axis in range(axes):
        if math.isfinite(reading[axis]):
            for i in range(len(row)):
                row[i] = i == 2 + axis or i == 2 + axes + axis
            innovation = reading[axis] - state[2 + axis] - state[2 + axes + axis]
            surprise += innovation**2 / correct(unit, diagonal, row, variance, gain) - 1
            for i in range(len(state)):
                state[i] += gain[i] * innovation
    if model.robust:  # readings that move more than the stated jerk allows raise it
        memory[AGITATION] = max(memory[AGITATION] + min(surprise / _MEMORY_POINTS, 1.0), 0.0)


@kernel
def _observe(
    model: Model, kalman: Filter, error: float, variance: float, row: Floats, gain: Floats
) -> int:
    state, unit, diagonal, memory = kalman
    verdict = USED
    if memory[POINTS] > 0 and variance < ANY_PHASE_RAD2:
        surprise = error**2 / (variance + model.r_rad2)
        limit = _STRAY_SIGMAS**2 * max(memory[EXCESS], 1.0)
        memory[JUDGED] = min(memory[JUDGED] + 1, _MEMORY_POINTS)
        memory[EXCESS] += (min(surprise, limit) - memory[EXCESS]) / memory[JUDGED]
        if model.robust and surprise > limit:
            memory[STRAYS] += 1
            verdict = STRAY if memory[STRAYS] <= 2 else RETUNED
        else:
            verdict = USED if memory[STRAYS] == 0 else AFTER_OUTLIER + int(memory[STRAYS]) - 1
            memory[STRAYS] = 0
    if memory[POINTS] > 1:
        memory[MISFIT_RAD2] += (error**2 - memory[MISFIT_RAD2]) * 4 / _MEMORY_POINTS
    memory[POINTS] += 1
    memory[EVER] += 1
    if verdict == RETUNED:
        diagonal[1], memory[STRAYS] = ANY_FREQUENCY_RAD2_S2, 0
    if memory[POINTS] == 1 and not math.isnan(memory[FIRST_VARIANCE]):
        state[1] = state[1] if math.isnan(memory[FIRST_RAD_S]) else memory[FIRST_RAD_S]
        diagonal[1], memory[FIRST_VARIANCE] = memory[FIRST_VARIANCE], math.nan
        for j in range(2, len(state)):
            unit[1, j] = 0.0
    if memory[POINTS] == 1 or (verdict == STRAY and memory[STRAYS] == 2):
        # The limit of an unknown phase: it takes this point's value, and says nothing else.
        state[0] += error
        diagonal[0] = model.r_rad2
        for j in range(1, len(state)):
            unit[0, j] = 0.0
    elif verdict != STRAY:
        correct(unit, diagonal, row, model.r_rad2, gain)
        for i in range(len(state)):
            state[i] += gain[i] * error
    return verdict
