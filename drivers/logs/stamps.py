"""Turning the columns of a time axis into seconds, and into UTC where they tell it."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.logs import calendars
from drivers.logs.log import Values
from drivers.logs.table import Column, Form, Table
from drivers.logs.time_columns import DAY_S, HOUR_S, MONTH_S, WEEK_S, YEAR_S, Axis, names_days_only
from drivers.units import counted

_UNIT_NAMES = {
    DAY_S: "days",
    3600: "hours",
    60: "minutes",
    1: "s",
    1e-3: "ms",
    1e-6: "µs",
    1e-9: "ns",
}
_WEEKS_BEFORE_ROLLOVER = 1024


@dataclass(frozen=True, eq=False)
class Stamps:
    """Each row's time from `start_s`, the first stamp, whose POSIX time is `epoch_utc_s`.

    A counter orders the rows but gives no period. `rounding_s` is the last printed decimal of a
    day number, which no period is a multiple of. A `wall_clock` is a computer's, not the
    instrument's. `notes` say how they were read, and `guesses` what had to be inferred.
    """

    time_s: Values
    start_s: float = 0.0
    epoch_utc_s: float | None = None
    counter: bool = False
    rounding_s: float = 0.0
    wall_clock: bool = False
    notes: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()


def to_stamps(
    table: Table, axis: Axis, values: list[Values], stated_period_s: float | None
) -> Stamps | None:
    """None if the columns hold no time at all."""
    values = [np.where(np.abs(cells) < 1e20, cells, np.nan) for cells in values]
    if not np.isfinite(np.sum(values, axis=0)).any():
        return None
    if len(values) > 1 and _runs_on_alone(values[-2], values[-1], axis):
        axis, values = Axis(axis.columns[-1:], axis.units_s[-1:]), values[-1:]
    first, notes = axis.columns[0], (f"Time comes from {axis}.",)
    if len(values) == 1 and first.form is Form.NUMBER:
        return _counted(first, values[0], axis.units_s[0], stated_period_s)
    time_s, is_posix = _summed(axis, values)
    if not np.isfinite(time_s).any() or (len(values) == 1 and names_days_only(first, values[0])):
        return None
    stamps = _from_first(time_s, is_posix and table.sure_of_dates, notes)
    if first.form is Form.CLOCK or axis.units_s[0] == HOUR_S:
        _undo_turns(stamps.time_s, DAY_S if np.nanmax(time_s) >= HOUR_S else HOUR_S, 0.1)
    if not axis.is_named:
        guess = f"The time was put together from {axis}. If that is wrong, give --time-column."
        stamps = replace(stamps, guesses=(guess,))
    return _in_one_zone(stamps, first) if is_posix and axis.units_s[0] != WEEK_S else stamps


def _from_first(time_s: Values, is_posix: bool, notes: tuple[str, ...]) -> Stamps:
    start_s = float(time_s[np.argmax(np.isfinite(time_s))])
    epoch_utc_s = start_s if is_posix and start_s > 0 else None
    return Stamps(time_s - start_s, start_s, epoch_utc_s, wall_clock=True, notes=notes)


def _runs_on_alone(coarse: Values, fine: Values, axis: Axis) -> bool:
    """Whether the last column is an elapsed time, which does not start again with each day."""
    if axis.columns[-1].form is not Form.NUMBER or len(axis.columns) > 2:
        return False
    turning = np.diff(fine)[np.diff(coarse) > 0]
    return len(turning) > 0 and bool((turning > 0).all() and not (np.diff(fine) < 0).any())


def _summed(axis: Axis, values: list[Values]) -> tuple[Values, bool]:
    """The seconds, and whether they count from 1970."""
    fields = dict(zip(axis.units_s, values, strict=True))
    first, leading_s, size = axis.columns[0], axis.units_s[0], float(np.nanmedian(values[0]))
    total, origin_s = np.zeros(len(values[0])), None
    if leading_s in (YEAR_S, MONTH_S):
        year = fields.get(YEAR_S, np.full(len(total), 2000.0))
        total = calendars.month_start_s(year, fields.get(MONTH_S, 1.0)) - DAY_S
        origin_s = 0.0 if leading_s == YEAR_S else None
    elif first.form is Form.DATE:
        origin_s = 0.0
    elif leading_s == WEEK_S and size >= _WEEKS_BEFORE_ROLLOVER:
        origin_s = calendars.GPS_ORIGIN_S
    elif leading_s is None:
        total, origin_s = calendars.packed_date_s(values[0]), 0.0
    elif moment_s := calendars.posix_s(size * leading_s, leading_s, first.name.lower()):
        origin_s = moment_s - size * leading_s
    for cells, unit_s in list(zip(values, axis.units_s, strict=True))[leading_s is None :]:
        if unit_s is None:
            clock_s = calendars.time_of_day_s(cells)
            is_packed = leading_s is None or np.nanmax(cells) > DAY_S + 1
            plain_s = calendars.packed_clock_s(cells) if is_packed else cells
            total = total + (plain_s if clock_s is None else clock_s)
        elif unit_s < MONTH_S:
            total = total + cells * unit_s
    return total + (origin_s or 0.0), origin_s is not None


def _in_one_zone(stamps: Stamps, column: Column) -> Stamps:
    known = np.isfinite(stamps.time_s)
    local_s = stamps.time_s[known] + stamps.start_s
    is_utc = any(word in column.name.lower() for word in ("utc", "mjd", "gmt"))
    if is_utc or not (changes := calendars.undo_daylight_saving(local_s)):
        return stamps
    stamps.time_s[known] = local_s - stamps.start_s
    guess = (
        f"The time stamps jump by an hour at {counted(changes, 'change')} of daylight saving, "
        "which was taken out. They are local times, so the dates in results are not UTC."
    )
    return replace(stamps, guesses=(*stamps.guesses, guess))


def _counted(
    column: Column, values: Values, unit_s: float | None, stated_period_s: float | None
) -> Stamps:
    """One column of plain numbers."""
    heading, known, guesses = column.heading, values[np.isfinite(values)], []
    if unit_s is None:
        if not heading.stamp and (heading.counter or known[:2].tolist() in ([0, 1], [1, 2])):
            return Stamps(values, counter=True, notes=(f"Rows are numbered by {column}.",))
        notes = (f"Time comes from {column}, whose digits spell the date or the time of day.",)
        if (moments_s := calendars.packed_moment_s(values)) is not None:
            return _in_one_zone(_from_first(moments_s, True, notes), column)
        if (clock_s := calendars.time_of_day_s(values)) is not None and np.ptp(known) > 200:
            _undo_turns(clock_s, DAY_S, 0.1)
            guess = f"The times in {column} were read as HHMMSS. If wrong, give --time-unit."
            return replace(_from_first(clock_s, False, notes), guesses=(guess,))
        unit_s, is_sure = _unstated_unit_s(known, stated_period_s, heading.words)
        name = {DAY_S: "days (MJD)", 1.0: "seconds"}.get(unit_s, _UNIT_NAMES[unit_s])
        may_be_days = unit_s == 1 and calendars.posix_s(known[0] * DAY_S, DAY_S, "")
        guesses = [
            f"The time stamps have no unit and were read as {name}. If that is wrong, so is every "
            f"tau: give --time-unit{' MJD' * bool(may_be_days)}, --time-column or --rate."
        ] * (not is_sure)
    time_s, start_s = (values - known[0]) * unit_s, float(known[0]) * unit_s
    for turn_s in (DAY_S, WEEK_S, 2.0**32 * unit_s):
        _undo_turns(time_s, turn_s, 0.001)
    epoch_utc_s = calendars.posix_s(start_s, unit_s, column.name.lower())
    return Stamps(
        time_s,
        start_s,
        epoch_utc_s,
        rounding_s=DAY_S * _last_decimal(known) if unit_s == DAY_S else 0.0,
        wall_clock=epoch_utc_s is not None,
        notes=(f"Time comes from {column}, in {_UNIT_NAMES.get(unit_s, f'{unit_s:g} s')}.",),
        guesses=tuple(guesses),
    )


def _undo_turns(time_s: Values, turn_s: float, slack: float) -> None:
    """Let a clock run on, in place, where it starts again after a day, a week or 32 bits."""
    known = np.isfinite(time_s)
    steps_s = np.diff(time_s[known])
    turns = (steps_s < -(1 - slack) * turn_s) & (steps_s >= -turn_s)
    if turns.any():
        time_s[known] += turn_s * np.append(0, np.cumsum(turns))


def _unstated_unit_s(
    stamps: Values, stated_period_s: float | None, words: str
) -> tuple[float, bool]:
    """Seconds, unless the stamps' size and spacing show another unit; and whether that is sure."""
    steps = np.abs(np.diff(stamps))
    usual = steps[steps <= 2.5 * np.median(steps[steps > 0])] if steps.any() else steps
    step, size = float(usual.mean()) if usual.any() else 1.0, float(np.median(stamps))
    for unit_s in _UNIT_NAMES:
        if stated_period_s and abs(step * unit_s / stated_period_s - 1) < 0.01:
            return unit_s, True
    for unit_s in (1e-3, 1e-6, 1e-9, 1.0):
        if calendars.UNIX_S[0] < size * unit_s < calendars.UNIX_S[1] and (unit_s == 1 or step >= 1):
            return unit_s, "unix" in words or "epoch" in words
    in_days = (
        any(low < size < high for low, high in calendars.DAY_NUMBERS)
        and step < 0.9
        and (_roundness(step * DAY_S) <= _roundness(step) or (step < 1e-3 and _roundness(step) > 2))
    )
    return DAY_S if in_days else 1.0, False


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
