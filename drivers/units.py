"""Quantities as people type and read them: 900MHz, 50ms."""

import math
import re
from decimal import Decimal

from drivers.errors import InputError

_EXPONENTS = {"T": 12, "G": 9, "M": 6, "k": 3, "": 0, "m": -3, "µ": -6, "n": -9, "p": -12, "f": -15}
_SPELLINGS = {"K": "k", "g": "G", "u": "µ", "μ": "µ"}
_LONG_TIMES_S = {"min": 60, "h": 3600, "d": 86400}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)\s*")


def parse_hertz(text: str) -> float:
    """A frequency or rate: 900e6, 900MHz, 2.5k or 5MS/s."""
    found = _QUANTITY.fullmatch(text)
    if found and found[2] == "mhz":
        raise InputError(f"'{text}' is ambiguous. Write MHz for megahertz or mHz for millihertz.")
    if found and found[2] in ("msps", "ms/s"):
        raise InputError(f"'{text}' is ambiguous. For millions of samples a second, write MS/s.")
    prefix = re.sub(r"(?i)(hz|s/s|sps)$", "", found[2]) if found else ""
    return _scaled(text, found, prefix, "a frequency, such as 900e6 or 900MHz")


def parse_seconds(text: str) -> float:
    """A time: 0.05, 50ms, 10min or 24h."""
    found = _QUANTITY.fullmatch(text)
    expected = "a time, such as 0.05, 50ms or 10min"
    if found and found[2] in _LONG_TIMES_S:
        return _scaled(text, found, "", expected) * _LONG_TIMES_S[found[2]]
    if found and found[2] and not found[2].endswith("s"):  # "10m" could be minutes or milli
        found = None
    return _scaled(text, found, found[2].removesuffix("s") if found else "", expected)


def _scaled(text: str, found: re.Match[str] | None, prefix: str, expected: str) -> float:
    exponent = _EXPONENTS.get(_SPELLINGS.get(prefix, prefix))
    if found and exponent is not None:
        value = float(Decimal(found[1]).scaleb(exponent))
        if math.isfinite(value):
            return value
    raise InputError(f"'{text}' is not {expected}.")


def with_prefix(value: float, unit: str, digits: int = 4) -> str:
    """`value` for people: with_prefix(0.00064, "s") is "640 µs"."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    size = abs(float(f"{value:.{digits}g}"))
    exponent, prefix = prefix_for(min(size, 1) if unit == "s" else size)
    return f"{float(f'{value / 10**exponent:.{digits}g}'):.{max(digits, 7)}g} {prefix}{unit}"


def prefix_for(size: float) -> tuple[int, str]:
    """The power of ten and the SI prefix that suit a positive number."""
    fitting = ((power, prefix) for prefix, power in _EXPONENTS.items() if size >= 10**power)
    return next(fitting, (-15, "f"))


def counted(number: int, noun: str) -> str:
    """A number and its noun, in the plural where that is due."""
    return f"{number} {noun}{'s' * (number != 1)}"
