"""What a tracker knows of a moving node and its accelerometer.

The state is time error x, fractional frequency y, acceleration a and the sensor's offset b, which
is its bias plus gravity. With u the direction to the receiver and j white jerk:

    dx/dt = y + noise(q1)     dy/dt = u·a/c + γ·j + noise(q2)     da/dt = j     reading = a + b

One axis with no offset gives the three states of Brown, David and Bidigare, equation 13.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from calibration.arrays import Floats, require_non_negative, require_positive
from calibration.clock import ClockModel
from calibration.motion import GRAVITY_M_S2, LIGHT_M_S, unit_vector
from calibration.noise.model import NoiseModel
from drivers.settings import Settings

if TYPE_CHECKING:
    from sim_backend.motion import MotionSettings

_ANY_ACCELERATION_M_S2 = 10.0
_GENTLE_ACCELERATION_M_S2 = 1.0
_LARGEST_SENSITIVITY_S2_M = 1e-5
# How far each component may be off, when it is to be learnt.
_DIRECTION_SD, _SENSITIVITY_SHARE, _LEAST_SENSITIVITY_SD_S2_M = 0.5, 0.5, 3e-11


class MotionModel(Settings, frozen=True, kw_only=True):
    """Vectors have one entry for each of the sensor's axes: one or three.

    Attributes:
        sensitivity_s2_m: γ, the fractional frequency for each m/s². Divide a figure per g by 9.81.
        sensitivity_sd_s2_m: How far γ may be off. The shortfall is tracked as clock noise.
        direction: Toward the receiver, of any length. Zero is a cable, which has no Doppler.
        jerk_m2_s5: q3. Acceleration changes by √(q3·t) in a time t.
        noise_m_s2: The RMS noise of one reading.
        gravity_m_s2: What an unbiased sensor reads at rest. With None it is learnt with the bias.
        bias_m_s2: How large the bias may be, if gravity is given.
        bias_walk_m2_s5: The bias changes by √(this·t) in a time t. Slow tilting counts as bias.
        learn: Take `direction` and γ as first guesses, correct them from the phase, and set the
            sensor aside while the tracker predicts better without it.
    """

    sensitivity_s2_m: tuple[float, ...] = (1e-10,)
    sensitivity_sd_s2_m: float = 0.0
    direction: tuple[float, ...] = (1.0,)
    jerk_m2_s5: float = 4e-2
    noise_m_s2: float = 0.01
    gravity_m_s2: tuple[float, ...] | None = None
    bias_m_s2: float = 0.5
    bias_walk_m2_s5: float = 1e-8
    learn: bool = False

    def __post_init__(self) -> None:
        require_positive("noise_m_s2", self.noise_m_s2)
        for name in ("sensitivity_sd_s2_m", "jerk_m2_s5", "bias_m_s2", "bias_walk_m2_s5"):
            require_non_negative(name, getattr(self, name))
        given = [self.sensitivity_s2_m, self.direction]
        given += [] if self.gravity_m_s2 is None else [self.gravity_m_s2]
        if {np.shape(vector) for vector in given} not in ({(1,)}, {(3,)}):
            raise ValueError(
                "The sensitivity, the direction and gravity must each be a list with one number "
                "for each of the accelerometer's axes: one or three."
            )
        if not np.isfinite(given).all():
            raise ValueError("The sensitivity, the direction and gravity must be finite.")
        if math.hypot(*self.sensitivity_s2_m) > _LARGEST_SENSITIVITY_S2_M:
            raise ValueError("The sensitivity is in s²/m, and is about 1e-10 for a crystal.")

    @classmethod
    def of_simulated(cls, settings: "MotionSettings") -> "MotionModel":
        """What a calibration would tell of a simulated node: neither its bias nor its path."""
        # White jerk that changes acceleration as much between two readings as each shake does.
        shaking = sum(
            (math.tau * shake.frequency_hz * math.hypot(*shake.amplitude_m_s2)) ** 2 / 2
            for shake in settings.shakes
        )
        return cls(
            sensitivity_s2_m=settings.sensitivity_s2_m,
            direction=settings.direction,
            jerk_m2_s5=settings.jerk_m2_s5 + shaking / settings.accelerometer.rate_hz,
            noise_m_s2=settings.accelerometer.noise_m_s2,
            gravity_m_s2=settings.accelerometer.gravity_m_s2,
            bias_walk_m2_s5=settings.accelerometer.bias_walk_m2_s5,
        )

    @property
    def axes(self) -> int:
        return len(self.direction)

    @property
    def unexplained_q2_hz(self) -> float:
        """The clock noise that the unknown part of γ feigns."""
        return self.sensitivity_sd_s2_m**2 * self.jerk_m2_s5

    def coupling_sd(self) -> Floats:
        """How far each component of u/c may be off, and then each of γ. Empty unless `learn`."""
        crystal = _SENSITIVITY_SHARE * math.hypot(*self.sensitivity_s2_m)
        crystal = max(crystal, self.sensitivity_sd_s2_m, _LEAST_SENSITIVITY_SD_S2_M)
        doppler = any(self.direction) * _DIRECTION_SD / LIGHT_M_S
        return np.repeat([doppler, crystal], self.axes * self.learn)

    def dynamics(self, clock: ClockModel, scale: float = 1.0) -> tuple[Floats, Floats, Floats]:
        """A, B and q of d(state)/dt = A·state + B·noise, for independent noises of strength q.

        Args:
            clock: The link's noise at rest.
            scale: Multiplies time error and frequency; 2π·carrier gives radians. Default: 1.
        """
        size, acceleration = 2 + 2 * self.axes, slice(2, 2 + self.axes)
        rates, inputs = np.zeros((size, size)), np.eye(size)
        rates[0, 1] = 1.0
        rates[1, acceleration] = scale * unit_vector(self.direction) / LIGHT_M_S
        inputs[1, acceleration] = scale * np.array(self.sensitivity_s2_m)
        q2_hz = clock.q2_hz + (0.0 if self.learn else self.unexplained_q2_hz)
        moving = np.repeat([self.jerk_m2_s5, self.bias_walk_m2_s5], self.axes)
        return rates, inputs, np.array([scale**2 * clock.q1_s, scale**2 * q2_hz, *moving])

    def prior(self) -> tuple[Floats, Floats]:
        """The mean and variance of acceleration and offset before any reading.

        The sensor alone cannot tell gravity from acceleration. If gravity is not given, the node
        is taken to start gently, and the phase soon shows what of the reading is motion.
        """
        if self.gravity_m_s2 is None:
            spreads = [_GENTLE_ACCELERATION_M_S2, 10 * GRAVITY_M_S2]
            return np.zeros(2 * self.axes), np.repeat(spreads, self.axes) ** 2
        mean = np.concatenate([np.zeros(self.axes), self.gravity_m_s2])
        return mean, np.repeat([_ANY_ACCELERATION_M_S2, self.bias_m_s2], self.axes) ** 2

    def equivalent_noise(self, reading_rate_hz: float | None = None) -> NoiseModel:
        """The clock noise with the spectrum of what motion leaves unknown, for forecasts.

        With no accelerometer this is exact. With one it is the sensor's noise, integrated; that
        holds while readings are more frequent than phase updates.

        Args:
            reading_rate_hz: How often the accelerometer is read. Default: there is none.
        """
        crystal = math.hypot(*self.sensitivity_s2_m) ** 2
        doppler = any(self.direction) / LIGHT_M_S**2
        unknown_hz = self.unexplained_q2_hz
        if reading_rate_hz is None:
            clock = ClockModel(0.0, crystal * self.jerk_m2_s5 + unknown_hz)
            return NoiseModel(clock, q3_hz3=doppler * self.jerk_m2_s5)
        require_positive("The accelerometer's rate", reading_rate_hz)
        # Between readings acceleration is a Brownian bridge, whose mean has variance q3·T/12.
        white = (self.noise_m_s2**2 + self.jerk_m2_s5 / reading_rate_hz / 12) / reading_rate_hz
        walk = min(self.bias_walk_m2_s5, self.jerk_m2_s5)
        clock = ClockModel(crystal * white, doppler * white + crystal * walk + unknown_hz)
        return NoiseModel(clock, q3_hz3=doppler * walk)
