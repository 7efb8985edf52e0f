"""A plan, asked for with the words of `hwtrack plan`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from calibration.arrays import require_positive
from calibration.noise.model import NoiseModel
from hwtrack.analysis.planning.clocks import Clock, clock_source, datasheet_clock
from hwtrack.analysis.planning.forecasts import Target
from hwtrack.analysis.planning.request import Plan, Request, make_plan
from hwtrack.tracking.motion.model import MotionModel


def plan(
    clocks: Clock | Sequence[Clock] = (),
    *,
    adev: Mapping[float, float] | Sequence[str] = (),
    receiver_clocks: Clock | Sequence[Clock] = (),
    halve: bool = False,
    transmitters: int | Sequence[int] = (),
    receivers: int | Sequence[int] = (),
    carrier_hz: float | Sequence[float] = (),
    update_period_s: float | Sequence[float] = (),
    latency_s: float | Sequence[float] = (),
    r_rad2: float | None = None,
    cn0_dbhz: float | None = None,
    measuring_time_s: float | None = None,
    tracker: str | None = None,
    error_deg: float | None = None,
    beam_loss_db: float | None = None,
    null_depth_db: float | None = None,
    motion: MotionModel | None = None,
    accelerometer_rate_hz: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Plan:
    """Forecast an array's phase error, beam gain and null depth.

    Where several values are given, every combination is a case. With a target, the plan also has
    the longest update period that meets it.

    Args:
        clocks: The transmitters' clock, or one for each: a `Profile`, its file, a preset's name, or
            one oscillator's `ClockModel`. Default: from `adev`.
        adev: In place of `clocks`, a datasheet's Allan deviation by tau in seconds. Default: none.
        receiver_clocks: The same for the receivers. Default: like the first transmitter's.
        halve: Take a link's profile as two like oscillators. Default: False.
        transmitters: How many. Default: 10, or one for each clock.
        receivers: How many. Default: 1, or one for each of their clocks.
        carrier_hz: The array's carrier. Default: the clocks' own.
        update_period_s: The time between soundings. Default: a range that suits the clocks.
        latency_s: From an observation to its use. Default: 0.
        r_rad2: One measurement's variance. Default: the clocks' own.
        cn0_dbhz: In place of `r_rad2`, the carrier-to-noise density. Default: none.
        measuring_time_s: How long one measurement takes. Default: the clocks' own.
        tracker: "unified", "local" or "individual". Default: unified, or individual with `motion`.
        error_deg: Target: the largest RMS phase error of a link. Default: none.
        beam_loss_db: Target: the largest loss from the ideal beam. Default: none.
        null_depth_db: Target: the least depth of a null. Default: none.
        motion: How each transmitter moves along the line of sight. Default: at rest.
        accelerometer_rate_hz: How often each reads its accelerometer. Default: it has none.
        progress: Is told the share that is done. Default: none.
    """
    given = _several(clocks)
    if bool(given) == bool(adev):
        raise ValueError("Give the clocks in one way: as profiles or presets, or as --adev points.")
    if motion and tracker not in (None, "individual"):
        raise ValueError("The links of moving nodes are tracked alone. Leave out --tracker.")
    if accelerometer_rate_hz is not None and not motion:
        raise ValueError("accelerometer_rate_hz needs `motion`, which says how the nodes move.")
    points = (
        [f"{tau}={value}" for tau, value in adev.items()]
        if isinstance(adev, Mapping)
        else _several(adev)
    )
    positive = {
        "carrier_hz": carrier_hz,
        "update_period_s": update_period_s,
        "measuring_time_s": () if measuring_time_s is None else measuring_time_s,
    }
    for name, values in positive.items():
        for value in _several(values):
            require_positive(name, value)
    noise: NoiseModel | None = motion.equivalent_noise(accelerometer_rate_hz) if motion else None
    request = Request(
        transmitter_clocks=[clock_source(each, halve) for each in given]
        or [datasheet_clock(points)],
        receiver_clocks=[clock_source(each, halve) for each in _several(receiver_clocks)],
        transmitters=_several(transmitters),
        receivers=_several(receivers),
        carriers_hz=_several(carrier_hz),
        latencies_s=_several(latency_s),
        update_periods_s=_several(update_period_s),
        r_rad2=r_rad2,
        cn0_dbhz=cn0_dbhz,
        measuring_time_s=measuring_time_s,
        kind=tracker or ("individual" if motion else "unified"),
        target=Target(error_deg, beam_loss_db, null_depth_db),
        motion=noise,
        motion_assumption=_assumption(motion, accelerometer_rate_hz) if motion else "",
    )
    return make_plan(request, progress)


def _several(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        return values.ravel().tolist()
    return list(values) if isinstance(values, list | tuple | range) else [values]


def _assumption(motion: MotionModel, rate_hz: float | None) -> str:
    sensor = "no accelerometer"
    if rate_hz is not None:
        sensor = f"an accelerometer good to {motion.noise_m_s2:g} m/s² at {rate_hz:g} Hz"
    moves = f"jerk {motion.jerk_m2_s5:g} m²/s⁵, γ {motion.sensitivity_s2_m[0]:g} s²/m"
    return f"Each transmitter moves ({moves}), with {sensor}."
