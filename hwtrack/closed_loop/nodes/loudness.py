"""How loud a transmitter sounds. Nulls do not cover soundings, so no louder than they need."""

import math

import numpy as np

from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.forecast.steady import SoundingTrade
from hwtrack.closed_loop.messages import Loudness, Sounded

_LEAST_PULSES, _MEMORY_PULSES = 4, 20
_WORTH_A_CHANGE = 10 ** (2 / 20)


class LoudnessControl:
    """It starts as loud as the payload, which measures the amplifier and the links quickly.

    A change is announced so early that a receiver which misses it has given the transmitter up.
    """

    def __init__(self, config: ArrayConfig) -> None:
        self._config = config
        self._trade = None if config.sounding.amplitude else SoundingTrade(config)
        self._notice_frames = math.ceil(config.patience_s / config.frame.period_s) + 1
        self.restart()

    def restart(self) -> None:
        config = self._config
        first = config.sounding.amplitude or config.amplitude
        if config.predistortion:
            first = max(first, config.amplitude)
        self.loudness = Loudness(first, first, -1)
        self._log_snr: dict[str, tuple[float, int]] = {}  # at an amplitude of 1, and its count

    def hear(self, receiver: str, frame: int, pulse: Sounded) -> None:
        mean, count = self._log_snr.get(receiver, (0.0, 0))
        count = min(count + 1, _MEMORY_PULSES)
        snr = (pulse.snr or 1 / (2 * pulse.r_rad2)) / self.loudness.at(frame) ** 2
        self._log_snr[receiver] = mean + (math.log(snr) - mean) / count, count

    def plan(self, frame: int) -> None:
        """Consider a change, as `frame` is about to be sent."""
        present, config = self.loudness.after, self._config
        if self.loudness.frame >= 0 and frame < self.loudness.frame + self._notice_frames:
            return
        means, counts = np.reshape([*self._log_snr.values()], (-1, 2)).T
        if counts.max(initial=0) < _LEAST_PULSES:
            return
        wanted = config.sounding.amplitude or config.amplitude
        if self._trade:
            wanted = self._trade.amplitude(math.exp(means.min()))
        tolerance = _WORTH_A_CHANGE if self._trade else 1.0
        if not present / tolerance <= wanted <= present * tolerance:
            self.loudness = Loudness(present, wanted, frame + self._notice_frames)
