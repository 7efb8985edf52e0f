"""How often an array of such radios must be updated."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.fitting.levels import clipped_level
from calibration.noise.best import ModelFit
from calibration.noise.fit import point_share
from calibration.profile import Profile
from calibration.record import PhaseRecord
from calibration.showing import Shown
from drivers.findings import Finding
from hwtrack.tracking.forecast import (
    LONGEST_PERIOD_S,
    calibrated_variance_s2,
    cycle_findings,
    longest_period_s,
    reach_findings,
    reach_s,
    variance_for_beam_loss_rad2,
    variance_for_null_depth_rad2,
)

BEAM_LOSS_DB, NULL_DEPTH_DB = 1.0, 20.0
# A beam forgives much: twice the variance costs it under 1 dB more, and a null 3 dB.
_BEAM_REACH = 4.0
_THERMAL_MARGIN = 1.25  # C/N0 is known to about 1 dB
_MOST_PAIRS = 100_000


@dataclass(frozen=True)
class Advice(Shown):
    """The longest update periods for a beam loss of 1 dB and for a null of 20 dB.

    None means that not even an update at every point is enough, and infinity that any period is.
    Each update is taken to measure the phase for `measuring_time_s`. The record can check periods
    up to `reach_s`. `scatter_rad2` is the part of the error that no update removes.
    """

    transmitters: int
    beam_period_s: float | None
    null_period_s: float | None
    measuring_time_s: float
    reach_s: float
    scatter_rad2: float

    def to_json(self) -> dict[str, float | None]:
        """JSON has no infinity, so a period with no limit is given as the longest one tried."""
        periods_s = {"beam_period_s": self.beam_period_s, "null_period_s": self.null_period_s}
        return {
            "transmitters": self.transmitters,
            "beam_loss_db": BEAM_LOSS_DB,
            "null_depth_db": NULL_DEPTH_DB,
            **{name: value and min(value, LONGEST_PERIOD_S) for name, value in periods_s.items()},
            "measuring_time_s": self.measuring_time_s,
            "reach_s": min(self.reach_s, LONGEST_PERIOD_S),
            "scatter_rad2": self.scatter_rad2,
        }


def advise(profile: Profile, carrier_hz: float, transmitters: int) -> Advice:
    def longest_s(allowed_rad2: float) -> float | None:
        allowed_s2 = allowed_rad2 / (math.tau * carrier_hz) ** 2
        return longest_period_s(
            lambda period_s: calibrated_variance_s2(profile, period_s), allowed_s2, profile.period_s
        )

    return Advice(
        transmitters,
        longest_s(variance_for_beam_loss_rad2(BEAM_LOSS_DB, transmitters)),
        longest_s(variance_for_null_depth_rad2(NULL_DEPTH_DB)),
        profile.measuring_time_s,
        reach_s(profile),
        profile.best_model.scatter_s2 * (math.tau * carrier_hz) ** 2,
    )


def advice_findings(
    advice: Advice, profile: Profile, carrier_hz: float, slipping_period_s: float
) -> list[Finding]:
    """Whether the record can vouch for the advised periods, and cycles be counted at them."""
    null_s, beam_s = advice.null_period_s or 0.0, advice.beam_period_s or 0.0
    findings = reach_findings(max(null_s, beam_s / _BEAM_REACH), advice.reach_s)
    for period_s in sorted({null_s, beam_s} - {0.0, math.inf}):
        error_s2 = float(calibrated_variance_s2(profile, period_s)) + profile.best_model.r_s2
        error_rad2 = error_s2 * (math.tau * carrier_hz) ** 2
        if lost := cycle_findings(error_rad2, period_s, seen=period_s >= slipping_period_s):
            return findings + lost
    return findings


def transmitted_scatter_s2(record: PhaseRecord, model: ModelFit) -> float:
    """The variance of the tone's own phase noise that is too fast for a tracker to follow.

    Part is averaged away inside each point. The rest is the points' white noise beyond the
    receiver's, which moves amplitude as much as phase. A log does not tell the two apart.
    """
    averaging_s = record.filter.averaging_s
    if not record.carrier_hz or record.origin.cn0_dbhz is None or not averaging_s:
        return 0.0
    scale2, share = record.radians_per_second**2, point_share(record.period_s, record.filter)
    inside_s2 = (record.fast_phase_rad2 or 0.0) / scale2 - model.q1_s.value * averaging_s / 6
    thermal_rad2 = share / (2 * 10 ** (record.origin.cn0_dbhz / 10) * averaging_s)
    if record.amplitude is not None:
        thermal_rad2 = max(thermal_rad2, _relative_variance(record.amplitude))
    # A weak tone's phase scatters more than in proportion.
    is_more = share * model.r_s2.low * scale2 > thermal_rad2 * (_THERMAL_MARGIN + 2 * thermal_rad2)
    between_s2 = share * model.r_s2.value - thermal_rad2 / scale2 if is_more else 0.0
    return max(inside_s2, 0.0) + between_s2


def _relative_variance(amplitude: NDArray[np.float32]) -> float:
    """Of its white part, from pairs of neighbours."""
    step = 1 + len(amplitude) // _MOST_PAIRS
    pairs = np.stack([amplitude[:-1:step], amplitude[1::step]], dtype=float)
    pairs[~(np.isfinite(pairs) & (pairs > 0))] = np.nan
    return clipped_level(np.log(pairs[1] / pairs[0]) ** 2) / 2
