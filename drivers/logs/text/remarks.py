"""What the lines above a table state: its quantity, unit, period and carrier."""

import math
import re
from dataclasses import dataclass, replace

from drivers.logs.headings import Topic, topics_in, words_of
from drivers.logs.text.dates import DATE, date_s, order_is_open
from drivers.logs.unit_names import Unit, parse_any_unit, parse_unit, time_unit_s

_NUMBER = r"(?P<number>\d+(?:[.,]\d*)?(?: \d{3}\b)*(?:e[-+]?\d{1,3})?|\.\d+)(?![\d/:]|[.,]\d)"
_VALUE = (
    r"(?:[ _]?[(\[]?(?P<key_unit>[a-zμ/]{1,12})[)\]]?)??[\s\"]*(?:[:=,;]|\bis\b|\bof\b)?[\s\"]*"
    + _NUMBER
    + r"[ \t,;\"]*(?P<unit>[a-zμ/]{1,12}\b)?"
)


def _statement(keys: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{keys}){_VALUE}", re.IGNORECASE)


_SAMPLE = r"(?:sampl(?:e|ing)|samp|data|acquisition|measurement|log(?:ging)?|update)[ _]?"
_PERIOD = _statement(
    rf"(?:tau|τ)_?0|(?:tau|τ)(?!_?0)|{_SAMPLE}(?:interval|period)|sampl(?:e|ing)[ _]time|"
    r"^\W*(?:interval|dt|period_s)(?=[^:=]{0,8}[:=])"
)
_RATE = _statement(rf"{_SAMPLE}rate|sampl(?:e|ing)[ _]freq(?:uency)?|^\W*(?:rate|fs)")
_GATE = _statement(r"gate(?:[ _]?time)?")
_GATE_AFTER = re.compile(rf"{_NUMBER} ?(?P<unit>m?s)(?P<key_unit>) gate", re.IGNORECASE)
_CARRIER = _statement(r"(?:carrier|nominal|cent(?:er|re))(?:[ _]?freq(?:uency)?)?|^\W*(?:f_?0|fc)")
_STABLE32_FIELD = re.compile(
    r"\W*(type|tau|addend|multiplier|tag scale)\s*:[\s,;\"]*([^\s;\"]+)", re.I
)
_UNIT = re.compile(
    r"\bunits?\b[\s:=,;\"]*(?:are |is |of )?((?:[\d.][-\d.e]* )?[^\s,;\"()]+)|"
    r"\b(?:phase|frequency|offset|error|interval|difference|data|values|readings|limits?|[amt]dev|mtie)"
    r"(?: in (?:units of )?|\s?[(\[])"
    r"((?:0\.\d+ |1e-\d+ )?[^\s,;\"()\[\]]+)",
    re.IGNORECASE,
)
_IN_UNIT = r"(?i)\b(?:units?|in)\b[\s:=,;\"]*(?:are |is |of )?([^\s,;\"()]+)"
# These name a setting or an instrument, not what the file holds.
_NOT_THE_DATA = re.compile(
    r"\b(reference|ref|carrier|nominal|set|input|sampling|sample|center|centre) freq\w*|"
    r"\b(frequency|time interval) (counter|standard|reference)|\bphase (lock\w*|noise)"
)
_NUMERIC_SETTING = re.compile(r"[^:=]*[:=,;\t][\s\"]*[-+]?\.?\d")
_START = r"(?i)\b(?:acquired|start(?:ed)?)\b"
_LONGEST_REMARK = 500


@dataclass(frozen=True)
class Remarks:
    """`gate_s` is a counter's gate time, which is its period only if it has no dead time."""

    topic: Topic | None = None
    unit: Unit | None = None
    period_s: float | None = None
    gate_s: float | None = None
    carrier_hz: float | None = None
    stable32: bool = False
    rescaled: bool = False
    mentions_stable32: bool = False
    start_utc_s: float | None = None

    def after(self, earlier: "Remarks") -> "Remarks":
        """A later header need not repeat the settings that still hold."""
        kept = ("topic", "unit", "period_s", "gate_s", "carrier_hz")
        return replace(self, **{key: getattr(self, key) or getattr(earlier, key) for key in kept})


