"""Compiled sums of squared overlapping differences, for long records.

All factors are taken over one block of the record before the next block, so that the points at
one factor's lags are still in the cache for the next factor.
"""

from itertools import pairwise

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.compiled import CORES, in_parallel, kernel, vector_kernel

_BLOCK_POINTS = 16384
_SHORTEST_JOB_POINTS = 100_000
_LONGEST_INTEGRATED_FACTOR = 4096


def overlapping_sums(
    phase: Floats, breaks: Indices, order: int, modified: bool, factors: Indices
) -> tuple[Floats, Indices]:
    """As `plain_squared_sums`, except that a gap makes a modified sum NaN."""

    def job_sums(job: tuple[Floats, int]) -> Floats:
        if modified:
            return _modified_sums(*job, factors)
        sums = np.zeros((2, len(factors)))
        _add_unmodified(*job, factors, sums, order)
        return sums

    sums, counts = np.sum(in_parallel(job_sums, _jobs(phase, breaks)), axis=0)
    return sums / factors.astype(float) ** 2 if modified else sums, counts.astype(np.int64)


def _jobs(phase: Floats, breaks: Indices) -> list[tuple[Floats, int]]:
    """Each job is the rest of a segment, and the number of its points at which terms start."""
    jobs = []
    for first, end in pairwise([0, *breaks.tolist(), len(phase)]):
        length = max(_SHORTEST_JOB_POINTS, -(-(end - first) // (2 * CORES)))
        jobs += [(phase[at:end], min(length, end - at)) for at in range(first, end, length)]
    return jobs


def _modified_sums(x: Floats, starts: int, factors: Indices) -> Floats:
    """A modified term is a third difference of the integral of phase.

    That is the quicker way, but an integral keeps its digits only over a short stretch.
    """
    short = (factors > 1) & (factors <= _LONGEST_INTEGRATED_FACTOR)
    sums, short_sums = np.zeros((2, len(factors))), np.zeros((2, short.sum()))
    long_sums = np.zeros((2, len(factors) - short.sum()))
    scratch = np.zeros(_BLOCK_POINTS + 3 * _LONGEST_INTEGRATED_FACTOR + 1)
    _add_integrated(x, starts, factors[short], short_sums, scratch)
    _add_running(x, starts, factors[~short], long_sums, np.zeros(len(factors)), scratch)
    sums[:, short], sums[:, ~short] = short_sums, long_sums
    return sums


@vector_kernel
def _add_unmodified(x: Floats, starts: int, factors: Indices, sums: Floats, order: int) -> None:
    for block in range(0, starts, _BLOCK_POINTS):
        for index in range(len(factors)):
            m = factors[index]
            count = min(_BLOCK_POINTS, starts - block, len(x) - order * m - block)
            if count <= 0:
                continue
            a, b, c, d = x[block:], x[block + m :], x[block + 2 * m :], x[block + order * m :]
            total = 0.0
            if order == 2:
                for i in range(count):
                    total += _second(a[i], b[i], c[i]) ** 2
            else:
                for i in range(count):
                    total += _third(a[i], b[i], c[i], d[i]) ** 2
            if np.isnan(total):
                total = 0.0
                for i in range(count):
                    term = (
                        _second(a[i], b[i], c[i]) if order == 2 else _third(a[i], b[i], c[i], d[i])
                    )
                    total += 0.0 if np.isnan(term) else term**2
                    count -= np.isnan(term)
            sums[0, index] += total
            sums[1, index] += count


@kernel
def _add_integrated(x: Floats, starts: int, factors: Indices, sums: Floats, area: Floats) -> None:
    for block in range(0, starts, _BLOCK_POINTS):
        stretch = x[block : block + len(area) - 1]
        origin, slope = stretch[0], (stretch[-1] - stretch[0]) / max(1, len(stretch) - 1)
        total = line_steps = 0.0
        for i in range(len(stretch)):
            total += (stretch[i] - origin) - slope * line_steps
            area[i + 1] = total
            line_steps += 1.0
        if np.isnan(total):
            sums[0].fill(np.nan)
            return
        count = min(_BLOCK_POINTS, starts - block)
        _add_unmodified(area[: len(stretch) + 1], count, factors, sums, 3)


@vector_kernel
def _add_running(
    x: Floats, starts: int, factors: Indices, sums: Floats, running: Floats, changes: Floats
) -> None:
    """A modified term is a sum of m second differences, so it changes by a third difference."""
    for block in range(0, starts, _BLOCK_POINTS):
        for index in range(len(factors)):
            m = factors[index]
            count = min(_BLOCK_POINTS, starts - block, len(x) - 3 * m + 1 - block)
            if count <= 0:
                continue
            a, b, c, d = x[block:], x[block + m :], x[block + 2 * m :], x[block + 3 * m :]
            term = running[index]
            if block == 0:
                for i in range(m):
                    term += _second(a[i], b[i], c[i])
            for i in range(min(count, len(d))):
                changes[i] = _third(a[i], b[i], c[i], d[i])
            total, running[index] = _running_squares(term, changes, count)
            sums[0, index] += total
            sums[1, index] += count


@kernel
def _running_squares(term: float, changes: Floats, count: int) -> tuple[float, float]:
    """The sum of `count` squared terms, each a change on from the last; and the term after them."""
    even = odd = 0.0
    for quad in range(count // 4):  # four at a time, so that the additions need not queue
        first, third = changes[4 * quad], changes[4 * quad + 2]
        pair = first + changes[4 * quad + 1]
        middle = term + pair
        even += term**2 + middle**2
        odd += (term + first) ** 2 + (middle + third) ** 2
        term += pair + (third + changes[4 * quad + 3])
    for i in range(count - count % 4, count):
        even += term**2
        term += changes[i]
    return even + odd, term


# These two keep strict order: neighbours are subtracted first, so a large offset costs no digits.
@kernel
def _second(a: float, b: float, c: float) -> float:
    return (c - b) - (b - a)


@kernel
def _third(a: float, b: float, c: float, d: float) -> float:
    return (d - a) - 3 * (c - b)


@vector_kernel
def reflected_mean_square(values: Floats, starts: Indices, factor: int) -> float:
    """Remove the slope of each run of three taus, extend it by reflection, and average the
    squared second differences of its means over one tau (NIST SP 1065)."""
    length = 3 * factor
    half = length // 2
    sums = np.zeros(3 * length + 1)  # running sums of the run: reflected, as it is, reflected
    before, within, after = sums[length::-1], sums[length:], sums[2 * length :]
    backward, second, third = sums[2 * length :: -1], sums[factor:], sums[2 * factor :]
    total = 0.0
    for start in starts:
        run, late = values[start:], values[start + length - half :]
        rise = running = 0.0
        for n in range(half):
            rise += late[n] - run[n]
        slope = rise / half / (length - half)
        for n in range(length):
            running += run[n] - run[0] - slope * n
            within[n + 1], before[n + 1] = running, -running
        for n in range(length):
            after[n] = 2 * running - backward[n]
        for n in range(2 * length):
            total += (within[n] - sums[n] - 3 * (third[n] - second[n])) ** 2
    return total / (len(starts) * 2 * length * factor**2)
