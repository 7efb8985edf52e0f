"""A record as one column of numbers, which Stable32 and allantools read."""

from pathlib import Path
from typing import Literal

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.differences import lagged_differences
from drivers.atomic import atomic_file

Quantity = Literal["phase", "frequency"]
GapMark = Literal["nan", "zero"]
# Under Stable32's header a zero marks a gap, and this stands for a true zero.
_NOT_A_GAP = 1e-99
_ROWS_AT_ONCE = 1 << 16


def export_record(
    record: PhaseRecord, path: Path, quantity: Quantity = "phase", gaps: GapMark = "nan"
) -> tuple[int, int]:
    """Write time error in s, or fractional frequency. Return the number of rows, and of gaps.

    The header is Stable32's, as comments.
    """
    values = record.time_error_s
    if quantity == "frequency":
        values = lagged_differences(values, record.breaks, 1, 1) / record.period_s
    elif len(record.breaks):
        raise ValueError(
            "The record's phase restarts at a break, which one column of phase cannot show. "
            "Use --quantity frequency, or choose an unbroken span with --start and --stop."
        )
    absent = np.isnan(values)
    values = np.where(values == 0, _NOT_A_GAP, values)
    if gaps == "zero":
        values[absent] = 0.0
    header = {
        "Type": "Phase" if quantity == "phase" else "Freq",
        "Points": len(values),
        "Tau": f"{record.period_s:.15e}",
    }
    with atomic_file(path) as file:
        file.write("".join(f"# {key}: {value}\r\n" for key, value in header.items()).encode())
        file.write(b"# Header End\r\n")
        for start in range(0, len(values), _ROWS_AT_ONCE):
            rows = values[start : start + _ROWS_AT_ONCE].tolist()
            file.write("".join(f"{value:.16e}\r\n" for value in rows).encode())
    return len(values), int(absent.sum())
