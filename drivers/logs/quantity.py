"""Deciding what a column measures, and in which unit. Every inference leaves a warning.

With no unit, a word and the values decide together. "Phase" is in radians if it fills one turn and
never leaves it, and in seconds if below 0.001. Named only in the header or file name, with no
carrier, it is otherwise in seconds, as Stable32 has it. "Time error", "TIE" and "delay" up to 1 are
in seconds. "Frequency" is fractional below 0.001, and in hertz from 1. Unnamed values above 10 000
that are steady to 1e-5 are in hertz too.
"""

import math
import re
from pathlib import PurePosixPath

import numpy as np

from drivers.errors import InputError
from drivers.logs.headings import Topic, parse_heading
from drivers.logs.log import Values
from drivers.logs.table import Column, Table
from drivers.logs.text.remarks import Remarks, only_topic
from drivers.logs.unit_names import Unit, parse_unit
from drivers.reading.options import Kind, ReadOptions
from drivers.reading.stored import quoted
from drivers.units import with_prefix

DESCRIPTIONS: dict[Kind, str] = {
    "time": "time error in s",
    "phase": "phase in rad",
    "cycles": "phase in cycles",
    "frequency": "frequency in Hz",
    "fractional": "fractional frequency",
}
_ASK = (
    "Give --unit, such as ns, deg, MHz or ppb; or --kind time (s), phase (rad), cycles, "
    "frequency (Hz) or fractional."
)
_SMALL = 1e-3  # time errors and fractional frequencies stay below this; phases and hertz do not
_MOST_EXAMINED = 100_000
_OF_FREQUENCY = ("frequency", "fractional")
_NO_UNIT = re.compile(r"[-1tτ]|[dδΔ]f/f0?|(dimension|unit)less", re.IGNORECASE)


def asked_unit(options: ReadOptions) -> Unit | None:
    """A bare scale, such as 1e-9, multiplies the unit of --kind, or else is fractional."""
    if options.unit is None:
        return None
    unit, kind = parse_unit(options.unit.strip()), options.log_kind
    if unit is None:
        raise InputError(
            f"--unit {quoted(options.unit)} is unknown. Use s to fs, rad, deg, cyc, nHz to THz, "
            "ppm, ppb, ppt, or a multiple such as 0.1ns or 1e-12."
        )
    if kind and unit.name[-1].isdigit() and kind != "frequency":
        return Unit(unit.name, kind, unit.scale)
    if kind and (kind in _OF_FREQUENCY) != (unit.kind in _OF_FREQUENCY):
        raise InputError(f"--unit {options.unit} does not fit --kind {kind}. Leave out one.")
    return unit


def asked_kind(options: ReadOptions) -> Kind | None:
    unit = asked_unit(options)
    return unit.kind if unit else options.log_kind


def find_unit(
    table: Table, column: Column, remarks: Remarks, values: Values, options: ReadOptions
) -> tuple[Unit, bool]:
    """By the options, the column's name, the remarks, the file's name, and last the values.

    Also returns whether a unit was named, which --kind alone does not do.
    """
    heading, asked, given = column.heading, options.log_kind, asked_unit(options)
    unit = heading.unit or _remarked_unit(column, remarks)
    unit = unit or (None if given else _unit_in_name(table, column))
    if unit and heading.factor != 1:
        unit = Unit(f"{heading.factor:g} {unit.name}", unit.kind, heading.factor * unit.scale)
    if given:
        if unit and not (unit.kind == given.kind and math.isclose(unit.scale, given.scale)):
            table.warn("overridden", f"--unit overrides the file's {quoted(unit.name)}.")
        return given, True
    stated = unit.kind if unit else _certain_kind(heading.topic or remarks.topic, remarks)
    if heading.unknown_unit and unit is None and not _NO_UNIT.fullmatch(heading.unknown_unit):
        unknown = f"The {quoted(heading.unknown_unit)} in {column} is no known unit."
        table.warn("guessed", f"{unknown} If it scales the readings, give --unit.")
    if asked and stated and asked != stated:
        table.warn(
            "overridden",
            f"--kind {asked} overrides the file, which states {DESCRIPTIONS[stated]}"
            + (f" (as {quoted(unit.name)}); no unit was converted." if unit else "."),
        )
    elif unit:
        return unit, True
    name = f"{heading.factor:g}" if heading.factor != 1 else ""
    if asked:
        return Unit(name, asked, heading.factor), False
    sample = _sample(values) * heading.factor
    if stated and not (stated == "fractional" and _is_steady_hertz(sample)):
        return Unit(name, stated, heading.factor), bool(name)
    return Unit(
        name, _inferred_kind(table, column, remarks, sample, options), heading.factor
    ), False


