"""How often an array of such radios must be updated."""

import math
from dataclasses import dataclass

from calibration.profile import Profile
from hwtrack.tracking.forecast import (
    LONGEST_PERIOD_S,
    calibrated_variance_s2,
    longest_period_s,
    variance_for_beam_loss_rad2,
    variance_for_null_depth_rad2,
)

BEAM_LOSS_DB, NULL_DEPTH_DB = 1.0, 20.0


@dataclass(frozen=True)
class Advice:
    """The longest update periods for a beam loss of 1 dB and for a null of 20 dB.

    None means that not even an update at every point is enough, and infinity that any period is.
    """

    transmitters: int
    beam_period_s: float | None
    null_period_s: float | None

    def to_json(self) -> dict[str, float | None]:
        """JSON has no infinity, so a period with no limit is given as the longest one tried."""
        periods_s = {"beam_period_s": self.beam_period_s, "null_period_s": self.null_period_s}
        return {
            "transmitters": self.transmitters,
            "beam_loss_db": BEAM_LOSS_DB,
            "null_depth_db": NULL_DEPTH_DB,
            **{name: value and min(value, LONGEST_PERIOD_S) for name, value in periods_s.items()},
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
    )
