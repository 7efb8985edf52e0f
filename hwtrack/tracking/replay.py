"""Tracking a whole series of evenly spaced phase points."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from calibration.arrays import Flags, Floats, as_series, require_positive
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.showing import Shown
from hwtrack.tracking.link_filter import LinkFilter, Noise


@dataclass(frozen=True, eq=False)
class Track(Shown):
    """What the tracker predicted for each point from the points before it.

    `predicted_rad` is unwrapped. `variance_rad2` is that of its error against the true phase, so
    add r for the error against the measured point. Until two points have set phase and
    frequency, it is π²/3: the phase could be anything.
    """

    predicted_rad: Floats
    variance_rad2: Floats
    locked: Flags


def track(
    phase_rad: ArrayLike,
    period_s: float,
    *,
    clock: ClockModel | NoiseModel,
    r_rad2: float,
    carrier_hz: float,
    filter: PhaseFilter = INSTANTS,
    robust: bool = False,
) -> Track:
    """Run the Kalman filter of a link over evenly spaced points, one step ahead.

    `Tracker` also takes uneven times, and calibrates its variance.

    Args:
        phase_rad: Wrapped or not, with NaN for gaps.
        period_s: The spacing of the points.
        clock: The link's noise: both oscillators together.
        r_rad2: The variance of one point's white phase noise.
        carrier_hz: The frequency whose phase it is.
        filter: The averaging behind each point. Default: they are instants.
        robust: Leave out outliers and follow steps. Default: False.
    """
    phase = as_series("phase_rad", phase_rad)
    require_positive("period_s", period_s)
    noise = Noise.in_radians(clock, r_rad2, carrier_hz, filter)
    out = LinkFilter(noise, wrapped=True, robust=robust).run(phase, period_s)
    return Track(out.predicted, out.variance, out.locked)
