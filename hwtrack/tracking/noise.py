"""A noise model as a filter sees it: in the unit of the points, and through their averaging."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.clock import NOISELESS_CLOCK, ClockModel
from calibration.noise.model import NoiseModel
from calibration.noise.sampled import projection, sampled
from calibration.phase_filter import PhaseFilter


def further_terms(model: NoiseModel) -> NoiseModel | None:
    """The model without its q1 and q2, if anything is left."""
    return None if model == NoiseModel(model.clock) else replace(model, clock=NOISELESS_CLOCK)


@dataclass(frozen=True)
class Noise:
    """What a filter assumes. Points are time error times `scale`, averaged over `averaging_s`."""

    model: NoiseModel
    r_s2: float
    scale: float = 1.0
    averaging_s: float = 0.0

    @classmethod
    def in_radians(
        cls, clock: ClockModel | NoiseModel, r_rad2: float, carrier_hz: float, filter: PhaseFilter
    ) -> "Noise":
        require_non_negative("r_rad2", r_rad2)
        require_positive("carrier_hz", carrier_hz)
        scale = math.tau * carrier_hz
        return cls(NoiseModel.of(clock), r_rad2 / scale**2, scale, filter.averaging_s)

    @property
    def r(self) -> float:
        return self.r_s2 * self.scale**2

    @functools.cached_property
    def clock_states(self) -> int:
        return len(self.model.dynamics.observation)

    @property
    def states(self) -> int:
        return self.clock_states + (self.averaging_s > 0)

    @property
    def layout(self) -> tuple[int, bytes]:
        """Equal for two noises whose states mean the same."""
        return self.states, self.model.dynamics.rates.tobytes()

    @property
    def stationary(self) -> Floats:
        """The variances that states beyond phase and frequency have before any point."""
        variances = np.zeros(self.states)
        variances[: self.clock_states] = np.diag(self.model.dynamics.covariance)
        if self.model.drifts:
            variances[2] = (2 * self.model.drift_hz) ** 2
        return variances * self.scale**2

    def ahead(self, ahead_s: float) -> tuple[Floats, float]:
        """The row that gives the true phase `ahead_s` after a point, and the noise on the way."""
        row, noise_s2 = projection(self.model, ahead_s - self.averaging_s / 2)
        return np.append(row, 0.0) if self.averaging_s else row, noise_s2 * self.scale**2

    def next_point(self, ahead_s: float) -> tuple[Floats, float]:
        """The same for a point measured `ahead_s` later, with its white noise."""
        step = sampled(self.model, ahead_s, self.averaging_s)
        noise_s2 = float(step.observation @ step.noise @ step.observation)
        return step.observation @ step.transition, noise_s2 * self.scale**2 + self.r
