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


def separate_fits(fits: Sequence[NoiseFit], simultaneous: bool) -> list[NoiseFit]:
    """The fits of A, B and C. They are adequate only if all three pairs' fits are."""
    terms = []
    for name in ("r_s2", "q1_s", "q2_hz"):
        pairs: list[Estimate] = [getattr(fit, name) for fit in fits]
        errors = [
            pair.high - pair.value if pair.is_upper_bound else (pair.high - pair.low) / 2
            for pair in pairs
        ]
        values = np.array([pair.value for pair in pairs])
        terms.append(_separated(values, np.array(errors), simultaneous))
    adequate, p_value = all(fit.adequate for fit in fits), min(fit.p_value for fit in fits)
    return [
        NoiseFit(r, q1, q2, adequate, min(1.0, 3 * p_value), fits[0].method)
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
    by_tau = [_separated(*pair, simultaneous) for pair in zip(value.T**2, errors.T, strict=True)]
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


def _separated(variances: Floats, errors: Floats, simultaneous: bool) -> list[Estimate]:
    """A variance that comes out negative is given as zero, with an upper bound."""
    own = np.maximum(_SEPARATION @ variances, 0.0)
    correlation = np.eye(3)
    if simultaneous and variances.all():
        # Two records' variances err together, by the square of the noise that they share.
        correlation = np.minimum(own[_COMMON] ** 2 / np.outer(variances, variances), 1.0)
        np.fill_diagonal(correlation, 1.0)
    weights = _SEPARATION * errors
    spread = np.sqrt(np.einsum("ia,ab,ib->i", weights, correlation, weights).clip(0))
    # Whatever the others share, a pair's own error is never cancelled altogether.
    spread = np.maximum(spread, errors.min() / 2)
    return [variance_estimate(*pair) for pair in zip(own.tolist(), spread.tolist(), strict=True)]
