"""When faults happen. Each is a function of time alone, so none depends on block size."""

from collections.abc import Sequence

import numpy as np

from calibration.arrays import Floats
from sim_backend.faults.settings import NoiseChange


class RandomSteps:
    """A level that starts at zero, and moves by ±1 at Poisson times, staying within ±`reach`."""

    def __init__(self, interval_s: float, random: np.random.Generator, reach: int = 1) -> None:
        self._interval_s, self._random, self._reach = interval_s, random, reach
        self._start_s, self._levels, self._areas_s = np.zeros((3, 1))
        self._walk = 0

    def times_s(self, until_s: float) -> Floats:
        """Those of the steps up to `until_s`."""
        self._draw_beyond(until_s)
        return self._start_s[1 : np.searchsorted(self._start_s, until_s, "right")]

    def level(self, time_s: Floats) -> Floats:
        stretch = self._stretch(time_s)
        return self._levels[stretch]

    def integral_s(self, time_s: Floats) -> Floats:
        """Of the level, from time zero."""
        stretch = self._stretch(time_s)
        return self._areas_s[stretch] + self._levels[stretch] * (time_s - self._start_s[stretch])

    def _stretch(self, time_s: Floats) -> np.ndarray:
        self._draw_beyond(time_s[-1])
        return np.searchsorted(self._start_s[1:], time_s, "right")

    def _draw_beyond(self, time_s: float) -> None:
        while self._start_s[-1] <= time_s:
            count, reach = 64 + len(self._start_s), self._reach
            waits_s = self._random.exponential(self._interval_s, count)
            walk = self._walk + np.cumsum(self._random.choice([-1, 1], count))
            self._walk = walk[-1]
            folded = reach - abs((walk + reach) % (4 * reach) - 2 * reach)
            self._levels = np.append(self._levels, folded)
            areas_s = np.cumsum(self._levels[-count - 1 : -1] * waits_s)
            self._areas_s = np.append(self._areas_s, self._areas_s[-1] + areas_s)
            self._start_s = np.append(self._start_s, self._start_s[-1] + np.cumsum(waits_s))


def noise_scale(changes: Sequence[NoiseChange], time_s: Floats) -> np.ndarray:
    """What multiplies a noise's amplitude at each time. Changes that overlap multiply."""
    scale = np.ones(len(time_s), np.float32)
    for change in changes:
        first, end = np.searchsorted(time_s, [change.start_s, change.end_s or np.inf])
        scale[first:end] *= np.float32(change.factor**0.5)
    return scale
