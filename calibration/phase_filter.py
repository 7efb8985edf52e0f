"""The filter behind each point of a phase record."""

from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats, require_non_negative

_EDGE_KAISER_BETA = 12.0
# Beyond this many cycles per edge length, the edge rejects an interfering line by 90 dB.
EDGE_STOPBAND_CYCLES = 4.0
_STEPS = 1024


@dataclass(frozen=True)
class PhaseFilter:
    """The averaging behind each point: symmetric, with the point stamped at its centre.

    Args:
        averaging_s: The length of the mean. Default: 0, for instants, as in a counter's log.
        edge_s: The time over which both edges soften, at most `averaging_s`. Default: 0.
    """

    averaging_s: float = 0.0
    edge_s: float = 0.0

    def __post_init__(self) -> None:
        require_non_negative("averaging_s", self.averaging_s)
        require_non_negative("edge_s", self.edge_s)

    @property
    def delay_s(self) -> float:
        """From the instant that a point describes to the last sample that it needs."""
        return (self.averaging_s + self.edge_s) / 2

    @property
    def noise_bandwidth_hz(self) -> float | None:
        """One-sided, the f_h of the formulas for deviations: 1/(2·T) for a plain mean over T."""
        if not self.averaging_s:
            return None
        step_s = self.averaging_s / _STEPS
        taps = self.taps(step_s)
        return float(taps @ taps) / (2 * step_s)

    def taps(self, step_s: float) -> Floats:
        """The weights at a spacing of `step_s`, summing to 1: a boxcar convolved with a Kaiser."""
        width = max(1, round(self.averaging_s / step_s))
        rise = np.cumsum(np.kaiser(round(self.edge_s / step_s) + 1, _EDGE_KAISER_BETA))
        taps = np.concatenate([rise / rise[-1], np.ones(width - 1)])
        taps[width:] -= taps[: len(taps) - width].copy()
        return taps / width


INSTANTS = PhaseFilter()
