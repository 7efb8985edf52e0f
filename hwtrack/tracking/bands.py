"""Making a stated variance and 95 % band true, from the errors already seen.

A score is an error over the RMS that the model expected. The variance follows a running mean of
squared scores. The band, in units of that RMS, widens at each miss and narrows at each hit, 19
times less, so that misses tend to 5 % whatever the errors' distribution.
"""

import math

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import kernel
from calibration.noise.calibrated import GAUSSIAN_95, TrackingModel

MEMORY_ERRORS = 20.0
BAND_STEP = 0.15
# What a starting factor is worth, in errors: one measured earlier, and the bare model's.
PRIOR_ERRORS, _UNTESTED_ERRORS = 10.0, 4.0
# A glitch counts as an error of this many sigmas, so that it does not swell the band for long.
CLIP_SIGMAS = 4.0
# Until a horizon has had this many errors, its neighbours speak for it.
_FEWEST_ERRORS = 8


@kernel
def adapt(scores: Floats, learned: Floats) -> Floats:
    """Rows of the variance factor and the band's stretch before each score; NaN is skipped.

    `learned` holds the same two and their weight in errors, and is brought up to date.
    """
    factor, stretch, weight = learned[0], learned[1], learned[2]
    wider, narrower = math.exp(0.95 * BAND_STEP), math.exp(-0.05 * BAND_STEP)
    before = np.empty((2, len(scores)))
    for k in range(len(scores)):
        before[0, k], before[1, k] = factor, stretch
        square = scores[k] ** 2
        if math.isfinite(square):
            stretch *= wider if square > factor * (GAUSSIAN_95 * stretch) ** 2 else narrower
            stretch = min(max(stretch, 0.25), 4.0)
            weight = min(weight + 1, MEMORY_ERRORS)
            factor += (min(max(square, 1e-12), CLIP_SIGMAS**2 * factor) - factor) / weight
    learned[0], learned[1], learned[2] = factor, stretch, weight
    return before


class Bands:
    """One calibration for each octave of horizon, each starting from `prior`'s."""

    def __init__(self, prior: TrackingModel) -> None:
        self._prior = prior
        self._learned: dict[int, tuple[float, Floats]] = {}

    def at(self, horizon_s: float) -> tuple[float, float]:
        """The factor for the model's variance, and the band in sigmas of the result."""
        prior, (factor, stretch) = self._prior.at(horizon_s), self._corrections(horizon_s)
        return prior.variance_factor * factor, prior.band_sigmas * stretch

    def learn(self, horizon_s: float, scores: Floats) -> tuple[Floats, Floats]:
        """What `at` would have given before each score."""
        prior, octave = self._prior.at(horizon_s), round(math.log2(horizon_s))
        shape = prior.band_sigmas / GAUSSIAN_95
        learned = np.array([1.0, 1.0, self._first_weight])
        learned = self._learned.get(octave, (horizon_s, learned))[1]
        learned[1] *= shape
        scores = scores / math.sqrt(prior.variance_factor)
        factors, stretches = adapt(scores, learned)
        learned[1] /= shape
        self._learned[octave] = horizon_s, learned
        return prior.variance_factor * factors, GAUSSIAN_95 * stretches

    @property
    def _first_weight(self) -> float:
        return PRIOR_ERRORS if self._prior.horizons else _UNTESTED_ERRORS

    def _corrections(self, horizon_s: float) -> tuple[float, float]:
        rows = sorted(
            (known_s, factor, stretch)
            for known_s, (factor, stretch, weight) in self._learned.values()
            if weight >= self._first_weight + _FEWEST_ERRORS
        )
        if not rows:
            return 1.0, 1.0
        known, *columns = np.log(rows).T
        factor, stretch = (np.interp(math.log(horizon_s), known, column) for column in columns)
        return math.exp(factor), math.exp(stretch)
