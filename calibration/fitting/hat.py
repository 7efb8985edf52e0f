"""The cornered hat: each oscillator's own noise, from records of their pairs.

Variances add, so of three oscillators A's is half of AB + CA − BC. With more pairs than
oscillators it is by least squares. That needs the oscillators' noises to be independent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.estimates import Estimate, NoiseFit
from calibration.fitting.fit import variance_estimate
from calibration.fitting.model import spectrum_terms
from calibration.fitting.pairs import LEAST_TAUS, Pair, allan_variances, incidence, octave_factors
from calibration.fitting.quadratic import inverse
from calibration.record import PhaseRecord
from calibration.stability.deviation import Deviation

TRIANGLE = ((0, 1), (1, 2), (2, 0))
# Unrelated records close to about the sum of their variances, give or take 25 % at the worst.
_CLOSED_BELOW = 0.25


def are_simultaneous(records: Sequence[PhaseRecord]) -> bool:
    """Whether a triangle's records are of the same moments, so that their sum cancels."""
    ab, bc, ca = (record.time_error_s for record in records)
    if not len(ab) == len(bc) == len(ca) or np.count_nonzero(~np.isnan(ab + bc + ca)) < LEAST_TAUS:
        return False
    factors = octave_factors(len(ab))
    breaks = np.concatenate([record.breaks for record in records])

    def variance(phase: Floats) -> Floats:
        return allan_variances(phase + 0 * (ab + bc + ca), factors, breaks)  # with the gaps of all

    apart = variance(ab) + variance(bc) + variance(ca)
    loops = (variance(ab + first * bc + second * ca) for first in (1, -1) for second in (1, -1))
    return any(np.any(loop < _CLOSED_BELOW * apart) for loop in loops)


def separate_fits(
    fits: Sequence[NoiseFit],
    record: PhaseRecord,
    simultaneous: bool,
    ends: Sequence[Pair] = TRIANGLE,
) -> list[NoiseFit]:
    """Each oscillator's fit, adequate only if all pairs' are. `record` is that of any pair."""
    members = np.abs(incidence(ends))
    pairs = [(fit.r_s2, fit.q1_s, fit.q2_hz) for fit in fits]
    values = np.array([[term.value for term in pair] for pair in pairs])
    errors = np.array([[_standard_error(term) for term in pair] for pair in pairs])
    correlations = np.array([np.eye(len(fits))] * 3)
    if simultaneous and values.any(axis=1).all():
        correlations = _fit_correlations(members, values, record)
    terms = [
        _separated(members, *term) for term in zip(values.T, errors.T, correlations, strict=True)
    ]
    adequate, p_value = all(fit.adequate for fit in fits), min(fit.p_value for fit in fits)
    misfits = tuple(dict.fromkeys(misfit for fit in fits for misfit in fit.misfits))
    return [
        NoiseFit(r, q1, q2, adequate, min(1.0, len(fits) * p_value), fits[0].method, misfits)
        for r, q1, q2 in zip(*terms, strict=True)
    ]


def separate_deviations(
    pairs: Sequence[Deviation], simultaneous: bool, ends: Sequence[Pair] = TRIANGLE
) -> list[Deviation]:
    """Each oscillator's deviation at the taus that all pairs have; `low` is 0 for upper bounds."""
    members, apart = np.abs(incidence(ends)), np.eye(len(ends))
    shared = [
        np.logical_and.reduce([np.isin(pair.tau_s, other.tau_s) for other in pairs])
        for pair in pairs
    ]
    value, freedom, terms, stride, bridged = (
        np.array([getattr(pair, name)[kept] for pair, kept in zip(pairs, shared, strict=True)])
        for name in ("value", "freedom", "terms", "stride", "bridged")
    )
    errors = value**2 * np.sqrt(2 / freedom)
    by_tau = [
        _separated(
            members, variances, spread, _correlation(members, variances) if simultaneous else apart
        )
        for variances, spread in zip(value.T**2, errors.T, strict=True)
    ]
    unknown = np.full(len(by_tau), np.nan)
    common = replace(
        pairs[0],
        tau_s=pairs[0].tau_s[shared[0]],
        terms=terms.min(axis=0),
        alpha=unknown,
        freedom=unknown,
        stride=stride.max(axis=0),
        bridged=bridged.max(axis=0),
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


def _shared(members: Floats, variances: Floats) -> Floats:
    """What each two records have in common, from their variances along the first axis."""
    own = np.maximum(np.linalg.pinv(members) @ variances, 0.0)
    shared = np.tensordot(members[:, None] * members, own, 1)
    shared[np.diag_indices(len(members))] = variances
    return np.minimum(shared, np.minimum(variances[:, None], variances))


def _correlation(members: Floats, variances: Floats) -> Floats:
    """Simultaneous records' variances err together, by the square of the noise that they share."""
    if not variances.all():
        return np.eye(len(members))
    return _shared(members, variances) ** 2 / np.outer(variances, variances)


def _fit_correlations(members: Floats, values: Floats, record: PhaseRecord) -> Floats:
    """For each term, how the fits err together: a fit is a weighted sum of its spectrum."""
    cycles_per_period = np.geomspace(0.5 / len(record), 0.5, 200)
    terms = spectrum_terms(cycles_per_period / record.period_s, record.period_s, record.filter)
    spectra = values @ terms
    slopes = terms / spectra[:, None]
    weights = np.array([inverse((each * cycles_per_period) @ each.T) @ each for each in slopes])
    coherence = _shared(members, spectra) ** 2 / (spectra[:, None] * spectra)
    covariance = np.einsum("atf,btf,abf->tab", weights, weights, coherence * cycles_per_period)
    size = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return covariance / (size[:, :, None] * size[:, None])


def _separated(
    members: Floats, variances: Floats, errors: Floats, correlation: Floats
) -> list[Estimate]:
    """A variance that comes out negative is given as zero, with an upper bound."""
    trust = 1 / np.maximum(errors / (errors.max() or 1.0), 1e-6)
    separation = np.linalg.pinv(members * trust[:, None]) * trust
    own = np.maximum(separation @ variances, 0.0)
    weights = separation * errors
    spread = np.sqrt(np.einsum("ia,ab,ib->i", weights, correlation, weights).clip(0))
    # Whatever the others share, a pair's own error is never cancelled altogether.
    spread = np.maximum(spread, errors.min() / 2)
    return [variance_estimate(*pair) for pair in zip(own.tolist(), spread.tolist(), strict=True)]
