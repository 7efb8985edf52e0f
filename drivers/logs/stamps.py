"""Turning a column of time stamps into seconds."""

from dataclasses import dataclass

import numpy as np

from drivers.logs.log import Values
from drivers.logs.table import Column, Form, Table

_DAY_S, _HOUR_S = 86400.0, 3600.0
_UNIX_S = (9e8, 4.2e9)  # 1998 to 2103
_DAY_NUMBERS = ((30_000, 80_000), (2.44e6, 2.48e6))  # MJD and spreadsheet dates; Julian dates
_UNIT_NAMES = {
    _DAY_S: "days",
    3600: "hours",
    60: "minutes",
    1: "s",
    1e-3: "ms",
    1e-6: "µs",
    1e-9: "ns",
}


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's time. A counter orders the rows but gives no period.

    `rounding_s` is the last printed decimal of a day number, which no period is a multiple of.
    """

    time_s: Values
    counter: bool = False
    rounding_s: float = 0.0


def to_stamps(
    table: Table, columns: list[Column], values: list[Values], stated_period_s: float | None
) -> Stamps:
    first, total = columns[0], np.sum(values, axis=0)
    total[~(np.abs(total) < 1e20)] = np.nan
    where = " and ".join(map(str, columns))
    known = total[np.isfinite(total)]
    if first.form is not Form.NUMBER or not len(known):
        table.notes.append(f"Time comes from {where}.")
        if first.form is Form.CLOCK:
            turn_s = _DAY_S if known.max(initial=0) >= _HOUR_S else _HOUR_S
            turns = np.cumsum(np.diff(known, prepend=known[:1]) < -0.9 * turn_s)
            total[np.isfinite(total)] += turn_s * turns
        return Stamps(total)
    counts_rows = first.heading.counter or known[:2].tolist() in ([0, 1], [1, 2])
    if counts_rows and not first.heading.stamp:
        table.notes.append(f"Rows are numbered by {where}.")
        return Stamps(total, counter=True)
    unit_s = first.heading.stamp_unit_s or _unstated_unit_s(table, known, stated_period_s)
    table.notes.append(f"Time comes from {where}, in {_UNIT_NAMES.get(unit_s, f'{unit_s:g} s')}.")
    rounding_s = _DAY_S * _last_decimal(known) if unit_s == _DAY_S else 0.0
    return Stamps((total - known[0]) * unit_s, rounding_s=rounding_s)


def _unstated_unit_s(table: Table, stamps: Values, stated_period_s: float | None) -> float:
    """Seconds, unless the stated period, or the stamps' size and spacing, show another unit."""
    steps = np.abs(np.diff(stamps))
    usual = steps[steps <= 2.5 * np.median(steps[steps > 0])] if steps.any() else steps
    step, size = float(usual.mean()) if usual.any() else 1.0, float(np.median(stamps))
    for unit_s in (1e-3, 1e-6, 1e-9, 1.0):
        if _UNIX_S[0] < size * unit_s < _UNIX_S[1] and (unit_s == 1 or step >= 1):
            return unit_s
    for unit_s in _UNIT_NAMES:
        if stated_period_s and abs(step * unit_s / stated_period_s - 1) < 0.01:
            return unit_s
    if not any(low < size < high for low, high in _DAY_NUMBERS):
        return 1.0
    in_days = step < 0.9 and (
        _roundness(step * _DAY_S) <= _roundness(step) or (step < 1e-3 and _roundness(step) > 2)
    )
    table.warnings.append(
        f"The time stamps have no unit and were read as {'days (MJD)' if in_days else 'seconds'}. "
        "If that is wrong, name the column 'MJD' or 'Time (s)', or give --rate."
    )
    return _DAY_S if in_days else 1.0


def _roundness(value: float) -> int:
    """The fewest significant digits that give `value` within 0.2 %."""
    return next(n for n in range(1, 5) if abs(float(f"{value:.{n}g}") - value) <= 2e-3 * value)


def _last_decimal(days: Values) -> float:
    """0 for whole days and other round fractions, which are exact."""
    for decimals in range(9):
        scaled = days[:1000] * 10.0**decimals
        if np.abs(scaled - np.rint(scaled)).max() < 1e-2 * 10.0 ** min(0, decimals - 6):
            return 10.0**-decimals if decimals > 2 else 0.0
    return 0.0
