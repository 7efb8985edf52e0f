"""Beam and null against the age of the weights, and with weights of different ages on the air.

A prediction's error is orthogonal to what it knew. So two transmitters differ by what both would
have with the fresher one's knowledge, plus all that the staler one has missed. That includes the
master's own wander, which cancels only while they use the same soundings.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats
from hwtrack.closed_loop.messages import AGES, Outlook

_FINE_AGES = 33
_MOST_COMPARED = 48
_TINY = 1e-30
# The polynomial through AGES even steps, at finer ones.
_REFINE = np.vander(np.linspace(-1, 1, _FINE_AGES), AGES) @ np.linalg.inv(
    np.vander(np.linspace(-1, 1, AGES))
)


def age_grid_s(youngest_s: float, oldest_s: float, count: int = AGES) -> Floats:
    return youngest_s * (oldest_s / youngest_s) ** (np.arange(count) / (count - 1))


class AgeCurve:
    """A positive quantity that is known on an `age_grid_s`, and is smooth on log-log axes."""

    def __init__(self, span_s: Sequence[float], values: ArrayLike) -> None:
        self.ages_s = age_grid_s(span_s[0], span_s[1], _FINE_AGES)
        self.values = np.exp(_REFINE @ np.log(np.maximum(values, _TINY)))

    def at(self, ages_s: ArrayLike) -> Floats:
        return np.interp(np.asarray(ages_s), self.ages_s, self.values)


def fresh_for_s(variance_rad2: AgeCurve, stale_error_deg: float) -> Floats:
    """The age at which each transmitter's phase becomes too uncertain to use."""
    allowed_rad2 = math.radians(stale_error_deg) ** 2
    curves = np.maximum.accumulate(variance_rad2.values).T
    return np.array([np.interp(allowed_rad2, row, variance_rad2.ages_s, 0.0) for row in curves])


class AgedOutlook:
    def __init__(self, outlook: Outlook) -> None:
        span_s = outlook.age_span_s
        self._beam, self._null = (
            AgeCurve(span_s, values) if values else None for values in (outlook.beam, outlook.null)
        )
        self._variances = AgeCurve(span_s, outlook.variance_rad2)
        values, idle = self._variances.values, set(outlook.idle)
        sending = [n for n in range(values.shape[1]) if n not in idle] or slice(None)
        if self._beam:
            # A beam is flat and then falls, which a polynomial overshoots. It follows coherence.
            knots, fine = (
                np.maximum.accumulate(-np.expm1(-np.mean(each[:, sending], axis=1) / 2))
                for each in (np.array(outlook.variance_rad2), values)
            )
            self._beam.values = np.interp(fine, knots, outlook.beam)
        self._to_typical = np.median(values[:, sending], axis=1, keepdims=True) / values

    def at(self, age_s: float) -> dict[str, float]:
        """The "beam" and "null", where they are known, when all weights have one age."""
        curves = {"beam": self._beam, "null": self._null}
        return {name: float(curve.at(age_s)) for name, curve in curves.items() if curve}

    def alone(self, senders: ArrayLike, ages_s: Floats, variances_rad2: Floats) -> Floats:
        """For `mixed`: the beam, the null and a typical sender's variance, were all like these.

        Each sender's weight has that age, and was stated with that variance.
        """
        steps = np.minimum(np.searchsorted(self._variances.ages_s, ages_s), _FINE_AGES - 1)
        powers = [
            curve.at(ages_s) if curve else np.full(ages_s.shape, np.nan)
            for curve in (self._beam, self._null)
        ]
        return np.array([*powers, variances_rad2 * self._to_typical[steps, np.asarray(senders)]])


def mixed(alone: Floats) -> dict[str, float]:
    """The mean "beam" and "null" against incoherent transmission, where they are known.

    `alone` is (3, senders, instants), with a variance of NaN where a sender has muted itself.
    """
    beam, null, variance_rad2 = alone[:, :: -(-alone.shape[1] // _MOST_COMPARED)]
    is_on = np.isfinite(variance_rad2)
    pairs = is_on & is_on[:, None] & ~np.eye(len(is_on), dtype=bool)[..., None]
    agreement = np.exp(-np.abs(variance_rad2 - variance_rad2[:, None]) / 2)
    count = max(int(is_on.sum()) * (len(is_on) - 1), 1)
    expected = {}
    for name, sign, power in (("beam", 1, beam), ("null", -1, null)):
        coherent = sign * (power - 1)
        fresher, mean = np.maximum(coherent, coherent[:, None]), (coherent + coherent[:, None]) / 2
        total = float(np.minimum(fresher * agreement, mean)[pairs].sum())
        if np.isfinite(power[is_on]).all() and is_on.any():
            expected[name] = max(1 + sign * total / count, 0.0)
    return expected
