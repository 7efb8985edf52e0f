"""The model that a tracker should use, and how its stated errors compared with real ones."""

import functools
import math
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.noise.model import NoiseModel
from calibration.noise.sampled import steady_variance_s2

GAUSSIAN_95 = 1.959964


@dataclass(frozen=True)
class Horizon:
    """What forecasts `horizon_s` ahead were worth.

    `variance_factor` is the real variance over the model's, and 95 % of errors lay within
    `band_sigmas` times the real RMS. A three-term filter had `three_term_excess` times that
    variance. In the record's worst sustained part, and with the oscillator's steps counted in
    full, it was `worst_excess` times as large.
    """

    horizon_s: float
    variance_factor: float = 1.0
    band_sigmas: float = GAUSSIAN_95
    three_term_excess: float = 1.0
    worst_excess: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(name, value)


@dataclass(frozen=True)
class TrackingModel:
    """A link's noise, the variance of one point's white noise, and its record by horizon.

    `scatter_s2` is transmitted phase too fast for any tracker, such as a synthesizer's pedestal.
    """

    noise: NoiseModel
    r_s2: float
    horizons: tuple[Horizon, ...] = ()
    scatter_s2: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative("r_s2", self.r_s2)
        require_non_negative("scatter_s2", self.scatter_s2)

    def scaled(self, factor: float) -> "TrackingModel":
        noise, scatter_s2 = self.noise.scaled(factor), self.scatter_s2 * factor
        return replace(self, noise=noise, r_s2=self.r_s2 * factor, scatter_s2=scatter_s2)

    def at(self, horizon_s: float) -> Horizon:
        """Interpolated on logarithmic axes, and held beyond the horizons that were measured."""
        if not self.horizons:
            return Horizon(horizon_s)
        known, *columns = _logarithms(self.horizons)
        found = (math.exp(np.interp(math.log(horizon_s), known, column)) for column in columns)
        return Horizon(horizon_s, *found)

    def variance_s2(
        self, update_period_s: float, ahead_s: ArrayLike | None = None, averaging_s: float = 0.0
    ) -> Floats:
        """The variance of the true time error to plan for; see `steady_variance_s2`.

        It is that of the record's worst sustained part, with the oscillator's steps and scatter.
        """
        stated_s2 = steady_variance_s2(
            self.noise, self.r_s2, update_period_s, ahead_s, averaging_s=averaging_s
        )
        # Errors between updates stem from the same state estimate as those at the next one.
        leads_s = np.maximum(update_period_s, update_period_s if ahead_s is None else ahead_s)
        horizons = [self.at(lead_s) for lead_s in np.ravel(leads_s)]
        factors = [horizon.variance_factor * horizon.worst_excess for horizon in horizons]
        return stated_s2 * np.reshape(factors, np.shape(leads_s)) + self.scatter_s2


@functools.lru_cache(maxsize=16)
def _logarithms(horizons: tuple[Horizon, ...]) -> Floats:
    """A row for each field, in order of horizon."""
    return np.log(sorted(astuple(row) for row in horizons)).T
