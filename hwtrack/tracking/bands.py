"""Making a stated variance and 95 % band true, from the errors already seen.

A score is an error over the RMS that the model expected. The variance follows a running mean of
squared scores. The band, in units of that RMS, widens at each miss and narrows at each hit, 19
times less, so that misses tend to 5 % whatever the errors' distribution.
"""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import kernel
from calibration.noise.calibrated import TrackingModel

MEMORY_ERRORS = 20.0
BAND_STEP = 0.2
# A glitch counts as an error of this many sigmas, so that it does not swell the band for long.
CLIP_SIGMAS = 4.0
# What a starting factor is worth, in errors: one measured earlier, and the bare model's.
PRIOR_ERRORS, _UNTESTED_ERRORS = 10.0, 4.0
# A mean is slow to fall, so its past is dropped when the last few errors are this much quieter.
_RECENT_ERRORS, _QUIETER = 4.0, 3.0
# Until a horizon has had this many errors, its neighbours speak for it.
_FEWEST_ERRORS = 8
_FACTOR, _SIGMAS, _WEIGHT, _RECENT, _COUNT = range(5)


def first_guess(factor: float, band_sigmas: float, weight_errors: float) -> Floats:
    """The `learned` that `adapt` starts from."""
    return np.array([factor, band_sigmas, weight_errors, factor, 0.0])


@kernel
def adapt(scores: Floats, learned: Floats) -> Floats:
    """Rows of the variance factor, and of the band in sigmas of the result, before each score.

    NaN is skipped, and `learned` is brought up to date.
    """
    factor, sigmas = learned[_FACTOR], learned[_SIGMAS]
    weight, recent = learned[_WEIGHT], learned[_RECENT]
    wider, narrower = math.exp(0.95 * BAND_STEP), math.exp(-0.05 * BAND_STEP)
    before = np.empty((2, len(scores)))
    for k in range(len(scores)):
        before[0, k], before[1, k] = factor, sigmas
        square = scores[k] * scores[k]
        if math.isfinite(square):
            sigmas *= wider if square > factor * sigmas * sigmas else narrower
            sigmas = min(max(sigmas, 0.25), 16.0)
            square = min(square + 1e-12, CLIP_SIGMAS * CLIP_SIGMAS * factor)
            recent += (square - recent) / _RECENT_ERRORS
            weight = min(
                weight + 1, _RECENT_ERRORS if _QUIETER * recent < factor else MEMORY_ERRORS
            )
            factor += (square - factor) / weight
            learned[_COUNT] += 1
    learned[_FACTOR], learned[_SIGMAS] = factor, sigmas
    learned[_WEIGHT], learned[_RECENT] = weight, recent
    return before


class Bands:
    """One calibration for each octave of horizon, each starting from `prior`'s."""

    def __init__(self, prior: TrackingModel) -> None:
        self._prior = prior
        self._learned: dict[int, tuple[float, Floats]] = {}

    def at(self, horizon_s: float) -> tuple[float, float]:
        """The factor for the model's variance, and the band in sigmas of the result.

        Between horizons that have a record, their change from the prior is interpolated.
        """
        prior = self._prior.at(horizon_s)
        changes = sorted(
            (known_s, *self._change(known_s, learned))
            for known_s, learned in self._learned.values()
            if learned[_COUNT] >= _FEWEST_ERRORS
        )
        known, *columns = np.log(changes or [(horizon_s, 1.0, 1.0)]).T
        factor, stretch = (math.exp(np.interp(math.log(horizon_s), known, c)) for c in columns)
        return prior.variance_factor * factor, prior.band_sigmas * stretch

    def learn(self, horizon_s: float, scores: Floats) -> Floats:
        """Take in the scores, and give rows of that horizon's factor and band before each."""
        octave = round(math.log2(horizon_s))
        if octave in self._learned:
            learned = self._learned[octave][1]
        else:
            prior = self._prior.at(horizon_s)
            weight = PRIOR_ERRORS if self._prior.horizons else _UNTESTED_ERRORS
            learned = first_guess(prior.variance_factor, prior.band_sigmas, weight)
        self._learned[octave] = horizon_s, learned
        return adapt(scores, learned)

    def _change(self, horizon_s: float, learned: Floats) -> tuple[float, float]:
        prior = self._prior.at(horizon_s)
        return learned[_FACTOR] / prior.variance_factor, learned[_SIGMAS] / prior.band_sigmas
