"""Dates and times of day, as seconds. A time with no zone counts as UTC.

The clock is taken out of a cell here, and dateutil reads what is left, once for each day.
"""

import math
import re
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from drivers.errors import InputError
from drivers.logs.log import Values

ORDERS = ("day", "month", "year")

_ZONE_NAMES: dict[float, str] = {
    0: "z utc gmt wet",
    1: "cet mez west bst",
    2: "cest mesz eet",
    3: "eest msk",
    5.5: "ist",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
    -4: "edt",
    -5: "est cdt",
    -6: "cst mdt",
    -7: "mst pdt",
    -8: "pst",
}
_ZONES_H = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
# How each month begins in English, and where they differ in German, French and Dutch.
_MONTHS = "jan|jän feb|fév mar|mär|mrz|maa|mrt apr|avr may|mai|mei jun|juin jul|juil aug|août sep"
_MONTHS += " oct|okt nov dec|dez|déc"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]{{0,6}}\.?"
_DAY = (
    r"\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/]\d\d?[-/](?:\d{4}|\d\d)|\d\d?\.\d\d?\.(?:\d{4}|\d\d)|"
    rf"\d\d?\.?[-/ ]?{_MONTH}[-/ ]?(?:\d{{4}}|\d\d(?!:))|{_MONTH} \d\d?,? \d{{4}}|"
    rf"\d{{4}}-{_MONTH}-\d\d?"
)
_ZONE = (
    rf"z| ?(?:{'|'.join(list(_ZONES_H)[1:])})(?:[-+]\d\d?(?::?\d\d)?)?|[-+]\d\d(?::?\d\d)?|"
    r" [-+](?:0\d|1[0-4]):?[03]0(?=\]|\s+\S|$)"
)
_STARRED = r"\d{6}\*\d{6}(?:\.\d+)?"  # YYMMDD*HHMMSS, as K+K's counters write it
_MINUTES_AND_SECONDS = r"\d\d:\d\d\.\d{1,9}"  # what Excel makes of a time with a fraction
CLOCK = (
    rf"(?:{_MINUTES_AND_SECONDS}|"
    rf"(?:\d{{1,4}} days?,? )?\d{{1,3}}:\d\d(?::\d\d(?:[.,:]\d{{1,12}})?)?(?: ?[ap]m)?(?:{_ZONE})?)"
)
# What marks off a date among spaces. Between other separators, any that dateutil reads will do.
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
    rf"(?:(?:{_DAY}|\d{{8}}(?=[t_-]))(?:(?:,? {{1,3}}|[t_:-]| t ){CLOCK}|"
    rf"(?:[t_-]| (?=\d\d[-.]\d\d[-.]))(?:\d\d[-_.hms]?){{3}}\d{{0,12}}z?)?|"
    rf"{_MONTH} {{1,2}}\d\d? {CLOCK}(?: (?:19|20)\d\d)?|{_STARRED})"
)

_CLOCK_PARTS = re.compile(
    r"(?<!\d)(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)? ?([ap]m)? ?([a-z]{1,5}\b)? ?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?"
)
_COLONS_LEFT_OUT = re.compile(r"(?<=.{8})[t_ -](\d\d)[-_.h]?(\d\d)[-_.m]?(\d\d)[-_.]?(\d*)[sz]?$")
_FIELD_SIGNS = str.maketrans("年月日", "-- ")
_DAYS_APART_S = 2.0**22
_NO_YEAR = 1904  # a leap year, and before any POSIX time


def parse_utc_s(text: str) -> float:
    """The POSIX time of a date that a user typed."""
    readings = {date_s(text.strip(), order) for order in ORDERS}
    times_s = {time_s for time_s in readings if time_s > 0}
    if len(times_s) != 1:
        raise InputError(f"'{text}' is not a clear date. Write it as 2026-03-01T02:00.")
    return times_s.pop()


def date_s(cell: str, first: str | None = None) -> float:
    """Seconds from 1970, or NaN. `first`, of ORDERS, settles dates such as 03/04/24."""
    if len(cell) > 9 and cell[4] == "-" and cell[13:14] in ":":
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except (ValueError, OverflowError):
            pass  # another spelling, or a leap second
    day, time_of_day_s = _day_and_clock(cell)
    midnights_s = (_midnight_s(day, order) for order in ([first] if first else ORDERS))
    return next((s for s in midnights_s if not math.isnan(s)), math.nan) + time_of_day_s


