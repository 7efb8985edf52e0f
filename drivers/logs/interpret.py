"""From a table to a Log: which column, which quantity, which period."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs import plausibility
from drivers.logs.grid import Grid, place_rows
from drivers.logs.log import Log, Values
from drivers.logs.parts import Part, joined
from drivers.logs.quantity import DESCRIPTIONS, are_offsets, asked_kind, find_unit
from drivers.logs.repairs import blank_placeholders, blank_wild_frequencies, unwrap_interval
from drivers.logs.rows import Rows, read_rows
from drivers.logs.selection import choose_readings, is_moku, stated_carrier_hz, stated_gate_s
from drivers.logs.stamps import Stamps
from drivers.logs.table import Column, Form, Table
from drivers.logs.text.remarks import Remarks, parse_remarks
from drivers.logs.time_columns import unread_stamps
from drivers.logs.unit_names import Unit
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import quoted
from drivers.units import with_prefix

_AGREEMENT = 1e-3
_MOST_STATISTICS = 10
_SHORTEST_PERIOD_S = 1e-30
_ANOTHER_PERIOD, _FEWEST_STEPS = 0.05, 5


def interpret(table: Table, options: ReadOptions) -> Log:
    whole = joined(_parts(table, options))
    period_s = whole.period_s or _assumed_period_s(whole)
    period_s = 1 / limits.checked_rate_hz(1 / period_s)
    if whole.kind == "time":
        carrier_hz = whole.carrier_hz or options.nominal_hz
        unwrap_interval(whole.values, whole.breaks, carrier_hz, whole.warnings)
    elif whole.kind == "frequency":
        blank_wild_frequencies(whole.values, whole.warnings)
    log = Log(
        whole.values,
        whole.kind,
        period_s,
        whole.carrier_hz,
        notes=(describe(*whole.summary, period_s, whole.carrier_hz), *dict.fromkeys(whole.notes)),
        breaks=whole.breaks,
        epoch_utc_s=whole.epoch_utc_s,
        unit_stated=whole.unit_stated,
    )
    judged = replace(log, carrier_hz=log.carrier_hz or options.nominal_hz)
    doubts = [*plausibility.doubts(judged), *plausibility.dead_time(log, whole.gate_s)]
    doubts += plausibility.clock_steps(log)
    return replace(log, warnings=tuple(dict.fromkeys((*whole.warnings, *doubts))))


def describe(format_name: str, quantity: str, period_s: float, carrier_hz: float | None) -> str:
    """The sentence that says how a log was read."""
    carrier = f", at a nominal {with_prefix(carrier_hz, 'Hz', 10)}" if carrier_hz else ""
    return f"Read as {format_name}: {quantity}, every {with_prefix(period_s, 's', 7)}{carrier}."


def _parts(table: Table, options: ReadOptions) -> list[Part]:
    """A small table of another sort, such as one of settings or statistics, is passed over."""
    parts: list[Part] = []
    failures: list[tuple[int, InputError]] = []
    remarks, rows = Remarks(), 0
    for each in table.parts():
        remarks = parse_remarks(each.remarks).after(remarks)
        try:
            parts += _read_part(each, remarks, options)
            rows = max(rows, len(each.columns[0].preview))
        except InputError as error:
            failures.append((len(each.columns[0].preview), error))
    for size, failure in failures:
        if size >= rows:
            raise failure
        told = parts[0].warnings if size > _MOST_STATISTICS else parts[0].notes
        told.append(Finding("damaged", f"Another table was left out. {failure}"))
    return parts


def _read_part(table: Table, remarks: Remarks, options: ReadOptions) -> list[Part]:
    plausibility.require_log(table)
    readings = choose_readings(table, options, asked_kind(options))
    stated_s = 1 / options.rate_hz if options.rate_hz else remarks.period_s
    rows = read_rows(table, readings, options, stated_s)
    carrier_hz = options.carrier_hz or _carrier_hz(table, readings, remarks)
    unit, unit_stated = _convert(table, readings, rows.values, remarks, options)
    values, kind = rows.values[0], unit.kind
    if len(readings) > 1:
        values = _difference(values, rows.values[1], unit, carrier_hz)
    quantity = DESCRIPTIONS[kind] + (f" (from {quoted(unit.name)})" if unit.scale != 1 else "")
    origin_hz = carrier_hz or options.nominal_hz
    if (kind, len(readings)) == ("frequency", 1) and are_offsets(
        readings[0], values, origin_hz, unit_stated
    ):
        quantity += ", as an offset from the carrier"
        values, kind = values / (origin_hz or math.nan), "fractional"
    if len(table.columns) > 1:
        quantity += f" in {' minus '.join(map(str, readings))}"
    name = "a Moku table" if is_moku(table) else table.format_name
    summary = ("a Stable32 file" if remarks.stable32 else name, quantity)
    gate_s = remarks.gate_s or stated_gate_s(table)
    whole = Part(values, kind, None, carrier_hz, gate_s, unit_stated, summary, notes=table.notes)
    parts = [_placed(table, whole, rows, span, remarks, options) for span in _stretches(rows)]
    if not (rows.stamps and parts[0].start_s is not None) and options.time_column is None:
        _report_unread_stamps(table, readings, parts[0], options)
    return parts


def _stretches(rows: Rows) -> Iterator[slice]:
    """The rows, cut where the same header comes again over stamps of another period."""
    count, start, period_s = len(rows.values[0]), 0, math.nan
    if rows.stamps and len(rows.repeats):
        for first, end in pairwise([0, *rows.repeats.tolist(), count]):
            steps_s = np.diff(rows.stamps.time_s[first:end])
            steps_s = steps_s[steps_s >= 0]
            if len(steps_s) < _FEWEST_STEPS:
                continue
            usual_s = steps_s[steps_s <= 1.5 * np.quantile(steps_s, 0.75)]
            if abs(usual_s.mean() - period_s) > _ANOTHER_PERIOD * period_s + np.ptp(usual_s):
                yield slice(start, first)
                start = first
            period_s = float(usual_s.mean())
    yield slice(start, count)


def _placed(
    table: Table, whole: Part, rows: Rows, span: slice, remarks: Remarks, options: ReadOptions
) -> Part:
    """Some of the rows, with their period and their places."""
    values, warnings = whole.values[span], list(table.warnings)
    seams = np.unique(rows.repeats[(rows.repeats > span.start) & (rows.repeats < span.stop)])
    seams -= span.start
    part, grid = replace(whole, values=values, warnings=warnings), None
    if rows.stamps:
        stamps = replace(rows.stamps, time_s=rows.stamps.time_s[span])
        grid = _usable_grid(part, stamps, remarks, options)
    period_s = _period_s(grid, remarks, options, warnings)
    if grid is None:
        epoch_utc_s = (rows.stamps and rows.stamps.epoch_utc_s) or remarks.start_utc_s
        return replace(
            part, period_s=period_s, seams=tuple(seams.tolist()), epoch_utc_s=epoch_utc_s
        )
    first_s = 0.0 if stamps.counter else float(np.nan_to_num(stamps.time_s[grid.rows[0]]))
    epoch_utc_s = stamps.epoch_utc_s or remarks.start_utc_s
    return replace(
        part,
        values=values[grid.rows],
        period_s=period_s,
        slots=grid.slots,
        breaks=grid.breaks,
        seams=tuple(point for point in grid.slots[np.isin(grid.rows, seams)].tolist() if point),
        start_s=stamps.start_s + first_s if grid.period_s else None,
        epoch_utc_s=epoch_utc_s and epoch_utc_s + first_s,
    )


def _carrier_hz(table: Table, readings: list[Column], remarks: Remarks) -> float | None:
    first, *others = (stated_carrier_hz(table, column) for column in readings)
    if first and any(other and abs(other / first - 1) > _AGREEMENT for other in others):
        table.warn("guessed", "The two columns have different carriers; the first one's was used.")
    return first or remarks.carrier_hz


def _convert(
    table: Table,
    columns: list[Column],
    series: list[Values],
    remarks: Remarks,
    options: ReadOptions,
) -> tuple[Unit, bool]:
    """Bring the readings to the unit of their kind, in place.

    Returns the unit that they had, and whether anything stated it.
    """
    units = []
    for column, values in zip(columns, series, strict=True):
        blank_placeholders(values, remarks, table.warnings)
        if np.isnan(values).all():
            raise InputError(f"Its {column} holds no readings.")
        unit, is_stated = find_unit(table, column, remarks, values, options)
        values *= unit.scale
        if unit.kind == "time" and column.heading.period and not options.kind:
            if not np.nanmin(values) > _SHORTEST_PERIOD_S:
                raise InputError(f"Its {column} holds periods that are not positive.")
            values[:], unit = 1 / values, Unit("", "frequency", 1.0)
            table.notes.append("The readings are periods, and were inverted.")
        elif unit.kind == "time" and len(columns) > 1:
            unwrap_interval(values, (), options.carrier_hz or remarks.carrier_hz, table.warnings)
        units.append(unit)
    if remarks.rescaled:
        table.warn("guessed", "The header's Addend and Multiplier were not applied to the values.")
    if units[0].kind != units[-1].kind:
        raise InputError(f"Its {columns[0]} and {columns[1]} hold different quantities.")
    return units[0], is_stated


def _difference(first: Values, second: Values, unit: Unit, carrier_hz: float | None) -> Values:
    """A difference of frequencies is put back on its carrier, which sets its fractional size."""
    if unit.kind != "frequency":
        return first - second
    return first - second + (carrier_hz or np.nanmedian(second))


def _usable_grid(part: Part, stamps: Stamps, remarks: Remarks, options: ReadOptions) -> Grid | None:
    """The rows' places by their stamps, unless a stated period outranks the stamps."""
    stated_s = 1 / options.rate_hz if options.rate_hz else remarks.period_s
    grid = place_rows(stamps, part.values, is_phase=part.kind in ("time", "phase", "cycles"))
    if stamps.counter:
        grid.period_s = None
    if stated_s and grid.period_s and abs(grid.period_s / stated_s - 1) > _AGREEMENT:
        mean_step_s = grid.period_s * int(grid.slots[-1]) / max(len(grid.slots) - 1, 1)
        fits_rows = options.rate_hz and abs(mean_step_s / stated_s - 1) < 0.01
        if remarks.stable32 or (fits_rows and abs(grid.period_s / stated_s - 1) > 0.01):
            message = (
                f"The time tags do not step by the stated {with_prefix(stated_s, 's')}, so they "
                "were ignored and the rows taken as evenly spaced."
            )
            part.warnings.append(Finding("overridden", message))
            return None
        if grid.is_loop and abs(grid.period_s / stated_s - 1) < 0.5 and options.rate_hz:
            grid = place_rows(stamps, part.values, is_phase=False, may_loop=False)
    part.warnings.extend(grid.warnings)
    return grid


