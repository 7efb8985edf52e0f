"""The Groslambert covariance: an oscillator's Allan variance as what its two pairs have in common.

Unlike the hat, it averages away the noise that each measuring channel adds (Vernotte, Calosso and
Rubiola, 2016). allantools' `gcodev` drops the covariance's sign and takes no gaps, so it is formed
here from two Allan variances: 4·cov(x, y) = var(x + y) − var(x − y).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.fitting.fit import variance_estimate
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation
from hwtrack.analysis.bench.measuring import Taus, record_deviation

# Of the records AB, BC and CA, those with A in them, with B, and with C.
_FIRST, _SECOND = [0, 0, 1], [2, 1, 2]
# What the covariances' signs can be, as the records' own signs are free.
_SIGNS = np.array([[-1, -1, -1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]])
_RELATED_SIGMAS = 5.0
_SIMULTANEOUS = "gcodev needs three records of the same moments"


def groslambert_deviations(records: Sequence[PhaseRecord], taus: Taus) -> list[Deviation]:
    """The overlapping Allan deviations of A, B and C; `low` is 0 for upper bounds."""
    if len(lengths := {len(record) for record in records}) > 1:
        raise ValueError(
            f"{_SIMULTANEOUS}, but these have from {min(lengths)} to {max(lengths)} points. "
            "Cut them alike with --duration."
        )
    curve, covariances, errors = _covariances(records, "octave")
    evidence = (_SIGNS @ (covariances / errors.clip(1e-300))).max(axis=1) / np.sqrt(3)
    if evidence.max() < _RELATED_SIGMAS:
        raise ValueError(
            f"{_SIMULTANEOUS}, but these have no noise in common. For separate records use oadev."
        )
    if taus != "octave":
        curve, covariances, errors = _covariances(records, taus)
    variances = (_SIGNS[np.argmax(evidence), :, None] * covariances).clip(0)
    unknown, deviations = np.full(len(curve.tau_s), np.nan), []
    for own in zip(variances.tolist(), errors.tolist(), strict=True):
        estimates = map(variance_estimate, *own)
        value, low, high = np.sqrt([[each.value, each.low, each.high] for each in estimates]).T
        deviations.append(
            replace(curve, value=value, low=low, high=high, alpha=unknown, freedom=unknown)
        )
    return deviations


def _covariances(records: Sequence[PhaseRecord], taus: Taus) -> tuple[Deviation, Floats, Floats]:
    """A deviation for its taus, then a row of covariances and of errors for each oscillator."""
    phases = np.array([record.time_error_s for record in records])
    phases[:, np.isnan(phases).any(axis=0)] = np.nan
    breaks = np.unique(np.concatenate([record.breaks for record in records]))

    def measure(phase: Floats) -> Deviation:
        return record_deviation(
            replace(records[0], phase=phase, unit="s", breaks=breaks), taus=taus
        )

    curves = [measure(phase) for phase in phases]
    variances = np.array([curve.value**2 for curve in curves])
    freedom = np.array([curve.freedom for curve in curves])
    covariances = np.array(
        [
            (measure(x + y).value ** 2 - measure(x - y).value ** 2) / 4
            for x, y in zip(phases[_FIRST], phases[_SECOND], strict=True)
        ]
    )
    scatter = variances[_FIRST] * variances[_SECOND] + covariances**2
    return curves[0], covariances, np.sqrt(scatter / np.fmin(freedom[_FIRST], freedom[_SECOND]))