def parse_remarks(lines: list[str]) -> Remarks:
    lines = [line[:_LONGEST_REMARK] for line in lines]
    found_fields = filter(None, map(_STABLE32_FIELD.match, lines))
    fields = {found[1].lower(): found[2].lower().rstrip(",") for found in found_fields}
    stable32 = "tau" in fields and fields.get("type", "").startswith(("phase", "freq"))
    rate_hz = _find(_RATE, lines, "frequency")
    if stable32:
        topic: Topic | None = "time" if fields["type"].startswith("phase") else "fractional"
    else:
        topic = only_topic([line for line in lines if not _NUMERIC_SETTING.match(line)])
    return Remarks(
        topic=topic,
        unit=None if stable32 else _only_unit(lines),
        period_s=_find(_PERIOD, lines, "time") or (1 / rate_hz if rate_hz else None),
        gate_s=_find(_GATE, lines, "time") or _find(_GATE_AFTER, lines, "time"),
        carrier_hz=_find(_CARRIER, lines, "frequency"),
        stable32=stable32,
        rescaled=stable32
        and (_number(fields.get("addend", "0")), _number(fields.get("multiplier", "1"))) != (0, 1),
        mentions_stable32=any("stable32" in line.lower() for line in lines),
        start_utc_s=_start_utc_s(lines),
    )


def _start_utc_s(lines: list[str]) -> float | None:
    dated = rf"{_START}[a-z _]{{0,10}}?[\s:=,;\"]*({DATE})"
    stated = (re.search(dated, line) for line in lines if re.search(_START, line))
    dates = (found[1] for found in stated if found and ":" in found[1])
    times_s = (date_s(date) for date in dates if not order_is_open(date))
    return next((time_s for time_s in times_s if time_s > 0), None)


def acceleration_unit(lines: list[str]) -> Unit | None:
    named = (found for line in lines for found in re.findall(_IN_UNIT, line[:_LONGEST_REMARK]))
    units = filter(None, (parse_any_unit(name.rstrip(".")) for name in named))
    return next((unit for unit in units if unit.dimension == "acceleration"), None)


def only_topic(lines: list[str]) -> Topic | None:
    """The quantity that these lines speak of, if they speak of one alone."""
    texts = (_NOT_THE_DATA.sub("", " ".join(words_of(line)).lower()) for line in lines)
    topics = {topic for text in texts for topic in topics_in(text)}
    if "time" in topics:
        topics.discard("phase")
    if "fractional" in topics:
        topics.discard("frequency")
    return topics.pop() if len(topics) == 1 else None


def _only_unit(lines: list[str]) -> Unit | None:
    settings = (_PERIOD, _RATE, _GATE, _CARRIER)
    texts = (line for line in lines if not any(setting.search(line) for setting in settings))
    named = (one or other for text in texts for one, other in _UNIT.findall(text))
    units = [unit for name in named if (unit := parse_unit(name.rstrip(".")))]
    return units[0] if len({(unit.kind, unit.scale) for unit in units}) == 1 else None


def _find(statement: re.Pattern[str], lines: list[str], dimension: str) -> float | None:
    for found in filter(None, map(statement.search, lines)):
        scale = _scale(found["key_unit"] or found["unit"] or "", dimension)
        value = _number(found["number"]) * (scale or math.nan)
        if 0 < value < math.inf:
            return value
    return None


def _scale(unit_text: str, dimension: str) -> float | None:
    if not unit_text:
        return 1.0
    if dimension == "time":
        return time_unit_s(unit_text)
    unit = parse_unit(re.sub(r"(?i)(sa?/s|sps|samples/s(ec)?)$", "Hz", unit_text))
    return unit.scale if unit and unit.kind == "frequency" else None


def _number(text: str) -> float:
    """NaN for 1,000, which may be a thousand or one."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        return math.nan
    try:
        return float(text.replace(" ", "").replace(",", "."))
    except ValueError:
        return math.nan
