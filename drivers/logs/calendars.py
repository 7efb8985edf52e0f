"""Calendars and clocks that are written as plain numbers, and the jumps of a local clock."""

from datetime import datetime, timedelta

import numpy as np

from drivers.logs.log import Values
from drivers.logs.time_columns import DAY_S, HOUR_S

UNIX_S = (9e8, 4.2e9)  # 1998 to 2103
DAY_NUMBERS = ((30_000, 80_000), (2.44e6, 2.48e6))  # MJD and spreadsheet dates; Julian dates
GPS_ORIGIN_S = 315_964_800 - 18  # with the leap seconds that have held since 2017

_LATEST_UNIX_S = 3e9  # larger counts are from 1900 or 1904, as NTP's and LabVIEW's are
_DAY_OF_1970 = {"mjd": 40_587, "spreadsheet": 25_569, "jd": 2_440_587.5}
_FIRST_LIKELY_MJD = 50_000  # 1995; in a spreadsheet, 2036
# One for each rule by which clocks are changed.
_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Santiago"),
    *("Asia/Jerusalem", "Africa/Cairo", "Australia/Sydney", "Pacific/Auckland"),
)
_MOST_JUMPS = 200


def month_start_s(year: Values, month: Values | float) -> Values:
    months = 12 * (np.where(year < 100, year + 2000, year) - 1970) + month - 1
    known = np.abs(months) < 1e4
    starts = np.where(known, months, 0).astype("datetime64[M]").astype("datetime64[s]")
    return np.where(known, starts.astype(np.int64), np.nan)


def packed_date_s(digits: Values) -> Values:
    """Of 20240131 or 240131; NaN where that is no date."""
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day == np.rint(day))
    valid &= ((year >= 1970) & (year <= 2100)) | ((year >= 10) & (year < 100))
    return np.where(valid, month_start_s(year, month) + DAY_S * (day - 1), np.nan)


def packed_clock_s(digits: Values) -> Values:
    """Of 235959.5; NaN where that is no time of day."""
    hour, minute, second = digits // 10_000, digits // 100 % 100, digits % 100
    valid = (hour >= 0) & (hour < 24) & (minute < 60) & (second < 61)
    return np.where(valid, HOUR_S * hour + 60 * minute + second, np.nan)


def packed_moment_s(digits: Values) -> Values | None:
    """Of 20240131235959, with or without its century, its seconds or its time; else None."""
    size = float(np.nanmedian(digits))
    for least, most, scale in (
        (1.97e16, 2.1e16, 1e-3),
        (1.97e13, 2.1e13, 1.0),
        (1.97e11, 2.1e11, 100.0),
        (2.1e11, 5e11, 1.0),
        (1.97e7, 2.1e7, 1e6),
    ):
        if least < size < most:
            day, clock = np.divmod(digits * scale, 1e6)
            time_s = packed_date_s(day) + packed_clock_s(clock)
            if np.isfinite(time_s).sum() >= 0.98 * np.isfinite(digits).sum() and _is_no_less_even(
                time_s, digits
            ):
                return time_s
    return None


def time_of_day_s(values: Values) -> Values | None:
    """The seconds, if the values are a time of day without its colons."""
    time_s = packed_clock_s(values)
    valid = np.isfinite(time_s).sum() >= 0.995 * np.isfinite(values).sum()
    return time_s if valid and not _is_no_less_even(values, time_s) else None


def _is_no_less_even(one: Values, other: Values) -> bool:
    def even_steps(series: Values) -> int:
        steps = np.diff(series[np.isfinite(series)])
        steps = steps[steps > 0]
        return int(np.sum(np.abs(steps / np.median(steps) - 1) < 0.5)) if len(steps) else 0

    return even_steps(one) >= even_steps(other)


def posix_s(stamp_s: float, unit_s: float, words: str) -> float | None:
    """The moment that a count of `unit_s` stands for, if its size shows where it counts from."""
    if "elapsed" in words or "uptime" in words:
        return None
    if unit_s != DAY_S:
        origin_s = GPS_ORIGIN_S if "gps" in words else 0
        return stamp_s + origin_s if UNIX_S[0] < stamp_s < _LATEST_UNIX_S else None
    day = stamp_s / DAY_S
    if not any(low < day < high for low, high in DAY_NUMBERS):
        return None
    is_mjd = "mjd" in words or day >= _FIRST_LIKELY_MJD
    return stamp_s - DAY_S * _DAY_OF_1970["jd" if day > 1e6 else "mjd" if is_mjd else "spreadsheet"]


def undo_daylight_saving(local_s: Values) -> int:
    """Take out, in place, each hour's jump at which clocks were changed. Returns their number."""
    steps_s = np.diff(local_s)
    typical_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    slack_s = min(2 * abs(typical_s) + 2, 600)
    jumps = np.flatnonzero(np.abs(np.abs(steps_s - typical_s) - HOUR_S) <= slack_s)[:_MOST_JUMPS]
    shifts_s = {
        at: shift_s
        for at in jumps.tolist()
        if _clocks_changed(
            local_s[at], local_s[at + 1], shift_s := np.sign(steps_s[at] - typical_s) * HOUR_S
        )
    }
    for at, shift_s in shifts_s.items():
        local_s[at + 1 :] -= shift_s
    return len(shifts_s)


def _clocks_changed(before_s: float, after_s: float, shift_s: float) -> bool:
    from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

    before, after = (datetime(1970, 1, 1) + timedelta(seconds=s) for s in (before_s, after_s))
    try:
        zones = [ZoneInfo(name) for name in _ZONES]
    except ZoneInfoNotFoundError:  # the hour is then reported as a gap or a restart
        return False
    elapsed_s = (
        after.replace(tzinfo=zone, fold=int(shift_s < 0)).timestamp()
        - before.replace(tzinfo=zone).timestamp()
        for zone in zones
    )
    return any(abs(after_s - before_s - shift_s - seconds) < 1 for seconds in elapsed_s)
