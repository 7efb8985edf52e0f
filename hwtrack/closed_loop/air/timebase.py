"""A node's estimate of the array's time and carrier, which are the master's."""

import cmath
import math

from calibration.arrays import Floats

# The carrier's phase holds the time between readings, so they can be averaged for long.
_MEMORY_READINGS = 100


class TimeBase:
    """Relates a node's own time, which is its sample index over its rate, to array time.

    One oscillator drives both a radio's carrier and its sampling, so the frequency of the one
    gives the pace of the other. `shift_hz` is where the array's carrier lay in this node's
    baseband when it joined; it stays fixed, so that the node's phase stays continuous.
    `pace` is array seconds for each of its own.
    """

    def __init__(self, carrier_hz: float, own_s: float, array_s: float, shift_hz: float) -> None:
        self.shift_hz = shift_hz
        self._carrier_hz = carrier_hz
        self._own_s, self._array_s = own_s, array_s
        self.pace = 1 + shift_hz / carrier_hz
        self.forget_readings()

    def array_s(self, own_s: float) -> float:
        return self._array_s + (own_s - self._own_s) * self.pace

    def array_times_s(self, own_s: Floats) -> Floats:
        return self._array_s + (own_s - self._own_s) * self.pace

    def own_s(self, array_s: float) -> float:
        return self._own_s + (array_s - self._array_s) / self.pace

    def index_at(self, array_s: float, rate_hz: float) -> int:
        """That of the node's first sample from this instant on."""
        return math.ceil(self.own_s(array_s) * rate_hz)

    def forget_readings(self) -> None:
        self._weight = self._coarse_s = 0.0
        self._fine = 0j

    def correct(
        self,
        own_s: float,
        array_s: float,
        high_hz: float,
        weight: float = 1.0,
        fine: tuple[float, float] | None = None,
    ) -> None:
        """Take a noisy pair of times, and how far the shifted carrier now is above the array's.

        `fine` is a sharper reading of `array_s`, and the period at which that one repeats.
        """
        expected_s, kept = self.array_s(own_s), 1 - 1 / _MEMORY_READINGS
        self._weight = kept * self._weight + weight
        self._coarse_s += (array_s - expected_s - self._coarse_s) * weight / self._weight
        step_s = 0.0 if self._fine else self._coarse_s
        if fine:
            fine_s, period_s = fine
            turns = (fine_s - expected_s) / period_s
            self._fine = kept * self._fine + cmath.rect(weight, math.tau * turns)
            step_s = cmath.phase(self._fine) / math.tau * period_s
            step_s += period_s * round((self._coarse_s - step_s) / period_s)
            self._fine = abs(self._fine)
        self._coarse_s -= step_s
        self._own_s, self._array_s = own_s, expected_s + step_s
        self.pace = 1 + (self.shift_hz - high_hz) / self._carrier_hz
