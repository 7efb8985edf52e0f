"""How much a record's filter lowers its deviation at the shortest taus.

Each point is a mean, which smooths the clock's own noise: for white frequency noise the Allan
deviation at one period is 29 % low. White phase noise is left as it is, since its deviation is
stated for the record's noise bandwidth.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.fitting.model import noise_terms
from calibration.phase_filter import INSTANTS
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from calibration.stability.differences import ALLAN, squared_sums
from calibration.stability.spectrum.droop import fitted_mix

# The order of each statistic's difference. The modified ones average the points anyway.
_ORDERS = {"adev": 2, "oadev": 2, "totdev": 2, "theo1": 2, "hdev": 3, "ohdev": 3, "htotdev": 3}
_FITTED_FACTORS = 2 ** np.arange(7)
_FITTED_POINTS, _LAST_FACTOR = 1 << 17, 1000


@dataclass(frozen=True, eq=False)
class FilteredDeviation(Deviation):
    """`value` is as measured. Times `correction` it is the clock's own, which masks judge."""

    correction: Floats = field(kw_only=True)

    def rows(self) -> list[dict[str, float | None]]:
        corrected = (self.value * self.correction).tolist()
        return [
            row | {"corrected": value} for row, value in zip(super().rows(), corrected, strict=True)
        ]


def with_filter_loss(result: Deviation, record: PhaseRecord) -> Deviation:
    """`result`, a deviation of `record`, with its correction if the filter calls for one."""
    if not record.filter.averaging_s or result.statistic not in _ORDERS:
        return result
    head = record.part(0, _FITTED_POINTS)
    factors = _FITTED_FACTORS[len(head) > 2 * _FITTED_FACTORS]
    sums, terms = squared_sums(head.phase, head.breaks, ALLAN, factors)
    known = (terms > 0) & (sums > 0)
    if not known.any():
        return result
    measured = sums[known] / terms[known]
    mix = fitted_mix(
        _variances(record, factors[known], 2)[0], measured / measured[0], 1 / factors[known]
    )
    at = np.minimum(result.tau_s / record.period_s, _LAST_FACTOR)
    filtered, own = _variances(record, at, _ORDERS[result.statistic])
    return FilteredDeviation(**vars(result), correction=np.sqrt(mix @ own / (mix @ filtered)))


def _variances(record: PhaseRecord, factors: Floats | Indices, order: int) -> tuple[Floats, Floats]:
    """Of a difference, for each of the three terms: with the filter, and the clock's without."""
    weights = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    pairs = np.correlate(weights, weights, "full")
    lags = np.multiply.outer(factors, np.arange(-order, order + 1))
    filtered, own = (
        noise_terms(record.period_s, filter).covariance(lags) @ pairs
        for filter in (record.filter, INSTANTS)
    )
    own[0] = filtered[0]
    return filtered, own
