"""Values that are not readings as they stand: placeholders, and wraps of a time interval."""

import numpy as np

from drivers.logs.log import Values
from drivers.logs.remarks import Remarks
from drivers.units import counted

_OVERLOAD = 9e37  # SCPI instruments print 9.9e37 for an overload and 9.91e37 for no reading
_MOST_EXAMINED = 10_000
# Loggers' fill values, and how many interquartile ranges from the readings each must lie.
_FILL_VALUES = {
    **dict.fromkeys((-999.0, -999.9, -999.99, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0), 10),
    **dict.fromkeys((0.0, -1.0), 10_000),
}
_NEAR_WRAP_S = 1e-3


def blank_placeholders(values: Values, remarks: Remarks, warnings: list[str]) -> None:
    """Turn whatever stands for "no reading" into NaN, in place."""
    blank = ~(np.abs(values) < _OVERLOAD)
    if remarks.stable32:  # its mark for a gap is 0, except at the ends of phase data
        inner = slice(1, -1) if remarks.topic == "time" else slice(None)
        blank[inner] |= values[inner] == 0
    stride = max(1, len(values) // _MOST_EXAMINED)
    sample = values[::stride][~blank[::stride]]
    if len(sample):
        low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75], method="nearest")
        least, most = np.fmin.reduce(values), np.fmax.reduce(values)
        spread = (high - low) or 0.1  # readings too coarse to vary say little about their range
        for fill, ranges in _FILL_VALUES.items():
            if least <= fill <= most and abs(fill - middle) > max(ranges * spread, abs(fill) / 2):
                blank |= values == fill
    if blank.any():
        first = int(np.argmax(blank))
        shown = "" if np.isnan(values[first]) else f" ({values[first]:g})"
        warnings.append(
            f"Counted {counted(int(blank.sum()), 'row')} with a placeholder or no number as "
            f"missing; the first is data row {first + 1}{shown}."
        )
        values[blank] = np.nan


def unwrap_seconds(time_s: Values, warnings: list[str]) -> None:
    """A counter reads 0.999999999 s when one pulse per second overtakes the other."""
    least, most = np.fmin.reduce(time_s), np.fmax.reduce(time_s)
    if not (least > -1 and most < 1 and abs(most - least - 1) < _NEAR_WRAP_S):
        return
    known = np.isfinite(time_s)
    steps_s = np.diff(time_s[known])
    wraps = np.rint(steps_s)
    if wraps.any() and np.abs(steps_s - wraps).max() < _NEAR_WRAP_S:
        time_s[known] -= np.append(0, np.cumsum(wraps))
        warnings.append(
            f"Undid {counted(int(np.count_nonzero(wraps)), 'wrap')} of the interval at 1 s."
        )
