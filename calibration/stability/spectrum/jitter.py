"""Phase noise integrated over a band."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.stability.spectrum.results import PhaseNoise

_TELLING_SHARE = 0.1


@dataclass(frozen=True)
class Jitter:
    """RMS values from `low_hz` to `high_hz`, of both sidebands, spurs included.

    `integrated_dbc` is the power in one sideband, and `noise_rad` the phase without the spurs.
    `time_s` needs the carrier. With `upper_bound`, a tenth or more comes from levels that are.
    """

    low_hz: float
    high_hz: float
    phase_rad: float
    noise_rad: float
    time_s: float | None
    residual_fm_hz: float
    integrated_dbc: float
    upper_bound: bool


def integrate(
    noise: PhaseNoise, low_hz: float, high_hz: float, carrier_hz: float | None
) -> Jitter | None:
    """Over as much of the band as the curve covers, short of a spoiled end; None if nothing."""
    sound = np.flatnonzero(~noise.spoiled)
    if not len(sound):
        return None
    low_hz = max(low_hz, float(noise.edges_hz[sound[0]]))
    high_hz = min(high_hz, float(noise.edges_hz[sound[-1] + 1]))
    if low_hz >= high_hz:
        return None
    edges_hz = noise.edges_hz.clip(low_hz, high_hz)
    powers = 10 ** (noise.level_dbc_hz / 10) * np.diff(edges_hz)
    spurs = [spur for spur in noise.spurs if low_hz <= spur.offset_hz <= high_hz]
    spur_powers = np.array([10 ** (spur.level_dbc / 10) for spur in spurs])
    power = float(powers.sum() + spur_powers.sum())
    squared_hz2 = powers @ (edges_hz[:-1] * edges_hz[1:])
    squared_hz2 += spur_powers @ [spur.offset_hz**2 for spur in spurs]
    phase_rad = math.sqrt(2 * power)
    return Jitter(
        low_hz=low_hz,
        high_hz=high_hz,
        phase_rad=phase_rad,
        noise_rad=math.sqrt(2 * powers.sum()),
        time_s=phase_rad / (math.tau * carrier_hz) if carrier_hz else None,
        residual_fm_hz=math.sqrt(2 * squared_hz2),
        integrated_dbc=10 * math.log10(power),
        upper_bound=bool(powers[noise.upper_bound].sum() > _TELLING_SHARE * power),
    )
