"""A deviation or a phase-noise curve, as floors and masks compare them."""

from dataclasses import dataclass

import numpy as np

from calibration.arrays import Flags, Floats
from calibration.stability.deviation import Deviation
from calibration.stability.spectrum import PhaseNoise
from drivers.units import with_prefix

_END_TOLERANCE = 1.02


@dataclass(frozen=True, eq=False)
class Curve:
    """A deviation against tau (`unit` s), or a level in dB against offset (`unit` Hz)."""

    unit: str
    at: Floats
    value: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, result: Deviation | PhaseNoise) -> "Curve":
        if isinstance(result, Deviation):
            return cls("s", result.tau_s, result.value, result.low, result.high)
        levels = (result.level_dbc_hz, result.low_dbc_hz, result.high_dbc_hz)
        return cls("Hz", result.offset_hz, *levels)

    def covers(self, at: Floats) -> Flags:
        return (at * _END_TOLERANCE >= self.at[0]) & (at <= self.at[-1] * _END_TOLERANCE)

    def between(self, values: Floats, at: Floats) -> Floats:
        """One of this curve's columns at other places, along straight lines on its plot."""
        if self.unit == "Hz":
            return np.interp(np.log(at), np.log(self.at), values)
        logarithm = np.interp(np.log(at), np.log(self.at), np.log(np.maximum(values, 1e-300)))
        return np.exp(logarithm)

    def margin_db(self, limit: Floats, value: Floats) -> Floats:
        return limit - value if self.unit == "Hz" else 20 * np.log10(limit / value.clip(1e-150))

    def places(self, at: Floats) -> str:
        names = [with_prefix(place, self.unit, 3) for place in at.tolist()]
        if len(names) > 4:
            return f"{len(names)} points from {names[0]} to {names[-1]}"
        return ", ".join(names)
