"""From a table to a Log: which column, which quantity, which period."""

import math

import numpy as np

from drivers.errors import InputError
from drivers.logs.grid import Grid, place_rows
from drivers.logs.headings import Unit
from drivers.logs.log import Log, Values
from drivers.logs.quantity import DESCRIPTIONS, are_offsets, find_unit
from drivers.logs.remarks import Remarks, parse_remarks
from drivers.logs.repairs import blank_placeholders, unwrap_seconds
from drivers.logs.selection import choose_readings, choose_stamps, is_moku, stated_carrier_hz
from drivers.logs.stamps import Stamps, to_stamps
from drivers.logs.table import Column, Table
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import quoted
from drivers.units import with_prefix

_AGREEMENT = 1e-3
_SHORTEST_PERIOD_S = 1e-30


def interpret(table: Table, options: ReadOptions) -> Log:
    remarks = parse_remarks(table.remarks)
    readings = choose_readings(table, options.column, options.log_kind)
    stamp_columns = choose_stamps(table, readings)
    series = table.read(readings + stamp_columns)
    limits.require_within(len(series[0]), limits.LOG_POINTS, "points in a log")
    carrier_hz = options.carrier_hz or _carrier_hz(table, readings, remarks)
    unit = _convert(table, readings, series, remarks, options)
    values = (
        series[0] if len(readings) == 1 else _difference(series[0], series[1], unit, carrier_hz)
    )
    kind = unit.kind
    described = DESCRIPTIONS[kind] + (f" (from {quoted(unit.name)})" if unit.scale != 1 else "")
    if kind == "frequency" and len(readings) == 1 and are_offsets(readings[0], values, carrier_hz):
        described += ", as an offset from the carrier"
        values, kind = values / (carrier_hz or math.nan), "fractional"

    stated_s = 1 / options.rate_hz if options.rate_hz else remarks.period_s
    grid = None
    if stamp_columns:
        stamps = to_stamps(table, stamp_columns, series[len(readings) :], stated_s)
        grid = _usable_grid(table, stamps, values, stated_s, remarks, options)
    period_s = 1 / limits.checked_rate_hz(1 / _period_s(table, grid, remarks, options))
    if grid:
        values = grid.filled(values)

    name = "a Moku table" if is_moku(table) else table.format_name
    where = f" in {' minus '.join(map(str, readings))}" if len(table.columns) > 1 else ""
    summary = describe(
        "a Stable32 file" if remarks.stable32 else name, described + where, period_s, carrier_hz
    )
    notes, breaks = (summary, *table.notes), grid.breaks if grid else ()
    warnings = tuple(dict.fromkeys(table.warnings))
    return Log(values, kind, period_s, carrier_hz, notes, warnings, breaks)


def describe(format_name: str, quantity: str, period_s: float, carrier_hz: float | None) -> str:
    """The sentence that says how a log was read."""
    carrier = f", at a nominal {with_prefix(carrier_hz, 'Hz', 10)}" if carrier_hz else ""
    return f"Read as {format_name}: {quantity}, every {with_prefix(period_s, 's', 7)}{carrier}."


def _carrier_hz(table: Table, readings: list[Column], remarks: Remarks) -> float | None:
    first, *others = (stated_carrier_hz(table, column) for column in readings)
    if first and any(other and abs(other / first - 1) > _AGREEMENT for other in others):
        table.warnings.append("The two columns have different carriers; the first one's was used.")
    return first or remarks.carrier_hz


def _convert(
    table: Table,
    columns: list[Column],
    series: list[Values],
    remarks: Remarks,
    options: ReadOptions,
) -> Unit:
    """Bring the readings to the unit of their kind, in place, and return the unit they had."""
    units = []
    for column, values in zip(columns, series, strict=False):
        blank_placeholders(values, remarks, table.warnings)
        if np.isnan(values).all():
            raise InputError(f"Its {column} holds no readings.")
        unit = find_unit(table, column, remarks, values, options)
        values *= unit.scale
        if unit.kind == "time" and column.heading.period and not options.kind:
            if not np.nanmin(values) > _SHORTEST_PERIOD_S:
                raise InputError(f"Its {column} holds periods that are not positive.")
            values[:], unit = 1 / values, Unit("", "frequency", 1.0)
            table.notes.append("The readings are periods, and were inverted.")
        elif unit.kind == "time":
            unwrap_seconds(values, table.warnings)
        units.append(unit)
    if remarks.rescaled:
        table.warnings.append("The header's Addend and Multiplier were not applied to the values.")
    if units[0].kind != units[-1].kind:
        raise InputError(f"Its {columns[0]} and {columns[1]} hold different quantities.")
    return units[0]


def _difference(first: Values, second: Values, unit: Unit, carrier_hz: float | None) -> Values:
    """A difference of frequencies is put back on its carrier, which sets its fractional size."""
    if unit.kind != "frequency":
        return first - second
    return first - second + (carrier_hz or np.nanmean(second))


def _usable_grid(
    table: Table,
    stamps: Stamps,
    values: Values,
    stated_s: float | None,
    remarks: Remarks,
    options: ReadOptions,
) -> Grid | None:
    """The rows' places by their stamps, unless a stated period outranks the stamps."""
    grid = place_rows(stamps, values)
    if stamps.counter:
        grid.period_s = None
    if stated_s and grid.period_s and abs(grid.period_s / stated_s - 1) > _AGREEMENT:
        mean_step_s = grid.period_s * int(grid.slots[-1]) / max(len(grid.slots) - 1, 1)
        fits_rows = options.rate_hz and abs(mean_step_s / stated_s - 1) < 0.01
        if remarks.stable32 or (fits_rows and abs(grid.period_s / stated_s - 1) > 0.01):
            table.warnings.append(
                f"The time tags do not step by the stated {with_prefix(stated_s, 's')}, so they "
                "were ignored and the rows taken as evenly spaced."
            )
            return None
    table.warnings += grid.warnings
    return grid


def _period_s(table: Table, grid: Grid | None, remarks: Remarks, options: ReadOptions) -> float:
    """By --rate, else the stamps, else the header; the header refines stamps that agree with it."""
    period_s = (grid.period_s if grid else None) or remarks.period_s
    if period_s and remarks.period_s:
        if abs(period_s / remarks.period_s - 1) <= _AGREEMENT:
            period_s = remarks.period_s
        elif not options.rate_hz:
            table.warnings.append(
                f"The header states a period of {with_prefix(remarks.period_s, 's')}, but the time "
                f"stamps' {with_prefix(period_s, 's')} was used. --rate sets another."
            )
    if options.rate_hz:
        if period_s and abs(period_s * options.rate_hz - 1) > _AGREEMENT:
            table.warnings.append(
                f"--rate overrides the file's period, {with_prefix(period_s, 's')}."
            )
        return 1 / options.rate_hz
    if not period_s and remarks.gate_s:
        table.warnings.append(
            f"The gate time of {with_prefix(remarks.gate_s, 's')} was taken as the period, which "
            "holds if the counter has no dead time. If it has, give --rate."
        )
    elif not period_s:
        table.warnings.append(
            "The file states no rate, so one reading a second was assumed. "
            "If that is wrong, give --rate."
        )
    return period_s or remarks.gate_s or 1.0
