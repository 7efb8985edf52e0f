"""Which oscillators were compared with which, and the comparisons that follow from those."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from calibration.arrays import Floats, Indices
from calibration.record import Origin, PhaseRecord
from calibration.stability.deviation import deviation

Pair = tuple[int, int]
LEAST_TAUS = 64
_RELATED_SIGMAS = 5.0
_WANTED_PAIRS, _LEAST_PARTNERS = 40, 3


def incidence(pairs: Sequence[Pair]) -> Floats:
    """Pairs by oscillators: 1 for a pair's first, and −1 for its second."""
    identity = np.eye(np.max(pairs) + 1)
    return np.array([identity[first] - identity[second] for first, second in pairs])


def has_odd_loop(pairs: Sequence[Pair]) -> bool:
    """Whether the variances of connected pairs are enough to give each oscillator's."""
    members = np.abs(incidence(pairs))
    return bool(np.linalg.matrix_rank(members) == members.shape[1])


def paths_from(start: int, pairs: Sequence[Pair]) -> dict[int, Floats]:
    """For each oscillator in reach, the shortest sum of the pairs that is it less `start`."""
    paths, queue, steps = {start: np.zeros(len(pairs))}, [start], np.eye(len(pairs))
    for here in queue:
        for step, (first, second) in zip(steps, pairs, strict=True):
            if here in (first, second) and (there := first + second - here) not in paths:
                paths[there] = paths[here] + (step if there == first else -step)
                queue.append(there)
    return paths


def orientation(records: Sequence[PhaseRecord], pairs: Sequence[Pair]) -> tuple[Floats, bool]:
    """The signs that make each its first oscillator less its second, or all the reverse.

    Simultaneous records that share an oscillator share its noise. The flag says that they do.
    """
    overlap, evidence = incidence(pairs) @ incidence(pairs).T, np.zeros((len(pairs),) * 2)
    for a, b in np.argwhere(np.triu(overlap, 1)):
        evidence[a, b] = evidence[b, a] = np.sign(overlap[a, b]) * _sigmas(records[a], records[b])
    signs = np.eye(len(pairs))[0]
    while not signs.all():
        votes = evidence @ signs
        surest = np.argmax(np.where(signs, -1, np.abs(votes)))
        signs[surest] = np.sign(votes[surest]) or 1.0
    return signs, bool(np.abs(evidence).max() >= _RELATED_SIGMAS)


def _sigmas(first: PhaseRecord, second: PhaseRecord) -> float:
    """Their Allan covariance in standard errors, at the tau where that is largest."""
    factors, breaks = octave_factors(len(first)), np.union1d(first.breaks, second.breaks)
    x, y = first.time_error_s, second.time_error_s
    plus, minus, own, other = (
        allan_variances(z, factors, breaks) for z in (x + y, x - y, x + 0 * y, y + 0 * x)
    )
    sigmas = (plus - minus) / 4 / np.sqrt(own * other).clip(1e-300) * np.sqrt(len(x) / factors / 2)
    return float(sigmas[np.argmax(np.abs(sigmas))])


def octave_factors(points: int) -> Indices:
    """Those that leave `LEAST_TAUS` in a record."""
    return 2 ** np.arange(max((points // LEAST_TAUS).bit_length(), 1))


def allan_variances(phase: Floats, factors: Indices, breaks: Indices) -> Floats:
    """In periods; zero at a factor that has no term."""
    found = deviation(phase, 1.0, intervals=False, factors=factors, breaks=breaks).value ** 2
    return np.pad(found, (0, len(factors) - len(found)))


def further_pairs(records: Sequence[PhaseRecord], pairs: Sequence[Pair]) -> dict[Pair, Floats]:
    """Other pairs, as sums of these. Many oscillators get only the quietest as partners."""
    loudness = np.nanstd(np.diff([record.time_error_s for record in records], 2), axis=1)
    quietest = np.argsort([loudness[column != 0].min() for column in incidence(pairs).T]).tolist()
    partners = quietest[: max(_LEAST_PARTNERS, _WANTED_PAIRS // len(quietest))]
    paths = {each: paths_from(each, pairs) for each in partners}
    return {
        (first, second): paths[second][first]
        for second, first in combinations(quietest, 2)
        if second in paths and (first, second) not in pairs and (second, first) not in pairs
    }


def summed(records: Sequence[PhaseRecord], weights: Floats) -> PhaseRecord:
    used = np.flatnonzero(weights).tolist()
    phase = weights[used] @ np.array([records[k].time_error_s for k in used])
    breaks = np.unique(np.concatenate([records[k].breaks for k in used]))
    return replace(
        records[used[0]], phase=phase, unit="s", breaks=breaks, amplitude=None, origin=Origin()
    )
