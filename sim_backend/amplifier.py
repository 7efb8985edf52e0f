"""A transmitter's power amplifier, which has no memory."""

from typing import Annotated

import msgspec
import numpy as np

from drivers.settings import Settings
from sim_backend.faults.mixer import turned
from sim_backend.numerics import Samples


class Amplifier(Settings, frozen=True, kw_only=True):
    """At an input of `level_dbfs`, gain is down by `compression_db` and phase is turned.

    With p the power over that level, the gain is 1/√(1 + k·p), which is Rapp's softest curve, and
    the turn is `am_to_pm_deg`·p.
    """

    compression_db: Annotated[float, msgspec.Meta(ge=0, le=20)] = 0.0
    am_to_pm_deg: Annotated[float, msgspec.Meta(ge=-90, le=90)] = 0.0
    level_dbfs: Annotated[float, msgspec.Meta(ge=-100, le=100)] = -12.0

    def amplified(self, envelope: Samples) -> Samples:
        power = (envelope.real**2 + envelope.imag**2) * np.float32(10 ** (-self.level_dbfs / 10))
        loss = np.sqrt(1 + (10 ** (self.compression_db / 10) - 1) * power)
        squeezed = (envelope / loss).astype(np.complex64)
        return turned(squeezed, self.am_to_pm_deg / 360 * power.astype(np.float64))
