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
    variance.
    """

    horizon_s: float
    variance_factor: float = 1.0
    band_sigmas: float = GAUSSIAN_95
    three_term_excess: float = 1.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(name, value)


@dataclass(frozen=True)
class TrackingModel:
    """A link's noise, the variance of one point's white noise, and its record by horizon."""

    noise: NoiseModel
    r_s2: float
    horizons: tuple[Horizon, ...] = ()

    def __post_init__(self) -> None:
        require_non_negative("r_s2", self.r_s2)

    def scaled(self, factor: float) -> "TrackingModel":
        return replace(self, noise=self.noise.scaled(factor), r_s2=self.r_s2 * factor)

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
        """The calibrated variance of the true time error; see `steady_variance_s2`."""
        stated_s2 = steady_variance_s2(
            self.noise, self.r_s2, update_period_s, ahead_s, averaging_s=averaging_s
        )
        # Errors between updates stem from the same state estimate as those at the next one.
        leads_s = np.maximum(update_period_s, update_period_s if ahead_s is None else ahead_s)
        factors = [self.at(lead_s).variance_factor for lead_s in np.ravel(leads_s)]
        return stated_s2 * np.reshape(factors, np.shape(leads_s))


@functools.lru_cache(maxsize=16)
def _logarithms(horizons: tuple[Horizon, ...]) -> Floats:
    """A row for each field, in order of horizon."""
    return np.log(sorted(astuple(row) for row in horizons)).T
