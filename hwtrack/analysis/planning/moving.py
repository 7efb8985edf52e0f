"""The errors of an array whose transmitters move, for `hwtrack plan`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from calibration.noise.model import NoiseModel
from hwtrack.analysis.planning.errors import Case, ClockErrors, Errors
from hwtrack.tracking.forecast import steady_variance_s2


@dataclass(frozen=True)
class MovingErrors:
    """Links are tracked alone, each with the equivalent noise of `motion` beside its clocks.

    A profile's calibration applies to the error at rest; motion adds to that.
    """

    at_rest: ClockErrors
    motion: NoiseModel

    def __call__(self, case: Case, update_period_s: float) -> Callable[[float], Errors]:
        still = self.at_rest(case, update_period_s)
        scale2 = (math.tau * case.carrier_hz) ** 2
        senders, listeners = self.at_rest.transmitters, self.at_rest.receivers
        links = [
            NoiseModel(clock) for clock in {t.clock + r.clock for t in senders for r in listeners}
        ]

        def errors(ahead_s: float) -> Errors:
            def variance_s2(noise: NoiseModel) -> float:
                return float(
                    steady_variance_s2(noise, case.r_rad2 / scale2, update_period_s, ahead_s)
                )

            added_rad2 = scale2 * max(
                variance_s2(link + self.motion) - variance_s2(link) for link in links
            )
            rest = still(ahead_s)
            return Errors(rest.link_rad2 + added_rad2, rest.harmful_rad2 + added_rad2)

        return errors
