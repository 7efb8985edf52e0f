"""What a column's name says: its quantity, its unit, or that it holds time stamps."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from drivers.reading.options import Kind

# "phase" and "frequency" leave the unit open.
Topic = Literal["time", "phase", "frequency", "fractional"]


@dataclass(frozen=True)
class Unit:
    """`scale` converts to the unit of `kind`."""

    name: str
    kind: Kind
    scale: float


_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SPELT = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "femto": "f", "μ": "u", "µ": "u"}
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "u": 1e-6, "n": 1e-9}
_FAMILIES: list[tuple[str, Kind, dict[str, float], float]] = [
    ("s sec secs second seconds", "time", _SMALL, 1.0),
    ("rad rads radian radians", "phase", _SMALL, 1.0),
    ("deg degs degree degrees °", "phase", {"": 1.0, "m": 1e-3}, math.pi / 180),
    ("cyc cycle cycles turns ui", "cycles", {"": 1.0, "m": 1e-3, "u": 1e-6}, 1.0),
    ("hz hertz", "frequency", _HERTZ, 1.0),
    ("hz/hz s/s", "fractional", {"": 1.0}, 1.0),
]
_UNITS: dict[str, tuple[Kind, float]] = {
    prefix + name: (kind, factor * scale)
    for names, kind, prefixes, scale in _FAMILIES
    for name in names.split()
    for prefix, factor in prefixes.items()
} | {"ppm": ("fractional", 1e-6), "ppb": ("fractional", 1e-9), "ppt": ("fractional", 1e-12)}
_STAMP_UNITS_S = {
    name: seconds
    for names, seconds in {
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days mjd jd": 86400.0,
        "millis": 1e-3,
        "micros": 1e-6,
    }.items()
    for name in names.split()
}

_BRACKETS = re.compile(r"[(\[{<]\s*(?:in )?([^()\[\]{}<>]{0,40}?)\s*[)\]}>]")
_WORD = re.compile(r"[^\W\d_]+|\d+|°")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])(?!Hz)")
_TOPICS: list[tuple[Topic, re.Pattern[str]]] = [
    (
        "fractional",
        re.compile(r"\b(fractional|frac|ffe|[dδ]f f|(relative|normali[sz]ed) freq\w*)\b"),
    ),
    ("time", re.compile(r"\b(time ?(error|err|interval|diff\w*|offset|deviation)|tie|ti|delay)\b")),
    ("phase", re.compile(r"\b(phase|phi|φ)\b")),
    ("frequency", re.compile(r"\b(freq|frequency|frequencies|frequenz|fréquence|[dδ]f)\b")),
]
_STAMP = re.compile(
    r"\b(time|times|timestamps?|timetag|stamp|tag|date|datetime|mjd|jd|utc|epoch|unix|elapsed|"
    r"uptime|millis|micros|zeit|temps)\b|^(t|ts)\b|^(seconds?|secs?|s|minutes|hours|days)$"
)
_COUNTER = re.compile(
    r"(index|idx|n|no|nr|i|k|row|(sample|point|reading) ?(no|number|index)|sample)"
)
_NOMINAL = re.compile(r"\b(set|nominal|carrier|cent(er|re)) freq|^(carrier|nominal|f 0)\b")
_OFFSET = re.compile(r"\b(offset|error|err|deviation|residuals?|diff\w*|delta|shift|[dδ]f)\b")
_ASIDE = re.compile(
    r"\b(temp|temperature|humidity|pressure|volt\w*|ampl\w*|power|lat\w*|lon\w*|elev\w*|azimuth|"
    r"gate|tau|sigma|std\w*|uncert\w*|\w?[amht]dev|status|flag|rssi|snr)\b"
)


@dataclass(frozen=True)
class Heading:
    """`words` is the name in lower case without its unit.

    An `aside` column, such as a temperature, is never chosen unasked.
    """

    words: str
    unit: Unit | None
    unknown_unit: str
    topic: Topic | None
    stamp: bool
    stamp_unit_s: float | None
    counter: bool
    nominal: bool
    offset: bool
    period: bool
    aside: bool

    @property
    def recognised(self) -> bool:
        return bool(self.topic or self.unit or self.stamp or self.counter)


def parse_unit(text: str) -> Unit | None:
    """Any letter case will do; only "mHz" itself is millihertz."""
    if text == "mHz":
        return Unit(text, "frequency", 1e-3)
    name = text.lower()
    for spelt, prefix in _SPELT.items():
        name = name.replace(spelt, prefix)
    return Unit(text, *_UNITS[name]) if name in _UNITS else None


def time_unit_s(text: str) -> float | None:
    unit = parse_unit(text)
    return unit.scale if unit and unit.kind == "time" else _STAMP_UNITS_S.get(text.lower())


def words_of(text: str) -> list[str]:
    return _WORD.findall(_CAMEL.sub(" ", text))


def topics_in(words: str) -> list[Topic]:
    return [topic for topic, pattern in _TOPICS if pattern.search(words)]


def parse_heading(name: str) -> Heading:
    """Understands Phase (ns), phase[ns], phase_ns, Phase / ns and "phase in ns"."""
    bracketed = _BRACKETS.findall(name)
    parts = words_of(_BRACKETS.sub(" ", name))
    unit_text = next(
        (text for text in bracketed[::-1] if parse_unit(text) or time_unit_s(text)), ""
    )
    if not unit_text and parts and (parse_unit(parts[-1]) or time_unit_s(parts[-1])):
        unit_text = parts[-1]
        parts = parts[:-1] or parts
    words = " ".join(parts).lower()
    unit = parse_unit(unit_text)
    topic = next(
        iter(topics_in(f"{words} {' '.join(words_of(' '.join(bracketed))).lower()}")), None
    )
    aside = bool(_ASIDE.search(words))
    in_days = bool(re.search(r"\bm?jd\b", f"{words} {unit_text.lower()}"))
    return Heading(
        words=words,
        unit=unit,
        unknown_unit=bracketed[-1] if bracketed and not unit_text else "",
        topic=topic or ("fractional" if words == "y" else None),
        stamp=(in_days or bool(_STAMP.search(words))) and topic is None and not aside,
        stamp_unit_s=86400.0 if in_days else time_unit_s(unit_text),
        counter=bool(_COUNTER.fullmatch(words)) or name.strip() == "#",
        nominal=bool(_NOMINAL.search(words)) and not _OFFSET.search(words),
        offset=bool(_OFFSET.search(words)),
        period="period" in words.split() and not _OFFSET.search(words),
        aside=aside,
    )
