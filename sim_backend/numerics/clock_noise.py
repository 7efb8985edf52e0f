"""Drawing a clock's noise, with exactly its model's covariance from each knot to the next."""

import math
from collections.abc import Callable

import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from sim_backend.numerics.kernels import ComplexNormals, walk_states, walk_two_states

# What multiplies the noise's amplitude at each time.
Scale = Callable[[Floats], np.ndarray]


class TwoStateNoise:
    """White and random-walk frequency noise."""

    def __init__(
        self,
        clock: ClockModel,
        step_s: float,
        random: np.random.Generator,
        scale: Scale | None = None,
    ) -> None:
        self._scale = scale
        noise = clock.process_noise(step_s)
        # A change of frequency moves time by half of itself per step; the rest is independent.
        self._scales = step_s, math.sqrt(noise[0, 0] - noise[0, 1] * step_s / 2), noise[1, 1] ** 0.5
        self._normals = ComplexNormals(random)
        self._state = np.zeros(2)

    def __call__(self, time_s: Floats) -> Floats:
        normals = self._normals.draw(len(time_s))
        if self._scale:
            normals *= self._scale(time_s)
        return walk_two_states(self._state, *self._scales, normals)


class ModelNoise:
    """Any `NoiseModel`, starting from its stationary state. Slower than `TwoStateNoise`."""

    def __init__(
        self,
        model: NoiseModel,
        step_s: float,
        random: np.random.Generator,
        scale: Scale | None = None,
    ) -> None:
        self._scale = scale
        dynamics = model.dynamics
        self._transition, noise = dynamics.discretized(step_s)
        self._noise_root = _root(noise)
        self._observation = dynamics.observation
        self._normals = ComplexNormals(random)
        spread = np.sqrt(np.diag(dynamics.covariance))
        self._state = model.initial_state() + spread * random.standard_normal(len(spread))

    def __call__(self, time_s: Floats) -> Floats:
        count = len(time_s) * len(self._state)
        normals = self._normals.draw((count + 1) // 2).view(np.float32)[:count]
        states = normals.astype(np.float64).reshape(len(time_s), -1) @ self._noise_root.T
        if self._scale:
            states *= self._scale(time_s)[:, None]
        walk_states(self._state, self._transition, states)
        before = np.vstack([self._state, states[:-1]])
        self._state = states[-1].copy()
        return before @ self._observation


def _root(covariance: Floats) -> Floats:
    """L with L·Lᵀ = covariance, which may be singular and span many orders of magnitude."""
    scales = np.sqrt(np.diag(covariance))
    divisors = np.where(scales > 0, scales, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    return scales[:, None] * vectors * np.sqrt(values.clip(min=0))
