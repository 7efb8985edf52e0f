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
        curves = {"beam": outlook.beam, "null": outlook.null}
        self._powers = {name: AgeCurve(span_s, values) for name, values in curves.items() if values}
        self._variances = AgeCurve(span_s, outlook.variance_rad2)
        values = self._variances.values
        self._to_typical = np.median(values, axis=1, keepdims=True) / values

    def expected(
        self, senders: Sequence[int], ages_s: Floats, variances_rad2: Floats
    ) -> dict[str, float]:
        """The mean "beam" and "null", against incoherent transmission.

        The arrays are (senders, instants). They hold the age of each one's weight and the variance
        that was stated with it, or NaN where it has muted itself. Someone must be sending.
        """
        chosen = slice(None, None, -(-len(senders) // _MOST_COMPARED))
        is_on = np.isfinite(ages_s[chosen])
        ages_s = np.where(is_on, ages_s[chosen], 0.0)
        steps = np.minimum(np.searchsorted(self._variances.ages_s, ages_s), _FINE_AGES - 1)
        typical = self._to_typical[steps, np.array(senders[chosen])[:, None]]
        typical = np.where(is_on, variances_rad2[chosen] * typical, 0.0)
        pairs = is_on & is_on[:, None] & ~np.eye(len(is_on), dtype=bool)[..., None]
        agreement = pairs * np.exp(-np.abs(typical - typical[:, None]) / 2)
        fresher_s = np.minimum(ages_s, ages_s[:, None])
        count = max(int(is_on.sum()) * (len(is_on) - 1), 1)
        return {
            name: max(1 + float(np.sum((curve.at(fresher_s) - 1) * agreement)) / count, 0.0)
            for name, curve in self._powers.items()
        }
