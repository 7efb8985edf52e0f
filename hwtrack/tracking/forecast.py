"""What a tracker's error will be in the long run, and what that means for a beam and a null."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from calibration.arrays import Floats, require_positive
from calibration.noise.sampled import steady_variance_s2 as steady_variance_s2
from calibration.profile import Profile
from drivers.findings import Finding
from drivers.units import with_prefix

SHORTEST_PERIOD_S = 1e-6
LONGEST_PERIOD_S = 1e7
FEWEST_SWEEP_UPDATES = 10  # in half a record, for a forecast to be checked
LIKELY_SLIPS_PER_HOUR = 1.0


def calibrated_variance_s2(
    profile: Profile, update_period_s: float, ahead_s: ArrayLike | None = None
) -> Floats:
    """`steady_variance_s2` for a profile's best model, scaled to the errors that it really made."""
    return profile.best_model.variance_s2(update_period_s, ahead_s, profile.filter.averaging_s)


def reach_s(profile: Profile) -> float:
    """How far ahead the record behind a profile can check a forecast."""
    return profile.points * profile.period_s / (2 * FEWEST_SWEEP_UPDATES) or math.inf


def reach_findings(ahead_s: float, reach_s: float) -> list[Finding]:
    if ahead_s <= reach_s:
        return []
    message = (
        "The record behind the profile is too short to check forecasts more than "
        f"{with_prefix(reach_s, 's', 2)} ahead. Slower noise than it shows would make those "
        "too hopeful; characterize a longer one."
    )
    return [Finding("beyond-record", message)]


def slips_per_hour(error_variance_rad2: float, update_period_s: float) -> float:
    """A link slips when an observation lands over half a turn from its prediction."""
    if not error_variance_rad2:
        return 0.0
    return math.erfc(math.pi / math.sqrt(2 * error_variance_rad2)) * 3600 / update_period_s


def cycle_findings(
    error_variance_rad2: float, update_period_s: float, seen: bool = False
) -> list[Finding]:
    """For errors that were found with the whole cycles known from the points in between.

    `seen` says that some passed half a turn, however unlikely their variance makes that.
    """
    if slips_per_hour(error_variance_rad2, update_period_s) >= LIKELY_SLIPS_PER_HOUR:
        errors = f"errors of {math.degrees(math.sqrt(error_variance_rad2)):.0f}° RMS"
    elif seen:
        errors = "the errors after steps and bursts"
    else:
        return []
    message = (
        f"With updates every {with_prefix(update_period_s, 's', 3)}, {errors} reach half a turn: a "
        "tracker that saw only those points would lose count of whole cycles, and do worse than "
        "stated. Update more often."
    )
    return [Finding("cycles", message)]


def beam_gain(variance_rad2: ArrayLike, transmitters: int) -> Floats:
    """Mean power over that of incoherent transmission, for independent errors; ideally N."""
    _require_array(transmitters)
    return 1 + (transmitters - 1) * np.exp(-np.asarray(variance_rad2, dtype=np.float64))


def null_power(variance_rad2: ArrayLike) -> Floats:
    """Mean power in a null over that of incoherent transmission, for independent errors."""
    return -np.expm1(-np.asarray(variance_rad2, dtype=np.float64))


def variance_for_beam_loss_rad2(loss_db: float, transmitters: int) -> float:
    """The variance that costs `loss_db` of the ideal gain; infinite if incoherence costs less."""
    require_positive("The beam loss in dB", loss_db)
    _require_array(transmitters)
    coherent = transmitters * 10 ** (-loss_db / 10) - 1
    return math.log((transmitters - 1) / coherent) if coherent > 0 else math.inf


def variance_for_null_depth_rad2(depth_db: float) -> float:
    """The variance that leaves a null `depth_db` deep. Either sign means below incoherence."""
    require_positive("The null depth in dB", abs(depth_db))
    return -math.log1p(-(10 ** (-abs(depth_db) / 10)))


def longest_period_s(
    variance_at: Callable[[float], ArrayLike],
    allowed: float,
    shortest_s: float = SHORTEST_PERIOD_S,
    tolerance: float = 1e-6,
) -> float | None:
    """The longest update period up to which `variance_at(period_s)` stays within `allowed`.

    None if not even `shortest_s` is short enough, and infinite if no period is too long.
    """

    def meets(period_s: float) -> bool:
        return bool(np.asarray(variance_at(period_s)) <= allowed)

    if not meets(shortest_s):
        return None
    low_s = shortest_s
    while meets(2 * low_s):
        low_s *= 2
        if low_s > LONGEST_PERIOD_S:
            return math.inf
    high_s = 2 * low_s
    while high_s > low_s * (1 + tolerance):
        middle_s = math.sqrt(low_s * high_s)
        low_s, high_s = (middle_s, high_s) if meets(middle_s) else (low_s, middle_s)
    return low_s


def _require_array(transmitters: int) -> None:
    if transmitters < 1:
        raise ValueError(f"An array needs at least one transmitter, not {transmitters}.")
