"""The links' magnitudes, which clocks do not touch and which are tracked apart from phase."""

import numpy as np

from calibration.arrays import Flags, Floats


class Magnitudes:
    """A mean of each link's observations that forgets with `time_constant_s`; 1 before any."""

    def __init__(self, shape: tuple[int, int], time_constant_s: float) -> None:
        self.values = np.ones(shape)
        self._weights = np.zeros(shape)
        self._time_constant_s = time_constant_s
        self._time_s = -np.inf

    def add(self, time_s: float, observed: Floats) -> None:
        if np.any((observed < 0) | np.isinf(observed)):
            raise ValueError("magnitude must be zero or positive, or NaN for a missed link.")
        seen = ~np.isnan(observed)
        self._weights *= np.exp((self._time_s - time_s) / self._time_constant_s)
        self._weights += seen
        self._time_s = time_s
        self.values[seen] += (observed[seen] - self.values[seen]) / self._weights[seen]

    def restart(self, links: Flags) -> None:
        self._weights[links] = 0.0
