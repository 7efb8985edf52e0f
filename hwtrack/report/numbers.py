"""Numbers, lists and dates as people read them."""

from datetime import UTC, datetime

from drivers.units import with_prefix


def minus(text: str) -> str:
    """With a true minus sign in front."""
    return "−" + text[1:] if text.startswith("-") else text


def decibels(level: float, unit: str = "", digits: int = 1) -> str:
    return minus(f"{level:.{digits}f} {unit}").rstrip()


def line_text(offset_hz: float, level_dbc: float) -> str:
    """Such as "1 kHz, −65 dBc"."""
    return f"{minus(with_prefix(offset_hz, 'Hz', 3))}, {decibels(level_dbc, 'dBc', 0)}"


def listed(names: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def date_text(epoch_utc_s: float | None = None) -> str:
    """To the minute. Default: now."""
    moment = datetime.now(UTC) if epoch_utc_s is None else datetime.fromtimestamp(epoch_utc_s, UTC)
    return f"{moment:%Y-%m-%d %H:%M} UTC"
