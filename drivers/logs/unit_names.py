"""Units as headings, cells and options spell them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

from drivers.reading.options import KINDS, Kind

# 1e-12, (E-12), 10^-12, and what is left of 10⁻¹² in plain text.
POWER_OF_TEN = r"(?:1(?:\.0*)?[eE]|(?<=[(\[])[eE]|10(?:\^|\*\*|(?=-)))([-+]?\d\d?)"


@dataclass(frozen=True)
class Unit:
    """`scale` converts to the unit of `dimension`: a log's kind, "acceleration" or "level"."""

    name: str
    dimension: str
    scale: float

    @property
    def kind(self) -> Kind:
        return cast(Kind, self.dimension)


_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "μ": "u", "µ": "u"}
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "u": 1e-6, "n": 1e-9}
_ALONE, _MILLI = {"": 1.0}, {"": 1.0, "m": 1e-3}
_LONG_TIMES_S = {
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days mjd jd": 86400.0,
    "week weeks": 604800.0,
}
_FAMILIES: list[tuple[str, str, dict[str, float], float]] = [
    ("s sec secs second seconds", "time", _SMALL, 1.0),
    ("rad rads radian radians", "phase", _SMALL, 1.0),
    ("deg degs degree degrees °", "phase", _MILLI, math.pi / 180),
    ("cyc cycle cycles turns ui", "cycles", _MILLI | {"u": 1e-6}, 1.0),
    ("hz hertz", "frequency", _HERTZ, 1.0),
    ("hz/hz", "fractional", _ALONE, 1.0),
    ("s/s", "fractional", _SMALL, 1.0),
    ("m/s2 m/s^2 m/s/s m/sec2 m/sec^2 ms-2 ms^-2 mps2", "acceleration", _MILLI | {"c": 1e-2}, 1.0),
    ("ft/s2 ft/s^2", "acceleration", _ALONE, 0.3048),
    ("gal", "acceleration", _MILLI, 1e-2),
    ("g gs g's", "acceleration", _MILLI | {"u": 1e-6}, 9.80665),
    ("db dbc dbc/hz dbm dbm/hz", "level", _ALONE, 1.0),
    *((names, "time", _ALONE, seconds) for names, seconds in _LONG_TIMES_S.items()),
]
_UNITS = {
    prefix + name: (dimension, factor * scale)
    for names, dimension, prefixes, scale in _FAMILIES
    for name in names.split()
    for prefix, factor in prefixes.items()
} | {"ppm": ("fractional", 1e-6), "ppb": ("fractional", 1e-9), "ppt": ("fractional", 1e-12)}
_SCALED = re.compile(
    rf"[x×*]? ?(?:{POWER_OF_TEN}|(\d*\.?\d+(?:[eE][-+]?\d\d?)?))[ *×]?(\D*|.*s.?2)"
)


@lru_cache(maxsize=256)
def parse_any_unit(text: str) -> Unit | None:
    """Such as ns, 0.1 ns or 1e-12. Any letter case will do; only "mHz" itself is millihertz."""
    if text == "mHz":
        return Unit(text, "frequency", 1e-3)
    name = re.sub(r"(?<=m)[ .·*](?=s\^?-2)", "", text.lower())
    for spelt, prefix in _SPELT.items():
        name = name.replace(spelt, prefix)
    if name in _UNITS:
        return Unit(text, *_UNITS[name])
    scaled = _SCALED.fullmatch(text)
    if not scaled or not (scaled[3] or scaled[1]):
        return None
    unit = parse_any_unit(scaled[3]) if scaled[3] else Unit("", "fractional", 1.0)
    factor = float(scaled[2] or f"1e{scaled[1]}")
    return Unit(text, unit.dimension, factor * unit.scale) if unit and factor else None


def parse_unit(text: str) -> Unit | None:
    """A unit that a log's readings may have."""
    unit = parse_any_unit(text)
    too_long = unit and unit.dimension == "time" and unit.scale >= 60
    return unit if unit and unit.dimension in KINDS and not too_long else None


def time_unit_s(text: str) -> float | None:
    unit = parse_any_unit(text)
    return unit.scale if unit and unit.dimension == "time" else None
