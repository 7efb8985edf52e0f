"""A noise model and a Kalman filter, run along points in any unit."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibration.arrays import Flags, Floats, require_non_negative, require_positive
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.noise.sampled import projection, sampled
from calibration.phase_filter import PhaseFilter
from hwtrack.tracking import loops, slots
from hwtrack.tracking.kalman import KalmanFilter, factored, workspace

GATE_SIGMAS = 7.0
# An unknown state's variance over the noise: so large that the first points set it exactly.
_UNKNOWN = 1e18
_NO_BREAKS = np.zeros(0, bool)
_CAREFUL_POINTS = 16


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

    def ahead(self, ahead_s: float) -> tuple[Floats, float]:
        """The row that gives the true phase `ahead_s` after a point, and the noise on the way."""
        row, noise_s2 = projection(self.model, ahead_s - self.averaging_s / 2)
        return np.append(row, 0.0) if self.averaging_s else row, noise_s2 * self.scale**2

    def next_point(self, ahead_s: float) -> tuple[Floats, float]:
        """The same for a point measured `ahead_s` later, with its white noise."""
        step = sampled(self.model, ahead_s, self.averaging_s)
        noise_s2 = float(step.observation @ step.noise @ step.observation)
        return step.observation @ step.transition, noise_s2 * self.scale**2 + self.r


class LinkFilter:
    """A filter that starts itself from the points.

    With `wrapped`, points are radians, known only within a turn. With `robust`, outliers beyond
    `gate_sigmas` are left out, and steps are followed at once.
    """

    def __init__(
        self,
        noise: Noise,
        *,
        wrapped: bool,
        robust: bool = False,
        gate_sigmas: float = GATE_SIGMAS,
        tolerance: float = 1e-13,
    ) -> None:
        self.noise = noise
        self._options = wrapped, gate_sigmas if robust else math.inf, tolerance
        self._robust = robust
        self.filter = KalmanFilter(np.zeros(noise.states), np.zeros((noise.states, noise.states)))
        self._memory = np.zeros(slots.SLOTS)
        self._memory[slots.POWER] = 1.0
        self._vectors = np.zeros((slots.VECTORS, noise.states))

    @property
    def started(self) -> bool:
        """Whether both phase and frequency are known."""
        return bool(self._memory[slots.COUNT] >= 2)

    @property
    def state(self) -> Floats:
        """The state to predict from: the filter's, hedged while a jump is unexplained."""
        trust = self._memory[slots.TRUST] if self._memory[slots.DOUBTS] else 0.0
        return self.filter.state + trust * self._vectors[slots.LEAD]

    def run(
        self,
        values: Floats,
        interval_s: float,
        breaks: Flags = _NO_BREAKS,
        keep: Literal["state", "filter"] | None = None,
    ) -> slots.Outputs:
        """Follow points that come every `interval_s`. A flag in `breaks` means a new origin."""
        points, size, memory = len(values), self.noise.states, self._memory
        setup = _setup(self.noise, interval_s, *self._options)
        out = slots.Outputs(
            np.empty(points),
            np.empty(points),
            np.empty(points),
            np.empty(points, np.int8),
            np.empty(points, bool),
            np.empty((points if keep else 0, size + 2 if keep == "filter" else 1, size)),
        )
        # One array type, so that a read-only input is not compiled for again.
        values = values.view()
        values.flags.writeable = False
        arrays = self.filter.state, self.filter.unit, self.filter.diagonal, memory
        plain = size == 2 and setup.wrapped and not (self._robust or keep or len(breaks))
        done = 0
        while done < points:
            stop = min(done + _CAREFUL_POINTS, points) if plain else points
            loops.follow(
                values, breaks, done, stop, setup, *arrays, self._vectors, workspace(size), out
            )
            done = stop
            if done < points and memory[slots.COUNT] > 2:
                done = loops.follow_two_states(values, done, setup, *arrays, out)
        return out

    def swap(self, noise: Noise) -> None:
        """Assume other noise from now on, keeping phase, frequency and their covariance."""
        old, self.noise = self.noise, noise
        self._memory[slots.POWER] = 1.0
        if _layout(old) == _layout(noise):
            return
        self._vectors = np.zeros((slots.VECTORS, noise.states))
        if not self.started:
            self._memory[slots.COUNT] = 0
        keep = np.zeros((noise.states, old.states))
        before, after = old.model.dynamics, noise.model.dynamics
        keep[:2, : old.clock_states] = before.observation, before.rates[0]
        # The new terms start unknown, but their sum with the first two states stays as it was.
        spread = np.eye(noise.states)
        spread[:2, : noise.clock_states] -= after.observation, after.rates[0]
        fresh = (spread * _stationary(noise)) @ spread.T
        self.filter = KalmanFilter(keep @ self.filter.state, keep @ self.filter.covariance @ keep.T)
        self.filter.predict(np.eye(noise.states), fresh)


def _layout(noise: Noise) -> tuple[int, bytes]:
    return noise.states, noise.model.dynamics.rates.tobytes()


def _stationary(noise: Noise) -> Floats:
    """The variances that states beyond phase and frequency have before any point."""
    variances = np.zeros(noise.states)
    variances[: noise.clock_states] = np.diag(noise.model.dynamics.covariance)
    if noise.model.drifts:
        variances[2] = (2 * noise.model.drift_hz) ** 2
    return variances * noise.scale**2


@functools.lru_cache(maxsize=256)
def _setup(
    noise: Noise, interval_s: float, wrapped: bool, gate_sigmas: float, tolerance: float
) -> slots.Setup:
    step = sampled(noise.model, interval_s, noise.averaging_s)
    start = _stationary(noise)
    one_step = noise.next_point(interval_s)[1]
    # Rounding sets a floor, without which a model free of noise would have no gain.
    r = noise.r if one_step else (math.ulp(1.0) * noise.scale * interval_s) ** 2
    start[0] = _UNKNOWN * (one_step or r)
    start[1] = start[0] / interval_s**2
    filled = (step.transition != 0) | np.eye(noise.states, dtype=bool)
    spans = np.stack([filled.argmax(axis=1), noise.states - filled[:, ::-1].argmax(axis=1)], axis=1)
    return slots.Setup(
        step.transition,
        spans,
        *factored(step.noise * noise.scale**2),
        step.observation,
        start,
        np.eye(noise.states),
        float(r),
        float(interval_s),
        wrapped,
        gate_sigmas,
        tolerance,
    )
