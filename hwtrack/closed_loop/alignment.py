"""How well the transmitters keep to the master's time, as the master measures it."""

import cmath
import math

import numpy as np

from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.messages import Soundings

_SOUNDINGS_AVERAGED = 20


class AlignmentMeter:
    """Averaging takes out most of the soundings' noise. What is left makes this an upper bound."""

    def __init__(self, config: ArrayConfig) -> None:
        self._side_hz = config.frame.side_hz
        self._sums = np.zeros((3, len(config.transmitters)), complex)  # weight, late, side turn
        self._soundings = 0
        self._squares_s2, self._count = 0.0, 0

    def add(self, soundings: Soundings) -> None:
        for column, link in enumerate(soundings.links):
            if pulse := link.pulse:
                weight = 1 / pulse.r_rad2
                turn = cmath.rect(weight * bool(pulse.sides), cmath.phase(pulse.side_turn))
                self._sums[:, column] += weight, weight * pulse.late_s, turn
        self._soundings += 1
        if self._soundings % _SOUNDINGS_AVERAGED == 0:
            late_s = self._late_s()
            self._squares_s2 += sum(each**2 for each in late_s)
            self._count += len(late_s)
            self._sums[:] = 0

    @property
    def rms_s(self) -> float | None:
        if self._count:
            return math.sqrt(self._squares_s2 / self._count)
        late_s = self._late_s()
        return math.sqrt(np.mean(np.square(late_s))) if late_s else None

    def _late_s(self) -> list[float]:
        weight, late, turn = self._sums[:, self._sums[0] != 0]
        late_s = late.real / weight.real
        if self._side_hz:
            period_s = 1 / (2 * self._side_hz)
            fine_s = np.angle(turn) / math.tau * period_s
            fine_s += period_s * np.round((late_s - fine_s) / period_s)
            late_s = np.where(turn != 0, fine_s, late_s)
        return late_s.tolist()
