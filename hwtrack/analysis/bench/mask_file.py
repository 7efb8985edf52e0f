"""A datasheet's mask, from a list or a table."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calibration.stability.deviation import IN_SECONDS
from drivers.errors import InputError
from drivers.reading.options import ReadOptions
from drivers.units import parse_hertz, parse_seconds
from hwtrack.analysis.bench.curve import Curve

if TYPE_CHECKING:
    from drivers.logs.table import Column, Table

Corners = list[tuple[float, float]]

_LARGEST_MASK_BYTES = 1 << 18
_EXAMPLES = {"s": "1s:1e-11,10s:3e-12", "Hz": "1Hz:-90,10Hz:-120"}
_PLACE_NAMES = {
    "s": re.compile(
        r"τ|\b(tau|averaging|integration|observation|gate|window)\b|^(t|time|interval)$"
    ),
    "Hz": re.compile(r"\b(offset|freq\w*|fourier)\b|^(f|fm)$"),
}
_PLACE_DIMENSIONS = {"s": "time", "Hz": "frequency"}
_LIMIT_NAME = re.compile(r"\b(limits?|max\w*|mask|spec\w*|requirement|guaranteed)\b")
_LOOSEST_BARE_LIMIT = 1e-3
_AT_MOST = r"(?:<=?|≤) ?(?=[-+.\d])"


def read_mask(text: str | Path, unit: str, statistic: str | None = None) -> Curve:
    """A mask from a list such as "1s:1e-11,10s:3e-12", or from a table of places and limits.

    Args:
        text: The list, or the table's path.
        unit: Of the places: "s" for a deviation's taus, "Hz" for the offsets of phase noise.
        statistic: The deviation that it will judge, which the limits' unit must fit. Default: any.
    """
    is_list = isinstance(text, str) and ":" in text and not re.search(r"[/\\]", text)
    try:
        if is_list:
            corners = [_corner(entry, unit) for entry in str(text).split(",")]
        else:
            corners = _from_file(Path(text), unit, statistic)
        for at, limit in corners:
            if math.isnan(at + limit):
                raise InputError("A row lacks its place or its limit.")
            if not (0 < at < math.inf and math.isfinite(limit)) or (unit == "s" and limit <= 0):
                raise InputError(f"The limit {limit:g} at {at:g} {unit} is out of range.")
        if not corners or len(dict(corners)) < len(set(corners)):
            raise InputError("The mask needs one limit for each place.")
    except InputError as error:
        raise InputError(
            f"Cannot read the mask. {error} A mask is a list such as {_EXAMPLES[unit]}, or a file "
            "with one such pair on each line."
        ) from error
    at, limits = np.array(sorted(set(corners))).T
    return Curve(unit, at, limits, limits, limits)


def _corner(entry: str, unit: str) -> tuple[float, float]:
    pair = re.fullmatch(r"(.+?)[\s,;:]+([-+.\d][^\s,;:]*)", entry.strip().replace("−", "-"))
    try:
        if pair:
            return parse_seconds(pair[1]) if unit == "s" else parse_hertz(pair[1]), float(pair[2])
    except ValueError:
        pass
    raise InputError(f"'{entry.strip()[:60]}' is not a place and a limit.")


def _from_file(path: Path, unit: str, statistic: str | None) -> Corners:
    from drivers.logs.series import open_table

    if path.stat().st_size > _LARGEST_MASK_BYTES:
        raise InputError(f"{path} is too large to be a mask, which lists a few limits.")
    if (corners := _listed_in(path, unit)) is None:
        with open_table(path, ReadOptions(), fewest_columns=2, ignored=_AT_MOST) as table:
            return [pair for part in table.parts() for pair in _from_table(part, unit, statistic)]
    _require_plausible([limit for _, limit in corners], unit)
    return corners


def _listed_in(path: Path, unit: str) -> Corners | None:
    """A file may hold a list, an entry to a line, if no heading or comment gives it a meaning."""
    from drivers.logs.headings import parse_heading

    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    entries = [entry for line in lines if (entry := line.partition("#")[0].strip())]
    remarks = [line.partition("#")[2] for line in lines]
    if entries and not re.search(r"\d", entries[0]):
        remarks.append(entries.pop(0))
    for words in filter(None, remarks):
        first, *others = map(parse_heading, re.split(r"[,;\t]|(?<=[)\]]) ", words))
        if any(h.any_unit or h.factor != 1 or h.unknown_unit for h in (first, *others)):
            return None
        if any(_PLACE_NAMES[unit].search(heading.words) for heading in others):
            return None
    try:
        return [_corner(entry, unit) for entry in entries] or None
    except InputError:
        return None


def _from_table(table: "Table", unit: str, statistic: str | None) -> Corners:
    from drivers.logs.text.header import STARTS_WITH_VALUE
    from drivers.logs.text.remarks import parse_remarks

    places, limits = _columns(table, unit, statistic)
    at, limit = table.read([places, limits])
    # A limit that is passed over would let a unit pass, so every row must be read.
    stray = [line for line in table.remarks if STARTS_WITH_VALUE.match(line)]
    stray = [line for line in stray if len(re.findall(r"\d[-+.\deE]*", line)) == 2]
    if table.unread_lines or stray:
        told = [*table.warnings, *table.notes[::-1]]
        raise InputError(f"Cannot read '{stray[0].strip()[:60]}'." if stray else told[0])
    at *= _scale(places, _PLACE_DIMENSIONS[unit]) or 1.0
    dimension = "level" if unit == "Hz" else "time" if statistic in IN_SECONDS else "fractional"
    stated = limits.heading.any_unit or parse_remarks(table.remarks).unit
    if unit == "s" and statistic is None and stated and stated.dimension == "time":
        dimension = "time"
    scale = _scale(limits, dimension)
    if scale is None and stated and stated.dimension == dimension:
        scale = stated.scale
    # A table of several quantities leaves a cell empty where it promises nothing.
    is_shared = sum(column.form is places.form for column in table.columns) > 2
    stated_rows = ~(np.isnan(limit) & is_shared)
    if scale is None:
        _require_plausible(limit[stated_rows].tolist(), unit)
    limit *= scale or 1.0
    return list(zip(at[stated_rows].tolist(), limit[stated_rows].tolist(), strict=True))


def _columns(table: "Table", unit: str, statistic: str | None) -> tuple["Column", "Column"]:
    from drivers.logs.selection import listing
    from drivers.logs.table import Form

    numeric = [column for column in table.columns if column.form is Form.NUMBER]
    numeric = [column for column in numeric if not column.heading.counter]
    if len(numeric) < 2:
        raise InputError("It needs a column of places and a column of limits.")

    def as_place(column: "Column") -> tuple[bool, bool]:
        stated = column.heading.any_unit
        fits = bool(stated and stated.dimension == _PLACE_DIMENSIONS[unit])
        return bool(_PLACE_NAMES[unit].search(column.heading.words)), fits

    def as_limit(column: "Column") -> tuple[bool, bool, bool]:
        words, stated = column.heading.words, column.heading.any_unit
        is_statistic = bool(statistic and statistic.removeprefix("o") in words)
        is_like = "dev" in words or bool(stated and stated.dimension in ("fractional", "level"))
        return is_statistic, bool(_LIMIT_NAME.search(words)), is_like

    places = max(numeric, key=as_place)
    others = [column for column in numeric if column is not places]
    best = [column for column in others if as_limit(column) == max(map(as_limit, others))]
    if len(best) > 1:
        raise InputError(f"It has several columns of limits: {listing(best)}. Name one 'Limit'.")
    return places, best[0]


def _scale(column: "Column", dimension: str) -> float | None:
    """What brings a column to the unit of `dimension`; None if its name does not say."""
    stated, factor = column.heading.any_unit, column.heading.factor
    if stated and stated.dimension != dimension:
        wanted = {"fractional": "a ratio", "level": "a level in dBc/Hz"}.get(dimension)
        raise InputError(
            f"Its {column} is in {stated.name}, but must be {wanted or f'a {dimension}'}."
        )
    return stated.scale * factor if stated else factor if factor != 1 else None


def _require_plausible(limits: list[float], unit: str) -> None:
    loosest = max(limits, default=-1.0)
    if loosest >= (_LOOSEST_BARE_LIMIT if unit == "s" else 20):
        remedy = "Name the columns with their units, as in 'tau (s), ADEV (ppb)'."
        raise InputError(
            f"Any oscillator would meet a limit of {loosest:g}. "
            + (remedy if unit == "s" else "Levels in dBc/Hz are negative, and follow the offsets.")
        )
