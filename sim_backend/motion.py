"""A moving node: the time error that its motion causes, and what its accelerometer reads.

Acceleration a changes the crystal's fractional frequency by γ·a. Moving a distance d toward the
receivers advances the signal by d/c. The node does not rotate. Unless it has a place, its receivers
all lie in one direction. Brown, David and Bidigare, equations 6 to 9.
"""

import math
from typing import Annotated

import msgspec
import numpy as np

from calibration.arrays import Floats
from calibration.motion import GRAVITY_M_S2, LIGHT_M_S, unit_vector
from drivers.settings import NonNegative, Positive, Settings
from sim_backend.window import SlidingWindow

Vector = tuple[float, float, float]

_STEP_S = 1e-3
_CHUNK_KNOTS = 1 << 12  # always drawn this many at a time, so no result depends on who asks


class Shake(Settings, frozen=True):
    """A sinusoidal acceleration, as on a shaker table."""

    frequency_hz: Positive
    amplitude_m_s2: Vector


class AccelerometerSettings(Settings, frozen=True):
    """`noise_m_s2` is the RMS of one reading. `gravity_m_s2` is the true reading at rest."""

    rate_hz: Annotated[float, msgspec.Meta(gt=0, le=1e5)] = 100.0
    noise_m_s2: Positive = 0.01
    bias_m_s2: Vector = (0.0, 0.0, 0.0)
    bias_walk_m2_s5: NonNegative = 0.0
    gravity_m_s2: Vector = (0.0, 0.0, GRAVITY_M_S2)


class MotionSettings(Settings, frozen=True):
    """White jerk along each axis, plus shakes. `direction` is to the receivers; 0 is a cable."""

    jerk_m2_s5: NonNegative = 4e-2
    shakes: tuple[Shake, ...] = ()
    sensitivity_s2_m: Vector = (1e-10, 0.0, 0.0)
    direction: Vector = (1.0, 0.0, 0.0)
    accelerometer: AccelerometerSettings = AccelerometerSettings()

    def __post_init__(self) -> None:
        super().__post_init__()
        sensor, amplitudes = self.accelerometer, [shake.amplitude_m_s2 for shake in self.shakes]
        vectors = [self.sensitivity_s2_m, self.direction, sensor.bias_m_s2, sensor.gravity_m_s2]
        if not np.isfinite(vectors + amplitudes).all():
            raise ValueError("each vector must be three finite numbers")


class Trajectory:
    """One node's path from time 0. A call may reach `history_s` back from the earlier ones."""

    def __init__(
        self, settings: MotionSettings, seed: int, node: int = 0, history_s: float = 0.0
    ) -> None:
        self._settings = settings
        self._history = math.ceil(history_s / _STEP_S)
        self._random = np.random.default_rng([seed, node, *b"path"])
        self._doppler_s_m = unit_vector(settings.direction) / LIGHT_M_S
        self._last = np.zeros((3, 1, 3))  # acceleration, velocity and position
        # Time error, then three axes of acceleration and three of position.
        self._knots = [SlidingWindow(np.float64) for _ in range(7)]

    def time_error_s(self, time_s: Floats) -> Floats:
        """What motion adds to the node's clock, as the receivers see it."""
        error_s = self._wander(time_s, 0)
        for shake in self._settings.shakes:
            rate = math.tau * shake.frequency_hz
            velocity_m_s = np.array(shake.amplitude_m_s2) / rate
            error_s += velocity_m_s @ self._settings.sensitivity_s2_m * np.sin(rate * time_s)
            error_s += velocity_m_s @ self._doppler_s_m / rate * (1 - np.cos(rate * time_s))
        return error_s

    def acceleration_m_s2(self, time_s: Floats) -> Floats:
        """One row of three for each time, without gravity."""
        total = np.column_stack([self._wander(time_s, axis) for axis in (1, 2, 3)])
        for shake in self._settings.shakes:
            total += np.outer(np.cos(math.tau * shake.frequency_hz * time_s), shake.amplitude_m_s2)
        return total

    def position_m(self, time_s: Floats) -> Floats:
        """One row of three for each time."""
        total = np.column_stack([self._wander(time_s, axis) for axis in (4, 5, 6)])
        for shake in self._settings.shakes:
            rate = math.tau * shake.frequency_hz
            total += np.outer((1 - np.cos(rate * time_s)) / rate**2, shake.amplitude_m_s2)
        return total

    def _wander(self, time_s: Floats, column: int) -> Floats:
        if not len(time_s):
            return np.zeros(0)
        first, end = max(int(time_s[0] / _STEP_S) - 1, 0), int(time_s[-1] / _STEP_S) + 2
        while self._knots[0].end < end:
            self._draw()
            for window in self._knots:
                window.forget_before(first - self._history)
        knots = self._knots[column].between(first, end)
        return np.interp(time_s, np.arange(first, end) * _STEP_S, knots)

    def _draw(self) -> None:
        """Acceleration is linear between knots, and is integrated exactly."""
        step_rms = math.sqrt(self._settings.jerk_m2_s5 * _STEP_S)
        steps = step_rms * self._random.standard_normal((_CHUNK_KNOTS, 3))
        acceleration = _summed(self._last[0], steps)
        velocity = _summed(self._last[1], (acceleration[:-1] + steps / 2) * _STEP_S)
        mean_velocity = velocity[:-1] + (acceleration[:-1] / 2 + steps / 6) * _STEP_S
        position = _summed(self._last[2], mean_velocity * _STEP_S)
        self._last = np.array([acceleration[-1:], velocity[-1:], position[-1:]])
        error_s = velocity @ self._settings.sensitivity_s2_m + position @ self._doppler_s_m
        columns = [error_s, *acceleration.T, *position.T]
        for window, values in zip(self._knots, columns, strict=True):
            window.append(values[:-1])


class SimulatedAccelerometer:
    """The sensor on the node whose Trajectory has the same settings, seed and number."""

    def __init__(self, settings: MotionSettings, seed: int, node: int = 0) -> None:
        self._sensor = settings.accelerometer
        self._path = Trajectory(settings, seed, node)
        self._random = np.random.default_rng([seed, node, *b"sensor"])
        self._offset_m_s2 = np.add([self._sensor.bias_m_s2], self._sensor.gravity_m_s2)
        self._given = 0

    def until(self, true_s: float) -> tuple[Floats, Floats]:
        """The times and three-axis readings up to `true_s` that have not been given yet."""
        sensor = self._sensor
        end = max(math.floor(true_s * sensor.rate_hz + 1e-9) + 1, self._given)
        time_s = np.arange(self._given, end, dtype=np.float64) / sensor.rate_hz
        self._given = end
        noise, walk = self._random.standard_normal((len(time_s), 2, 3)).swapaxes(0, 1)
        walk_rms = math.sqrt(sensor.bias_walk_m2_s5 / sensor.rate_hz)
        offsets = _summed(self._offset_m_s2, walk_rms * walk)
        self._offset_m_s2 = offsets[-1:]
        return time_s, self._path.acceleration_m_s2(time_s) + offsets[
            :-1
        ] + sensor.noise_m_s2 * noise


def _summed(start: Floats, steps: Floats) -> Floats:
    """The row `start`, and its value after each step."""
    return np.cumsum(np.concatenate([start, steps]), axis=0)
