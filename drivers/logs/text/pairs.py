"""Logs in which each line names its values: `offset -12`, `offset=-12` or `"offset": -12`.

Lines of one pattern become the rows of a table, with a column for each field. Lines of any other
pattern are status lines.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from drivers.findings import Finding
from drivers.logs.headings import parse_heading
from drivers.logs.table import Form
from drivers.logs.text.cells import UNIT, form_of, holds_no_row
from drivers.logs.text.dates import CLOCK, DATE
from drivers.logs.text.lines import Lines
from drivers.reading.options import ReadOptions
from drivers.reading.stored import quoted

_BETWEEN = r"[\s,;|{}\"]"
_NUMBER = rf"[-+]?(?:[\d.]+(?:[eE][-+]?\d+)?(?: ?{UNIT}(?![\w=:]))?|(?i:nan))"
_MOMENT = rf"(?i:{DATE}|{CLOCK})"
_WORD = r"[^\s,;|{}\"]+"
_FIELD = re.compile(
    rf"(?P<key>[^\W\d][\w./()-]*\"?(?: ?= *|: *(?=[-+.\d\"])|(?=\[))\"?)?(?P<open>\[ *)?"
    rf"(?:(?P<moment>{_MOMENT})|(?P<number>{_NUMBER}))(?P<close>\]?:?)(?={_BETWEEN}|$)|"
    rf"(?P<label>[^\W\d][\w.]*(?:=\"?|\": ?\"))?(?P<word>{_WORD})"
)
_SAMPLE_LINES = 200
_RIVAL_SHARE = 0.2


@dataclass(frozen=True)
class _Pattern:
    """`regex` has a group for each of the `names`. `named` lists those of numbers.

    It is `keyed` if a sign, as in offset=5, binds a name to a number.
    """

    regex: str
    names: tuple[str, ...]
    named: tuple[str, ...]
    keyed: bool


def tabulated(lines: Lines, head: list[str], options: ReadOptions, warnings: list[str]) -> Lines:
    """The lines as a table with a header, if they hold pairs; else as they are."""
    rows = [line for line in head if len(line) < 1000 and not holds_no_row(line)]
    sample = Random(0).sample(rows, min(len(rows), _SAMPLE_LINES))  # lines may take turns
    if sum(bool(re.search(r"[a-df-zA-DF-Z].*\d", line)) for line in sample) <= len(sample) / 2:
        return lines
    patterns = {line: _pattern_of(line) for line in sample}
    counts = Counter(patterns[line] for line in sample if patterns[line].named)
    if not (frequent := _row_patterns(counts, len(sample), head, options.column or "")):
        return lines
    asked = [options.column or "", *(term.partition("=")[2] for term in options.where)]
    example = {pattern: line for line, pattern in patterns.items()}
    fit = {p: sum(term.lower() in example[p].lower() for term in asked) for p in counts}
    chosen = max(frequent, key=lambda p: (fit[p], _known_names(p) > 0, counts[p]))
    rivals = [p for p in frequent if p != chosen and fit[p] == fit[chosen] and _known_names(p)]
    if rivals:
        message = (
            f"Only lines like {quoted(example[chosen])} were read, not those like "
            f"{quoted(example[rivals[0]])}. --column picks them by a name that they hold."
        )
        warnings.append(Finding("mixed-sources", message))
    return Lines(_rewritten(lines, chosen), number=0)


def _row_patterns(
    counts: Counter[_Pattern], sampled: int, head: list[str], column: str
) -> list[_Pattern]:
    """Those that may be the rows. Lines that name the column are, however many others there are."""
    word = next(iter(re.findall(r"[^\W\d_]{2,}", column.lower())), None)
    holding = [p for p in counts if word and counts[p] > 1 and word in " ".join(p.names).lower()]
    is_heading = word and any(word in line.lower() for line in head)
    if not holding and (is_heading or counts.total() <= sampled / 2):
        return []
    most = max(counts[p] for p in holding or counts)
    frequent = [p for p in holding or counts if counts[p] >= max(2, _RIVAL_SHARE * most)]
    # A word before a number is as likely a label, in a table of several sources.
    paired = sum(counts[p] for p in frequent if p.keyed or _known_names(p))
    return frequent if paired > sampled * (0.02 if holding else _RIVAL_SHARE) else []


def _known_names(pattern: _Pattern) -> int:
    headings = [parse_heading(name) for name in pattern.named]
    return sum(bool(heading.topic or heading.offset) for heading in headings)


def _pattern_of(line: str) -> _Pattern:
    pieces: list[str] = []
    names: list[str] = []
    named: list[str] = []
    words: list[str] = []  # since the last value
    keyed = False
    for field in _FIELD.finditer(line):
        key = field["key"] or field["label"] or ""
        name = key.strip('"=: ')
        if field["word"]:
            words = [] if key else [*words, field["word"]]
            pieces.append(f"{re.escape(key)}({_WORD})")
            names.append(name)
            continue
        if field["open"] and field["number"]:  # ptp4l[12.5]: is a time, and ptp4l[12]: a process
            name = "uptime (s)" if "." in field["number"] else "process"
        elif field["number"] and not key and words and form_of(words[-1]) is Form.TEXT:
            spelt = words[-2:] if len(words) > 1 and words[-2].isalpha() else words[-1:]
            pieces[-len(spelt) :] = [f"(){re.escape(word)}" for word in spelt]
            name = " ".join(spelt).strip(":=")
        value = _NUMBER if field["number"] else _MOMENT
        pieces.append(rf"{re.escape(key.rstrip())} *\[? *({value})\]?:?")
        names.append(name)
        if field["number"] and name and not field["open"]:
            named.append(name)
            keyed |= bool(key)
        words = []
    regex = f"{_BETWEEN}*{f'{_BETWEEN}+'.join(pieces)}{_BETWEEN}*"
    return _Pattern(regex, tuple(names), tuple(named), keyed)


def _rewritten(lines: Lines, pattern: _Pattern) -> Iterator[list[str]]:
    yield ["\t".join(pattern.names)]
    row = re.compile(pattern.regex).fullmatch
    while batch := lines.take():
        yield ["\t".join(found.groups()) if (found := row(line)) else "" for line in batch]
