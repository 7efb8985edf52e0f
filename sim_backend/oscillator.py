"""One run of an oscillator: its time error against true time."""

import functools
import math
from collections.abc import Callable
from typing import Annotated

import msgspec
import numpy as np

from calibration.arrays import Floats
from calibration.clock import ClockModel
from sim_backend.settings import NonNegative, Settings
from sim_backend.window import SlidingWindow

# Time error in seconds at evenly spaced true times. A term is called once for each stretch of
# time, in order, so it may keep state.
TimeErrorTerm = Callable[[Floats], Floats]

# Knots are always drawn this many at a time, so that no result depends on who asks for what.
_CHUNK_KNOTS = 1 << 13


class OscillatorSettings(Settings, frozen=True):
    """The noise of one oscillator (not of a link), and its frequency offset."""

    q1_s: NonNegative = 0.0
    q2_hz: NonNegative = 0.0
    offset_ppm: Annotated[float, msgspec.Meta(ge=-1000, le=1000)] = 0.0

    @property
    def clock(self) -> ClockModel:
        return ClockModel(self.q1_s, self.q2_hz)


class Oscillator:
    """Time error at knots `step_s` apart in true time; between knots it is linear.

    The clock reads true time plus time error. Append to `terms`, before first use, to add any
    other time error.
    """

    def __init__(
        self, settings: OscillatorSettings, seed: np.random.SeedSequence, step_s: float
    ) -> None:
        self.step_s = step_s
        self.terms: list[TimeErrorTerm] = [lambda time_s: settings.offset_ppm * 1e-6 * time_s]
        if settings.q1_s or settings.q2_hz:
            random = np.random.Generator(np.random.SFC64(seed))
            self.terms.append(_TwoStateNoise(settings.clock, step_s, random))
        self._knots = SlidingWindow(np.float64)

    def knots(self, first: int, end: int) -> Floats:
        """Time error in seconds at knots `first` to `end`, the latter excluded."""
        while self._knots.end < end:
            self._draw()
        return self._knots.between(first, end)

    def forget_before(self, true_s: float) -> None:
        knot = math.floor(true_s / self.step_s) - 2
        while self._knots.end < knot:
            self._knots.forget_before(knot)
            self._draw()
        self._knots.forget_before(knot)

    def _draw(self) -> None:
        drawn = self._knots.end
        time_s = np.arange(drawn, drawn + _CHUNK_KNOTS, dtype=np.float64) * self.step_s
        self._knots.append(functools.reduce(np.add, (term(time_s) for term in self.terms)))

    def time_error_s(self, true_s: float) -> float:
        knot, fraction = divmod(max(true_s / self.step_s, self._knots.first), 1.0)
        before_s, after_s = self.knots(int(knot), int(knot) + 2).tolist()
        return before_s + (after_s - before_s) * fraction

    def reading_s(self, true_s: float) -> float:
        """What this clock shows at a true time."""
        return true_s + self.time_error_s(true_s)

    def true_s(self, reading_s: float) -> float:
        """The true time at which this clock shows `reading_s`."""
        true_s = reading_s
        for _ in range(20):
            true_s, previous_s = reading_s - self.time_error_s(true_s), true_s
            if abs(true_s - previous_s) < self.step_s / 4:
                break
        return true_s


class _TwoStateNoise:
    """White and random-walk frequency noise, with exactly the model's covariance at each knot."""

    def __init__(self, clock: ClockModel, step_s: float, random: np.random.Generator) -> None:
        noise = clock.process_noise(step_s)
        self._frequency_rms = math.sqrt(noise[1, 1])
        # A frequency step moves time by half of itself times the step; the rest is independent.
        self._time_rms_s = math.sqrt(noise[0, 0] - noise[0, 1] * step_s / 2)
        self._step_s = step_s
        self._random = random
        self._time_error_s = 0.0
        self._frequency = 0.0

    def __call__(self, time_s: Floats) -> Floats:
        frequency_steps, time_steps_s = self._random.standard_normal((2, len(time_s)))
        frequency_steps *= self._frequency_rms
        frequency = self._frequency + np.cumsum(frequency_steps)
        time_steps_s *= self._time_rms_s
        time_steps_s += (frequency - frequency_steps / 2) * self._step_s
        after_s = self._time_error_s + np.cumsum(time_steps_s)
        self._time_error_s, self._frequency = after_s[-1], frequency[-1]
        return after_s - time_steps_s
