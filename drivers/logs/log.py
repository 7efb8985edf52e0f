"""What every log reader returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.reading.options import Kind

Values = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Log:
    """Evenly spaced readings, NaN where one is missing.

    By `kind` they are in s, rad (wrapped or not), cycles, Hz, or dimensionless. `notes` say how
    the file was read, and `warnings` what was wrong with it. Each index in `breaks` follows a
    restart of the logger, so that no difference may span it. `epoch_utc_s` is the POSIX time of
    the first reading, if the file tells it. Without `unit_stated`, the unit is that of `kind`
    only because nothing named another.
    """

    values: Values
    kind: Kind
    period_s: float
    carrier_hz: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    breaks: tuple[int, ...] = ()
    epoch_utc_s: float | None = None
    unit_stated: bool = True
