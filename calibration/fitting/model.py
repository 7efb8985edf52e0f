"""The three noise terms as a record's points show them, through its filter.

Time is counted in periods here, so the terms' strengths are (r, q1·T, q2·T³), all in s². Each
term has a generalised autocovariance K: the variance of a sum of points with weights w is
Σ wᵢ·wⱼ·K(i − j), provided that the weights cancel a straight line. For instants K is δ(h), −|h|/2
and |h|³/12. A filter of autocorrelation W turns each into its mean over h + W.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from calibration.phase_filter import INSTANTS, PhaseFilter

_STEPS_PER_AVERAGE = 2048


@dataclass(frozen=True, eq=False)
class NoiseTerms:
    """K(h) = local(h) − white_fm·|h|/2 + walk_fm·|h|³/12, with one row for each term.

    So filtered points are exactly an unfiltered clock plus a noise that only points with
    overlapping filters share. That noise may have a negative variance: averaging smooths the clock.
    """

    white_fm: Floats
    walk_fm: Floats
    table_lags: Floats
    table: Floats

    def local(self, lag: ArrayLike) -> Floats:
        distance = np.abs(lag)
        return np.array([np.interp(distance, self.table_lags, row) for row in self.table])

    def covariance(self, lag: ArrayLike) -> Floats:
        distance = np.abs(lag)
        white = np.multiply.outer(self.white_fm, distance / 2)
        walk = np.multiply.outer(self.walk_fm, distance * distance * distance / 12)
        return self.local(distance) - white + walk

    def allan_variance(self, factor: Floats) -> Floats:
        """In periods, shape (3, factors)."""
        zero, one, two = (self.covariance(multiple * factor) for multiple in range(3))
        return (3 * zero - 4 * one + two) / factor**2

    def spectrum(self, cycles_per_period: Floats) -> Floats:
        """The two-sided density of time error, in periods, aliases included: shape (3, offsets)."""
        lags = np.arange(-int(self.table_lags[-1]), int(self.table_lags[-1]) + 1)
        local = self.local(lags) @ np.cos(2 * np.pi * np.outer(lags, cycles_per_period))
        s = 4 * np.sin(np.pi * cycles_per_period) ** 2
        return local + np.outer(self.white_fm, 1 / s) + np.outer(self.walk_fm, (1 - s / 6) / s**2)


@functools.lru_cache(maxsize=32)
def noise_terms(period_s: float, filter: PhaseFilter) -> NoiseTerms:
    walk_fm = np.array([0.0, 0.0, 1.0])
    if filter.averaging_s == 0:
        table = np.array([[1.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
        return NoiseTerms(np.array([0.0, 1.0, 0.0]), walk_fm, np.array([0.0, 1e-9]), table)
    taps = filter.taps(filter.averaging_s / _STEPS_PER_AVERAGE)
    overlap = np.append(np.correlate(taps, taps, "full")[len(taps) - 1 :], 0.0)
    lags = np.arange(len(overlap)) * filter.averaging_s / (_STEPS_PER_AVERAGE * period_s)

    def mean_excess(power: int) -> Floats:
        """At each lag h, the mean of (W − h)^power where W exceeds h."""
        return np.correlate(overlap, lags**power, "full")[len(lags) - 1 :]

    table = np.array([overlap * _STEPS_PER_AVERAGE, -mean_excess(1), mean_excess(3) / 6])
    return NoiseTerms(np.array([0.0, 1.0, -mean_excess(2)[0]]), walk_fm, lags, table)


def strength_units(period_s: float) -> Floats:
    """What turns (r_s2, q1_s, q2_hz) into strengths."""
    return np.array([1.0, period_s, period_s**3])


def allan_terms(tau_s: ArrayLike, period_s: float, filter: PhaseFilter = INSTANTS) -> Floats:
    """The Allan variance for each unit of r_s2, q1_s and q2_hz: shape (3, taus).

    For instants the rows are 3/τ², 1/τ and τ/3. With a filter, r_s2 is the variance that white
    phase noise would have in a plain mean over `filter.averaging_s`.
    """
    factor = np.atleast_1d(np.asarray(tau_s, dtype=np.float64)) / period_s
    in_periods = noise_terms(period_s, filter).allan_variance(factor)
    return in_periods * strength_units(period_s)[:, None] / period_s**2


def spectrum_terms(offset_hz: ArrayLike, period_s: float, filter: PhaseFilter = INSTANTS) -> Floats:
    """The two-sided density of time error (s²/Hz) for each unit of r_s2, q1_s and q2_hz."""
    in_periods = noise_terms(period_s, filter).spectrum(np.asarray(offset_hz, float) * period_s)
    return in_periods * strength_units(period_s)[:, None] * period_s
