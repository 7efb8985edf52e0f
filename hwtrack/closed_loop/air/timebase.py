"""A node's estimate of the array's time and carrier, which are the master's."""

from calibration.arrays import Floats

_LEAST_GAIN = 0.1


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
        self._corrections = 0

    def array_s(self, own_s: float) -> float:
        return self._array_s + (own_s - self._own_s) * self.pace

    def array_times_s(self, own_s: Floats) -> Floats:
        return self._array_s + (own_s - self._own_s) * self.pace

    def own_s(self, array_s: float) -> float:
        return self._own_s + (array_s - self._array_s) / self.pace

    def correct(self, own_s: float, array_s: float, high_hz: float) -> None:
        """Take a noisy pair of times, and how far the shifted carrier now is above the array's."""
        self._corrections += 1
        expected_s = self.array_s(own_s)
        gain = max(1 / self._corrections, _LEAST_GAIN)
        self._own_s, self._array_s = own_s, expected_s + gain * (array_s - expected_s)
        self.pace = 1 + (self.shift_hz - high_hz) / self._carrier_hz
