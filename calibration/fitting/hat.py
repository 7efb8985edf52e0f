"""The three-cornered hat: each oscillator's own noise, from records of the three pairs.

Records come in the order A−B, B−C, C−A, with either sign. Variances add, so A's is half of
AB + CA − BC. That needs the three oscillators' noises to be independent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import Estimate, NoiseFit
from calibration.fitting.fit import variance_estimate
from calibration.fitting.model import spectrum_terms
from calibration.fitting.quadratic import inverse
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation, deviation

_SEPARATION = np.array([[1, -1, 1], [1, 1, -1], [-1, 1, 1]]) / 2
# The oscillator that two records have in common.
_COMMON = np.array([[0, 1, 0], [1, 1, 2], [0, 2, 2]])
# Unrelated records close to about the sum of their variances, give or take 25 % at the worst.
_CLOSED_BELOW, _LEAST_TAUS = 0.25, 64


def are_simultaneous(records: Sequence[PhaseRecord]) -> bool:
    """Whether the records describe the same moments, so that their sum round the loop cancels."""
    ab, bc, ca = (record.time_error_s for record in records)
    if not len(ab) == len(bc) == len(ca) or np.count_nonzero(~np.isnan(ab + bc + ca)) < _LEAST_TAUS:
        return False
    factors = 2 ** np.arange((len(ab) // _LEAST_TAUS).bit_length())
    breaks = np.concatenate([record.breaks for record in records])

    def variance(phase: Floats) -> Floats:
        in_all = phase + 0 * (ab + bc + ca)
        return deviation(in_all, 1.0, intervals=False, factors=factors, breaks=breaks).value ** 2

    apart = variance(ab) + variance(bc) + variance(ca)
    loops = (variance(ab + first * bc + second * ca) for first in (1, -1) for second in (1, -1))
    return any(np.any(loop < _CLOSED_BELOW * apart) for loop in loops)


def separate_fits(
    fits: Sequence[NoiseFit], record: PhaseRecord, simultaneous: bool
) -> list[NoiseFit]:
    """The fits of A, B and C, adequate only if all pairs' are. `record` is any one of the three."""
    pairs = [(fit.r_s2, fit.q1_s, fit.q2_hz) for fit in fits]
    values = np.array([[term.value for term in pair] for pair in pairs])
    errors = np.array([[_standard_error(term) for term in pair] for pair in pairs])
    correlations = np.array([np.eye(3)] * 3)
    if simultaneous and values.any(axis=1).all():
        correlations = _fit_correlations(values, record)
    terms = [_separated(*term) for term in zip(values.T, errors.T, correlations, strict=True)]
    adequate, p_value = all(fit.adequate for fit in fits), min(fit.p_value for fit in fits)
    misfits = tuple(dict.fromkeys(misfit for fit in fits for misfit in fit.misfits))
    return [
        NoiseFit(r, q1, q2, adequate, min(1.0, 3 * p_value), fits[0].method, misfits)
        for r, q1, q2 in zip(*terms, strict=True)
    ]


def separate_deviations(pairs: Sequence[Deviation], simultaneous: bool) -> list[Deviation]:
    """The deviations of A, B and C at the taus that all pairs have; `low` is 0 for upper bounds."""
    shared = [
        np.logical_and.reduce([np.isin(pair.tau_s, other.tau_s) for other in pairs])
        for pair in pairs
    ]
    value, freedom, terms = (
        np.array([getattr(pair, name)[kept] for pair, kept in zip(pairs, shared, strict=True)])
        for name in ("value", "freedom", "terms")
    )
    errors = value**2 * np.sqrt(2 / freedom)
    by_tau = [
        _separated(variances, spread, _correlation(variances) if simultaneous else np.eye(3))
        for variances, spread in zip(value.T**2, errors.T, strict=True)
    ]
    unknown = np.full(len(by_tau), np.nan)
    common = replace(
        pairs[0],
        tau_s=pairs[0].tau_s[shared[0]],
        terms=terms.min(axis=0),
        alpha=unknown,
        freedom=unknown,
    )
    deviations = []
    for own in zip(*by_tau, strict=True):
        middle, low, high = np.sqrt([[each.value, each.low, each.high] for each in own]).T
        deviations.append(replace(common, value=middle, low=low, high=high))
    return deviations


def _standard_error(estimate: Estimate) -> float:
    if estimate.is_upper_bound:
        return estimate.high - estimate.value
    return (estimate.high - estimate.low) / 2


def _shared(variances: Floats) -> Floats:
    """What each two records have in common, from their variances along the first axis."""
    shared = np.maximum(_SEPARATION @ variances, 0.0)[_COMMON]
    shared[np.arange(3), np.arange(3)] = variances
    return np.minimum(shared, np.minimum(variances[:, None], variances))


def _correlation(variances: Floats) -> Floats:
    """Simultaneous records' variances err together, by the square of the noise that they share."""
    if not variances.all():
        return np.eye(3)
    return _shared(variances) ** 2 / np.outer(variances, variances)


def _fit_correlations(values: Floats, record: PhaseRecord) -> Floats:
    """For each term, how the three fits err together: a fit is a weighted sum of its spectrum."""
    cycles_per_period = np.geomspace(0.5 / len(record), 0.5, 200)
    terms = spectrum_terms(cycles_per_period / record.period_s, record.period_s, record.filter)
    spectra = values @ terms
    slopes = terms / spectra[:, None]
    weights = np.array([inverse((each * cycles_per_period) @ each.T) @ each for each in slopes])
    coherence = _shared(spectra) ** 2 / (spectra[:, None] * spectra)
    covariance = np.einsum("atf,btf,abf->tab", weights, weights, coherence * cycles_per_period)
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return covariance / (size[:, :, None] * size[:, None])


def _separated(variances: Floats, errors: Floats, correlation: Floats) -> list[Estimate]:
    """A variance that comes out negative is given as zero, with an upper bound."""
    own = np.maximum(_SEPARATION @ variances, 0.0)
    weights = _SEPARATION * errors
    spread = np.sqrt(np.einsum("ia,ab,ib->i", weights, correlation, weights).clip(0))
    # Whatever the others share, a pair's own error is never cancelled altogether.
    spread = np.maximum(spread, errors.min() / 2)
    return [variance_estimate(*pair) for pair in zip(own.tolist(), spread.tolist(), strict=True)]