def clock_s(cell: str) -> float:
    """Seconds from midnight, or NaN."""
    if re.fullmatch(_MINUTES_AND_SECONDS, cell):
        cell = f"0:{cell}"
    if ":" not in cell or not re.fullmatch(CLOCK, cell, re.IGNORECASE | re.ASCII):
        return math.nan
    *days, clock = re.split(r" days?,? ", cell.lower())
    found = _CLOCK_PARTS.fullmatch(clock)
    return _seconds(found) + 86400 * sum(map(int, days)) if found else math.nan


def unknown_zone(cell: str) -> str | None:
    """The name of a date's time zone, if that could not be applied."""
    found = _CLOCK_PARTS.search(cell.lower())
    return (
        found[6].upper() if found and found[6] not in (None, *_ZONES_H) and not found[7] else None
    )


def order_is_open(cell: str) -> bool:
    """Whether a date is written so that the day, the month or the year may come first."""
    return bool(re.match(r"(?:[A-Za-z]+,? )?\d\d?(?:[-/]\d\d?[-/]|\.\d\d?\.\d\d(?!\d))", cell))


class OpenDates:
    """Reads dates whose order is open as stand-ins, which `settle` turns into seconds."""

    def __init__(self) -> None:
        self._days: dict[str, int] = {}

    def parse(self, cell: str) -> float:
        day, time_of_day_s = _day_and_clock(cell)
        if math.isnan(date_s(day)):
            return math.nan
        return _DAYS_APART_S * self._days.setdefault(day, len(self._days)) + time_of_day_s

    def settle(self, stand_ins: Values) -> list[tuple[str, Values]]:
        """The readings in which most dates exist, by their order; the closest together first."""
        day = np.rint(np.nan_to_num(stand_ins) / _DAYS_APART_S).astype(np.int64)
        readings: dict[bytes, tuple[int, float, int, Values]] = {}
        for index, order in enumerate(ORDERS):
            midnights_s = np.array([_midnight_s(text, order) for text in self._days] or [math.nan])
            time_s = stand_ins - _DAYS_APART_S * day + midnights_s[day]
            known = time_s[np.isfinite(time_s)]
            cost = (-len(known), round(float(np.abs(np.diff(known)).sum())))
            readings.setdefault(midnights_s.tobytes(), (*cost, index, time_s))
        ranked = sorted(readings.values(), key=lambda reading: reading[:3])
        return [(ORDERS[at], time_s) for lost, _, at, time_s in ranked if lost == ranked[0][0]]


def _day_and_clock(cell: str) -> tuple[str, float]:
    if ordinal := re.match(r"(\d{4})[-:/ ](\d{3})[T: ](?=\d\d:)", cell):  # the day of the year
        return f"{ordinal[1]}-01-01", 86400 * (int(ordinal[2]) - 1) + clock_s(cell[ordinal.end() :])
    if cell[6:7] == "*":
        cell = f"20{cell[:6]} {cell[7:]}"
    cell = cell.partition("[")[0].translate(_FIELD_SIGNS)  # Java adds the zone's name in brackets
    text = cell.lower() if ":" in cell else _COLONS_LEFT_OUT.sub(r" \1:\2:\3.\g<4>0", cell.lower())
    found = _CLOCK_PARTS.search(text)
    if not found:
        return text, 0.0
    day = re.sub(r"(?<![a-z])t ?$", "", text[: found.start()]).strip(" ,_:-")
    return f"{day} {text[found.end() :]}".strip(), _seconds(found)


def _seconds(clock: re.Match[str]) -> float:
    hour, minute, second, fraction, half, zone, sign, zone_hour, zone_minute = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    zone_s = int(f"{sign}1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0)) if sign else 0
    zone_s += round(3600 * _ZONES_H.get(zone, 0))
    return 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}") - zone_s


@lru_cache(maxsize=4096)
def _midnight_s(text: str, first: str) -> float:
    from dateutil import parser

    text = text.replace("_", "-")
    for names in _MONTHS.split():
        text = re.sub(rf"\.? ?(?<![a-z])(?:{names})[a-z]*\.?", f" {names[:3]} ", text)
    leading = re.search(r"\d+", text)
    if not leading or ":" in text:
        return math.nan
    if not order_is_open(text):
        first = "day" if len(leading[0]) < 3 and not re.search(r"[a-z]", text) else ""
    order = {"dayfirst": first == "day", "yearfirst": first == "year", "ignoretz": True}
    try:  # Two defaults show whether the text itself gives the month and the day.
        one, other = (parser.parse(text, default=datetime(_NO_YEAR, n, n), **order) for n in (1, 3))
    except (ValueError, OverflowError):
        return math.nan
    swapped = first and getattr(one, first) % 100 != int(leading[0])  # dateutil does that unasked
    return math.nan if one != other or swapped else one.replace(tzinfo=UTC).timestamp()