def _period_s(
    grid: Grid | None, remarks: Remarks, options: ReadOptions, warnings: list[str]
) -> float | None:
    """By --rate, else the stamps, else the header; the header refines stamps that agree with it."""
    period_s = (grid.period_s if grid else None) or remarks.period_s
    if period_s and remarks.period_s:
        if abs(period_s / remarks.period_s - 1) <= _AGREEMENT:
            period_s = remarks.period_s
        elif not options.rate_hz:
            message = (
                f"The header states a period of {with_prefix(remarks.period_s, 's')}, but the time "
                f"stamps' {with_prefix(period_s, 's')} was used. --rate sets another."
            )
            warnings.append(Finding("guessed", message))
    if not options.rate_hz:
        return period_s
    if period_s and abs(period_s * options.rate_hz - 1) > _AGREEMENT:
        message = f"--rate overrides the file's period, {with_prefix(period_s, 's')}."
        warnings.append(Finding("overridden", message))
    return 1 / options.rate_hz


def _report_unread_stamps(
    table: Table, readings: list[Column], part: Part, options: ReadOptions
) -> None:
    column = unread_stamps(table, readings) if len(part.values) > 1 else None
    if column is None or (part.period_s and column.distinct > 1 and column.form is not Form.TEXT):
        return
    example = quoted(table.shown(column, column.finite[0]))
    fault = f"Its {column} holds time stamps, such as {example}, that give no period."
    if part.period_s is None:
        raise InputError(f"{fault} Write them as 2024-01-31T12:00:00, or give --rate.")
    if not options.rate_hz:
        part.warnings.append(Finding("guessed", f"{fault} The rows were taken as evenly spaced."))


def _assumed_period_s(whole: Part) -> float:
    if whole.gate_s:
        message = (
            f"The gate time of {with_prefix(whole.gate_s, 's')} was taken as the period, which "
            "holds if the counter has no dead time. If it has, give --rate."
        )
    else:
        message = (
            "The file states no rate, so one reading a second was assumed. "
            "If that is wrong, give --rate."
        )
    whole.warnings.append(Finding("guessed", message))
    return whole.gate_s or 1.0
