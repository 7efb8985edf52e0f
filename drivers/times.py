"""Moments and long durations, as people read them."""

from datetime import UTC, datetime

from drivers.units import with_prefix


def utc_text(utc_s: float, last: str = "seconds") -> str:
    """ISO 8601, such as 2026-03-01T02:00:00Z, of a POSIX time. `last` is the finest unit."""
    moment = datetime.fromtimestamp(utc_s, UTC).replace(tzinfo=None)
    return moment.isoformat(timespec=last) + "Z"


def long_unit(time_s: float) -> tuple[float, str]:
    """The seconds in the unit that suits a time, and that unit as the options take it."""
    for shortest_s, unit in ((3 * 86400, (86400.0, "d")), (3600, (3600.0, "h"))):
        if time_s >= shortest_s:
            return unit
    return (60.0, "min") if time_s >= 60 else (1.0, "s")


def duration_text(time_s: float) -> str:
    """Such as 640 µs, 12.5 min or 7 d."""
    unit_s, unit = long_unit(time_s)
    if unit == "s":
        return with_prefix(time_s, "s", 3)
    return f"{float(f'{time_s / unit_s:.3g}'):g} {unit}"  # 1500 d, and not 1.5e+03 d
