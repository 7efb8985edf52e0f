"""A noise model seen one point at a time: F, Q and H between points, spectrum and steady state."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.clock import ClockModel
from calibration.noise.doubling import settled_covariance
from calibration.noise.model import Dynamics, NoiseModel


@dataclass(frozen=True, eq=False)
class Sampled:
    """x ← transition·x + noise; a point, before its white noise, is observation·x."""

    transition: Floats
    noise: Floats
    observation: Floats

    def spectrum_s2(self, cycles_per_point: Floats) -> Floats:
        """The points' spectrum, scaled so that white noise of variance r gives r."""
        shift = np.exp(math.tau * 1j * cycles_per_point)[:, None, None]
        resolvent = shift * np.eye(len(self.observation)) - self.transition.T
        response = np.linalg.solve(resolvent, self.observation[None, :, None])[..., 0]
        return np.sum(response @ self.noise * response.conj(), axis=1).real

    def steady_covariance(self, r_s2: float) -> Floats:
        """The Kalman filter's covariance just after an update, in the long run.

        A point is taken as a measurement of the state before it, which has noise even when r is 0.
        """
        cross = self.noise @ self.observation
        variance = self.observation @ cross + r_s2
        if variance == 0:
            return np.zeros_like(self.noise)
        seen = self.observation @ self.transition
        transition = self.transition - np.outer(cross, seen) / variance
        covariance = self.noise - np.outer(cross, cross) / variance
        return settled_covariance(transition, np.outer(seen, seen) / variance, covariance)


@functools.lru_cache(maxsize=1024)
def sampled(model: NoiseModel, interval_s: float, averaging_s: float = 0.0) -> Sampled:
    """The step from one point to the next. The result is shared, so leave it unchanged.

    When points are means over `averaging_s`, the mean is one more state, the last, and the other
    states are those at the end of the averaging.
    """
    dynamics = model.dynamics
    size = len(dynamics.observation)
    if not averaging_s:
        if size == 2:
            clock = model.clock
            step = clock.transition(interval_s), clock.process_noise(interval_s)
            return Sampled(*step, dynamics.observation)
        return Sampled(*dynamics.discretized(interval_s), dynamics.observation)

    averaging_s = min(averaging_s, interval_s)
    before = sampled(model, interval_s - averaging_s)
    during = _averaging(model, averaging_s)
    reach = during.transition[:, :size]
    transition = np.pad(reach @ before.transition, ((0, 0), (0, 1)))
    return Sampled(transition, reach @ before.noise @ reach.T + during.noise, during.observation)


@functools.lru_cache(maxsize=256)
def _averaging(model: NoiseModel, averaging_s: float) -> Sampled:
    """The model over one averaging time, with a last state that integrates the time error."""
    plain = model.dynamics
    rates, diffusion, covariance = (
        np.pad(matrix, (0, 1)) for matrix in (plain.rates, plain.diffusion, plain.covariance)
    )
    rates[-1, :-1] = plain.observation / averaging_s
    observation = np.eye(len(rates))[-1]
    step = Dynamics(rates, diffusion, observation, covariance).discretized(averaging_s)
    return Sampled(*step, observation)


def projection(model: NoiseModel, ahead_s: float) -> tuple[Floats, float]:
    """The row that carries a state to the time error `ahead_s` later, and the noise on the way.

    Backwards, the frequency is held, and the noise is taken to be the same as forwards.
    """
    step = sampled(model, abs(ahead_s))
    noise_s2 = float(step.observation @ step.noise @ step.observation)
    if ahead_s >= 0:
        return step.observation @ step.transition, noise_s2
    return step.observation + ahead_s * model.dynamics.rates[0], noise_s2


def steady_variance_s2(
    clock: ClockModel | NoiseModel,
    r_s2: float,
    update_period_s: float,
    ahead_s: ArrayLike | None = None,
    *,
    averaging_s: float = 0.0,
) -> Floats:
    """The variance of the true time error `ahead_s` after an update; by default, at the next.

    `clock` is the link's. With points that are means over `averaging_s`, `ahead_s` counts from a
    point's centre, and is at least half of `averaging_s`: a point is not known earlier.
    """
    require_non_negative("r_s2", r_s2)
    require_positive("update_period_s", update_period_s)
    model = NoiseModel.of(clock)
    averaging_s = min(averaging_s, update_period_s)
    size = len(model.dynamics.observation)
    covariance = sampled(model, update_period_s, averaging_s).steady_covariance(r_s2)[:size, :size]

    def variance_s2(lead_s: float) -> float:
        require_non_negative("ahead_s", lead_s)
        row, noise_s2 = projection(model, max(lead_s - averaging_s / 2, 0.0))
        return max(float(row @ covariance @ row), 0.0) + noise_s2

    leads_s = np.asarray(update_period_s if ahead_s is None else ahead_s, dtype=np.float64)
    return np.reshape([variance_s2(lead_s) for lead_s in leads_s.ravel()], leads_s.shape)[()]
