"""An oscillator's faults, as time error in seconds at true times."""

import numpy as np

from calibration.arrays import Floats
from sim_backend.faults.settings import TemperatureCycle, WarmUpFault


def warm_up_s(warm_up: WarmUpFault, time_s: Floats) -> Floats:
    tau_s = warm_up.time_constant_s
    return -1e-6 * warm_up.offset_ppm * tau_s * np.expm1(-time_s / tau_s)


def temperature_cycle_s(cycle: TemperatureCycle, start_cycles: float, time_s: Floats) -> Floats:
    area = _triangle_area(time_s / cycle.period_s + start_cycles) - _triangle_area(start_cycles)
    return 1e-6 * cycle.ppm_per_k * cycle.swing_k * cycle.period_s * area


def _triangle_area(cycles: Floats | float) -> Floats:
    """The integral of a triangle wave that is +1/2 at whole cycles and -1/2 between them."""
    from_peak = cycles - np.rint(cycles)
    return from_peak * (0.5 - abs(from_peak))
