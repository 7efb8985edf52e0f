"""What a column's name says: its quantity, its unit, or that it holds time stamps."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from drivers.logs.unit_names import POWER_OF_TEN, Unit, parse_any_unit, parse_unit, time_unit_s

# "phase" and "frequency" leave the unit open.
Topic = Literal["time", "phase", "frequency", "fractional"]

_BRACKETS = re.compile(r"[(\[{<]\s*(?:in |units of )*([^()\[\]{}<>]{0,40}?)\s*[)\]}>]")
_FACTOR = re.compile(
    rf"(?:(?<![a-z])[x×*/] ?|\b(?:parts |units )?(?:in|of) |\bpp|(?<=[(\[_])|(?<= )(?=\S{{2,4}}-))"
    rf"{POWER_OF_TEN}(?![\d.])",
    re.IGNORECASE,
)
_PER_SQUARE_SECOND = re.compile(r"(?<![a-z])([cm]?m)[/_ p]?s(?:\^?-?2|[/_]s)$", re.IGNORECASE)
_PER_HERTZ = re.compile(r"\b(dB[cm]?/Hz)\s*$", re.IGNORECASE)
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
    r"uptime|millis|micros|ticks?|sod|sow|i?tow|zeit|temps)\b|^(t|ts)\b|"
    r"^(seconds?|secs?|s|minutes|hours|days)$"
)
_COUNTER = re.compile(
    r"(index|idx|n|no|nr|i|k|row|(sample|point|reading) ?(no|number|index)|sample)"
)
_NOMINAL = re.compile(r"\b(set|nominal|carrier|cent(er|re)) freq|^(carrier|nominal|f 0)\b")
_OFFSET = re.compile(r"\b(offset|error|err|deviation|residuals?|diff\w*|delta|shift|[dδ]f)\b")
_ASIDE = re.compile(
    r"\b(temp|temperature|humidity|pressure|volt\w*|ampl\w*|power|lat\w*|lon\w*|elev\w*|azimuth|"
    r"gate|tau|sigma|std\w*|sd|uncert\w*|\w?[amht]dev|rssi|snr|skew|jitter|"
    r"wander|disp|(path|root|peer) del\w*)\b"
)
_FLAG = re.compile(
    r"\b(flags?|valid|validity|invalid|status|quality|ok|good|bad|(un)?lock(ed)?|outlier|"
    r"overflow|fault)\b|^err(or)? code$"
)
_IMPLIED_S = {"millis": 1e-3, "itow": 1e-3, "micros": 1e-6}


@dataclass(frozen=True)
class Heading:
    """`words` is the name in lower case without its unit.

    `unit` is `any_unit` if a log's readings may have it. `factor` is a power of ten that the name
    gives apart from the unit. An `aside` column, such as a temperature, is never chosen unasked.
    A `flag` may say whether a row is valid.
    """

    words: str
    unit: Unit | None
    any_unit: Unit | None
    factor: float
    unknown_unit: str
    topic: Topic | None
    stamp: bool
    stamp_unit_s: float | None
    counter: bool
    nominal: bool
    offset: bool
    period: bool
    aside: bool
    flag: bool

    @property
    def names_readings(self) -> bool:
        return bool(self.topic or (self.unit and not self.stamp)) and not self.aside

    @property
    def recognised(self) -> bool:
        return bool(self.topic or self.any_unit or self.stamp or self.counter or self.factor != 1)


def words_of(text: str) -> list[str]:
    return _WORD.findall(_CAMEL.sub(" ", text))


def topics_in(words: str) -> list[Topic]:
    return [topic for topic, pattern in _TOPICS if pattern.search(words)]


@lru_cache(maxsize=4096)
def parse_heading(name: str) -> Heading:
    """Understands Phase (ns), phase[0.1 ns], phase_ns, Phase / ns, "phase in ns" and y (1e-12)."""
    power = _FACTOR.search(name)
    name = _PER_SQUARE_SECOND.sub(r" (\1/s2)", _FACTOR.sub("", name, count=1))
    name = _PER_HERTZ.sub(r"(\1)", name)
    bracketed = [text for text in _BRACKETS.findall(name) if text]
    parts = words_of(_BRACKETS.sub(" ", name))
    topics = topics_in(" ".join(parts + words_of(" ".join(bracketed))).lower())
    topic = topics[0] if topics else None
    unit_text = next((text for text in bracketed[::-1] if _is_unit(text, topic)), "")
    if not unit_text and parts and parse_any_unit(parts[-1]):
        unit_text = parts[-1]
        parts = parts[:-1] or parts
    if "%" in bracketed and topic in ("frequency", "fractional"):
        unit_text = "1e-2"
    words = " ".join(parts).lower()
    exponent = int(power[1]) if power else 0
    aside = bool(_ASIDE.search(words))
    flag = bool(_FLAG.search(words)) and not (unit_text or topic)
    implied = re.search(r"\b(m?jd|millis|micros|so[dw]|i?tow|seconds)\b", words)
    unknown = [text for text in bracketed if not topics_in(" ".join(words_of(text)).lower())]
    return Heading(
        words=words,
        unit=parse_unit(unit_text),
        any_unit=parse_any_unit(unit_text),
        # "y × 1e12" can only mean that small numbers were made large.
        factor=10.0 ** (exponent if unit_text and exponent < 9 else -abs(exponent)),
        unknown_unit=unknown[-1] if unknown and not unit_text else "",
        topic=topic or ("fractional" if words == "y" else None),
        stamp=bool(_STAMP.search(f"{words} mjd" if "jd" in unit_text.lower() else words))
        and not (topic or aside),
        stamp_unit_s=time_unit_s(unit_text)
        or (time_unit_s(implied[0]) or _IMPLIED_S.get(implied[0], 1.0) if implied else None),
        counter=bool(_COUNTER.fullmatch(words)) or name.strip() == "#",
        nominal=bool(_NOMINAL.search(words)) and not _OFFSET.search(words),
        offset=bool(_OFFSET.search(words)),
        period="period" in words.split() and not _OFFSET.search(words),
        aside=aside or flag,
        flag=flag,
    )


def _is_unit(text: str, topic: Topic | None) -> bool:
    """In "Phase (10 MHz)" and "Frequency (10 s)", the brackets hold a setting and not a scale."""
    unit = parse_any_unit(text)
    if unit is None or not text[0].isdigit():
        return unit is not None
    if unit.dimension == "frequency":
        return unit.scale < 1 and topic not in ("phase", "time")
    return unit.dimension != "time" or topic not in ("frequency", "fractional")
