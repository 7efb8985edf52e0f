"""A noise model and a Kalman filter, run along points in any unit."""

import functools
import math
from typing import Literal

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.noise.sampled import sampled
from hwtrack.tracking import gate, loops, slots
from hwtrack.tracking.kalman import KalmanFilter, factored, workspace
from hwtrack.tracking.noise import Noise

# An unknown state's variance over the noise: so large that the first points set it exactly.
_UNKNOWN = 1e18
_NO_BREAKS = np.zeros(0, bool)
_CAREFUL_POINTS = 16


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
        gate_sigmas: float = gate.SIGMAS,
        tolerance: float = 1e-13,
    ) -> None:
        self.noise = noise
        self._options = wrapped, gate_sigmas if robust else math.inf, tolerance
        self._robust = robust
        self.filter = KalmanFilter(np.zeros(noise.states), np.zeros((noise.states, noise.states)))
        self._memory = slots.fresh_memory(slots.SLOTS)
        self._vectors = np.zeros((slots.VECTORS, noise.states))

    @property
    def started(self) -> bool:
        """Whether both phase and frequency are known."""
        return bool(self._memory[slots.COUNT] >= 2)

    @property
    def state(self) -> Floats:
        """The state to predict from: the filter's, leaning towards a jump that is unexplained."""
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
        history = points if keep else 0, size + 2 if keep == "filter" else 1, size
        out = slots.Outputs.empty(points, history)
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
        if old.layout == noise.layout:
            return
        self._vectors = np.zeros((slots.VECTORS, noise.states))
        if not self.started:
            self._memory[slots.COUNT] = 0
        self.filter = carried_over(self.filter, old, noise)


def carried_over(kalman: KalmanFilter, old: Noise, new: Noise, others: int = 0) -> KalmanFilter:
    """The filter for `new` that keeps phase, frequency, and the `others` last states."""
    size, before, after = new.states + others, old.model.dynamics, new.model.dynamics
    keep = np.zeros((size, old.states + others))
    keep[:2, : old.clock_states] = before.observation, before.rates[0]
    keep[new.states :, old.states :] = np.eye(others)
    # The new terms start unknown, but their sum with the first two states stays as it was.
    spread = np.eye(size)[:, : new.states]
    spread[:2, : new.clock_states] -= after.observation, after.rates[0]
    kept = KalmanFilter(keep @ kalman.state, keep @ kalman.covariance @ keep.T)
    kept.predict(np.eye(size), (spread * new.stationary) @ spread.T)
    return kept


@functools.lru_cache(maxsize=256)
def _setup(
    noise: Noise, interval_s: float, wrapped: bool, gate_sigmas: float, tolerance: float
) -> slots.Setup:
    step = sampled(noise.model, interval_s, noise.averaging_s)
    start = noise.stationary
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