def are_offsets(column: Column, values: Values, carrier_hz: float | None, in_hertz: bool) -> bool:
    """Whether readings in Hz are offsets from the carrier, and not frequencies themselves."""
    if carrier_hz is None:
        if column.heading.offset:
            raise InputError(f"Its {column} holds offsets in Hz. Give their origin with --carrier.")
        return False
    ratio = abs(float(np.median(_sample(values)))) / carrier_hz
    if column.heading.offset:
        return ratio < 0.5
    if not in_hertz and any(abs(ratio * 1e3**n - 1) < 1e-4 for n in (1, 2, 3)):
        raise InputError(
            f"Its readings seem to be {with_prefix(carrier_hz, 'Hz', 12)} in another unit than Hz. "
            "Give it, as in --unit MHz; or, if they are a beat note, give --unit Hz."
        )
    return False


def _sample(values: Values) -> Values:
    known = values[np.isfinite(values)]
    return known[:: max(1, len(known) // _MOST_EXAMINED)]


def _remarked_unit(column: Column, remarks: Remarks) -> Unit | None:
    return remarks.unit if remarks.unit and _fits(remarks.unit, column.heading.topic) else None


def _unit_in_name(table: Table, column: Column) -> Unit | None:
    """As in phase_ns.txt; but the Hz of ocxo_10_MHz.txt belongs to its number."""
    named = parse_heading(PurePosixPath(table.file_name).stem)
    if not (named.unit and named.topic) or named.words[-1].isdigit():
        return None
    if not (_fits(named.unit, named.topic) and _fits(named.unit, column.heading.topic)):
        return None
    table.warn("guessed", f"The unit {quoted(named.unit.name)} was taken from the file's name.")
    return named.unit


def _fits(unit: Unit, topic: Topic | None) -> bool:
    return topic is None or (unit.kind in _OF_FREQUENCY) == (topic in _OF_FREQUENCY)


def _certain_kind(topic: Topic | None, remarks: Remarks) -> Kind | None:
    """A time without a unit is certain only in Stable32's files, which use seconds."""
    return topic if topic == "fractional" or (topic == "time" and remarks.stable32) else None


def _inferred_kind(
    table: Table, column: Column, remarks: Remarks, sample: Values, options: ReadOptions
) -> Kind:
    sources = {
        "its column's name": column.heading.topic,
        "its header": remarks.topic,
        "its file name": only_topic([PurePosixPath(table.file_name).stem]),
    }
    source, topic = next(((s, t) for s, t in sources.items() if t), ("", None))
    kind = _kind_by_values(topic or ("frequency" if column.heading.factor < 1e-3 else None), sample)
    # Stable32 and allantools call time error "phase"; radians would come with a carrier.
    conventional = remarks.mentions_stable32 or not (options.carrier_hz or remarks.carrier_hz)
    if kind is None and topic in ("phase", "time") and not column.heading.topic and conventional:
        kind = "time"
    if kind is None:
        gap = "the unit of its readings" if topic else "what its readings are"
        where = f", in {column}" if len(table.columns) > 1 else ""
        raise InputError(f"It does not state {gap}{where}. {_ASK}")
    table.warn(
        "guessed",
        f"The readings were taken as {DESCRIPTIONS[kind]}, going by "
        f"{f'{source} and ' if source else ''}its values. If that is wrong, give --kind or --unit.",
    )
    return kind


def _kind_by_values(topic: Topic | None, sample: Values) -> Kind | None:
    size = float(np.median(np.abs(sample)))
    if topic == "time":
        return "time" if size <= 1 else None
    if topic == "phase":
        return "phase" if _is_wrapped(sample) else "time" if size < _SMALL else None
    if topic == "frequency":
        positive = np.percentile(sample, 5) > size / 2 >= 0.5
        return "fractional" if size < _SMALL else "frequency" if positive else None
    return "frequency" if _is_steady_hertz(sample) else None


def _is_wrapped(sample: Values) -> bool:
    """Whether the values fill one turn, from -π or from 0, and never leave it."""
    low, high, slack = sample.min(), sample.max(), 1e-4
    inside = any(
        start - slack <= low and high <= start + math.tau + slack for start in (-math.pi, 0)
    )
    return bool(inside and high - low > 0.97 * math.tau)


def _is_steady_hertz(sample: Values) -> bool:
    """Whether the values are large, barely vary, and do not climb as time or phase would."""
    if len(sample) < 3:
        return False
    low, high = np.percentile(sample, [5, 95])
    return bool(low > 1e4 and high - low < 1e-5 * low and (np.diff(sample) <= 0).mean() > 0.1)
