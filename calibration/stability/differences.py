"""The Allan family as mean squares of phase differences, with no term across a gap or break."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, Indices

# Below this many terms in all, numpy is done before numba would have loaded.
_COMPILED_FROM_TERMS = 2_000_000


@dataclass(frozen=True)
class Difference:
    """The difference of `order` (2: Allan, 3: Hadamard) between points a factor m apart.

    It is taken at every point if `overlapping`, else at every m-th; if `modified`, each of its
    points is the mean of m.
    """

    order: int
    overlapping: bool = True
    modified: bool = False

    @property
    def white_fm_gain(self) -> int:
        """The divisor that makes all orders agree on white frequency noise: 2 or 6."""
        return math.comb(2 * self.order - 2, self.order - 1)


ALLAN = Difference(2)
MODIFIED_ALLAN = Difference(2, modified=True)


def squared_sums(
    phase: Floats, breaks: Indices, difference: Difference, factors: Indices
) -> tuple[Floats, Indices]:
    """For each factor, the sum of the squared terms, and their number."""
    if difference.overlapping and len(phase) * len(factors) >= _COMPILED_FROM_TERMS:
        from calibration.stability.kernels import overlapping_sums

        sums, counts = overlapping_sums(
            phase, breaks, difference.order, difference.modified, factors
        )
        if not np.isnan(sums).any():  # the modified kernel leaves gaps to the plain version
            return sums, counts
    return plain_squared_sums(phase, breaks, difference, factors)


def plain_squared_sums(
    phase: Floats, breaks: Indices, difference: Difference, factors: Indices
) -> tuple[Floats, Indices]:
    sums, counts = np.zeros(len(factors)), np.zeros(len(factors), np.int64)
    for index, factor in enumerate(factors.tolist()):
        terms = _terms(phase, breaks, difference, factor)
        terms = terms[~np.isnan(terms)]
        sums[index], counts[index] = np.einsum("i,i", terms, terms), len(terms)
    return sums, counts


def lagged_differences(phase: Floats, breaks: Indices, lag: int, order: int) -> Floats:
    """Differences of `order` at `lag`: NaN where one lacks a point or spans a break."""
    steps = phase[lag:] - phase[:-lag]
    for first_after in breaks.tolist():
        steps[max(0, first_after - lag) : first_after] = np.nan
    for _ in range(order - 1):
        steps = steps[lag:] - steps[:-lag]
    return steps


def _terms(phase: Floats, breaks: Indices, difference: Difference, factor: int) -> Floats:
    if not difference.overlapping:
        return lagged_differences(phase[::factor], -(-breaks // factor), 1, difference.order)
    terms = lagged_differences(phase, breaks, factor, difference.order)
    return _moving_mean(terms, factor) if difference.modified else terms


def _moving_mean(terms: Floats, width: int) -> Floats:
    absent = np.isnan(terms)
    total = np.concatenate([[0.0], np.cumsum(np.where(absent, 0.0, terms))])
    absences = np.concatenate([[0], np.cumsum(absent)])
    whole = absences[width:] == absences[:-width]
    return np.where(whole, (total[width:] - total[:-width]) / width, np.nan)
