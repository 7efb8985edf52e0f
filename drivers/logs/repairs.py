"""Values that are not readings as they stand: placeholders, and wraps of a time interval."""

import numpy as np

from drivers.findings import Finding
from drivers.logs.log import Values
from drivers.logs.text.remarks import Remarks
from drivers.units import counted, with_prefix

_OVERLOAD = 9e37  # SCPI instruments print 9.9e37 for an overload and 9.91e37 for no reading
_MOST_EXAMINED = 10_000
# Loggers' fill values, and how many interquartile ranges from the readings each must lie.
_FILL_VALUES = {
    **dict.fromkeys((-999.0, -999.9, -999.99, -9999.0, -99999.0, 9999.0, 99999.0, 999999.0), 10),
    **dict.fromkeys((0.0, -1.0), 10_000),
}
_STEADY, _WILD = 1e-3, 0.1  # shares of the frequency


def blank_placeholders(
    values: Values, remarks: Remarks, warnings: list[str], zero_may_be_real: bool = False
) -> None:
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
            if zero_may_be_real and abs(fill) <= 1:
                continue
            if least <= fill <= most and abs(fill - middle) > max(ranges * spread, abs(fill) / 2):
                blank |= values == fill
    if blank.any():
        first = int(np.argmax(blank))
        shown = "" if np.isnan(values[first]) else f" ({values[first]:g})"
        message = (
            f"Counted {counted(int(blank.sum()), 'row')} with a placeholder or no number as "
            f"missing; the first is data row {first + 1}{shown}."
        )
        warnings.append(Finding("gaps", message))
        values[blank] = np.nan


def blank_wild_frequencies(frequency_hz: Values, warnings: list[str]) -> None:
    """A stale or miscounted reading would move the nominal, and cost the summed phase digits."""
    sample = frequency_hz[:: max(1, len(frequency_hz) // _MOST_EXAMINED)]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 5:
        return
    low, middle, high = np.quantile(sample, [0.25, 0.5, 0.75], method="nearest")
    wild = np.abs(frequency_hz - middle) > _WILD * middle
    if middle > 1e3 and high - low < _STEADY * middle and wild.any():
        first = with_prefix(frequency_hz[np.argmax(wild)], "Hz", 7)
        message = (
            f"Counted {counted(int(wild.sum()), 'reading')} far from the others' "
            f"{with_prefix(middle, 'Hz', 7)} as missing; the first is {first}."
        )
        warnings.append(Finding("steps", message))
        frequency_hz[wild] = np.nan


def unwrap_interval(
    time_s: Values, breaks: tuple[int, ...], carrier_hz: float | None, warnings: list[str]
) -> None:
    """A counter's interval wraps when one edge overtakes the other: at 1 s, or at one cycle."""
    span_s = np.fmax.reduce(time_s) - np.fmin.reduce(time_s)
    for turn_s, slack in ((1.0, 1e-3), (1 / carrier_hz if carrier_hz else np.inf, 0.2)):
        if not 1 - 2 * slack < span_s / turn_s < 1 + 2 * slack:
            continue
        at = np.flatnonzero(np.isfinite(time_s))
        steps, apart = np.diff(time_s[at]) / turn_s, np.diff(at)
        slope = np.median((steps - np.rint(steps))[apart == apart.min()]) / apart.min()
        wraps = np.rint(steps - slope * apart)
        misfits = np.abs(steps - slope * apart - wraps)
        wraps[np.isin(at[1:], breaks)] = 0
        # A step of the phase itself would not be as near to a whole turn as the noise allows.
        bound = min(slack, 0.01 + 8 * np.median(misfits))
        if (
            wraps.any()
            and np.median(misfits[wraps != 0]) < bound
            and np.median(misfits) < slack / 2
        ):
            time_s[at] -= turn_s * np.append(0, np.cumsum(wraps))
            count = counted(int(np.count_nonzero(wraps)), "wrap")
            message = f"Undid {count} of the interval at {with_prefix(turn_s, 's')}."
            warnings.append(Finding("guessed", message))
            return
