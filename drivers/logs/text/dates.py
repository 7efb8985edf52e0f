"""Dates and times of day, as seconds. A time with no zone counts as UTC."""

import math
import re
from datetime import UTC, date, datetime
from functools import lru_cache

from drivers.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/](?:\d{4}|\d\d)|\d\d?\.\d\d?\.(?:\d{4}|\d\d)|"
    rf"\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d(?!:))|{_MONTH} \d\d?,? \d{{4}}"
)
_ZONE = r"z| ?utc| ?gmt|[-+]\d\d(?::?\d\d)?| [-+](?:0\d|1[0-4]):?[03]0(?=\]|\s+\S|$)"
_MINUTES_AND_SECONDS = r"\d\d:\d\d\.\d{1,9}"  # what Excel makes of a time with a fraction
CLOCK = (
    rf"(?:{_MINUTES_AND_SECONDS}|"
    rf"\d{{1,3}}:\d\d(?::\d\d(?:[.,]\d{{1,12}})?)?(?: ?[ap]m)?(?:{_ZONE})?)"
)
DATE = rf"(?:{_DAY})(?:(?:,? {{1,3}}|[t_]| t ){CLOCK})?|\d{{8}}t\d{{6}}(?:\.\d{{1,12}})?z?"

_CLOCK = re.compile(CLOCK, re.IGNORECASE | re.ASCII)
_DAY_THEN_CLOCK = re.compile(rf"({_DAY})(?:[ ,t_]+(.*))?")
_CLOCK_PARTS = re.compile(
    r"(\d+):(\d\d)(?::([\d.,]+))? ?([ap]m)? ?(?:z|utc|gmt|([-+])(\d\d):?(\d\d)?)?"
)
_EPOCH = date(1970, 1, 1).toordinal()


def parse_utc_s(text: str) -> float:
    """The POSIX time of a date that a user typed."""
    time_s = date_s(text.strip(), True)
    if time_s != date_s(text.strip(), False):
        raise InputError(f"'{text}' is not a clear date. Write it as 2026-03-01T02:00.")
    return time_s


def date_s(cell: str, day_first: bool) -> float:
    """Seconds from 1970, or NaN. `day_first` settles dates such as 03/04/2024."""
    if len(cell) > 9 and cell[4] in "-0123456789" and not cell.isdigit():
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except (ValueError, OverflowError):
            pass  # another spelling, or a leap second
    found = _DAY_THEN_CLOCK.fullmatch(cell.lower())
    if not found:
        return math.nan
    return _midnight_s(found[1], day_first) + (clock_s(found[2]) if found[2] else 0.0)


def clock_s(cell: str) -> float:
    """Seconds from midnight, or NaN."""
    if re.fullmatch(_MINUTES_AND_SECONDS, cell):
        cell = f"0:{cell}"
    found = _CLOCK_PARTS.fullmatch(cell.lower()) if _CLOCK.fullmatch(cell) else None
    if not found:
        return math.nan
    hour, minute, second, half, sign, zone_hour, zone_minute = found.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    zone_s = int(f"{sign}1") * (3600 * int(zone_hour) + 60 * int(zone_minute or 0)) if sign else 0
    return 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", ".")) - zone_s


def order_is_open(cell: str) -> bool:
    """Whether a date is written so that either the day or the month may come first."""
    return bool(re.match(r"\d\d?[-/]\d\d?[-/]", cell))


@lru_cache(maxsize=1024)
def _midnight_s(text: str, day_first: bool) -> float:
    parts = re.findall(r"\d+|[a-z]+", text)
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[0].isalpha() or (order_is_open(text) and not day_first):
        month, day, year = parts
    else:
        day, month, year = parts
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    try:
        midnight = date(int(year) + 2000 * (len(year) == 2), month_number, int(day))
    except ValueError:
        return math.nan
    return 86400.0 * (midnight.toordinal() - _EPOCH)
