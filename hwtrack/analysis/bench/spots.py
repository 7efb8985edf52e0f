"""A curve's values at round taus and offsets, as a datasheet lists them."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.arrays import Floats
from calibration.stability.spectrum import PhaseNoise
from hwtrack.analysis.bench.curve import Curve

_DECADES_HZ = 10.0 ** np.arange(-4, 8)


@dataclass(frozen=True)
class SpotValue:
    """A curve's value at a round tau or offset, with its 68.3 % bounds."""

    at: float
    value: float
    low: float
    high: float
    upper_bound: bool = False


def decade_levels(noise: PhaseNoise) -> list[SpotValue]:
    """L(f) at each power of ten that the curve covers unspoiled."""
    sound = np.interp(_DECADES_HZ, noise.offset_hz, noise.spoiled) == 0
    return spot_values(Curve.of(noise), _DECADES_HZ[sound])


def spot_values(curve: Curve, at: Floats) -> list[SpotValue]:
    at = at[curve.covers(at)]
    columns = (curve.between(column, at) for column in (curve.value, curve.low, curve.high))
    return [
        SpotValue(place, value, low, high, curve.unit == "Hz" and math.isnan(low))
        for place, value, low, high in np.array([at, *columns]).T.tolist()
    ]
