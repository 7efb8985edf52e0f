"""A record's temperature: a column of its own log, or another log that is joined by time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibration.arrays import Floats
from calibration.record import PhaseRecord
from drivers.findings import Finding, about
from drivers.logs.series import Series, read_series
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.schemes import read_options

_KELVINS = {"c": 1.0, "celsius": 1.0, "k": 1.0, "kelvin": 1.0, "f": 5 / 9, "fahrenheit": 5 / 9}
_LIKE = r"temp|°|celsius|kelvin|deg ?[cf]"


@dataclass(frozen=True, eq=False)
class TemperatureLog:
    """Readings in kelvin or degrees Celsius, at times that count as the record's `time_s` do."""

    time_s: Floats
    kelvin: Floats
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_temperature(
    where: str | Path,
    record: PhaseRecord,
    options: SourceOptions | None = None,
    column: str | None = None,
) -> TemperatureLog:
    """Read the temperature that goes with a record.

    Args:
        where: A log's path, or else a column of the record's own log, by name or from 1.
        record: What the temperature is joined to: by UTC, if both state it.
        options: Those with which the record was read. Default: none.
        column: The column in another log. Default: its only one, or the one named as such.
    """
    options, path, own = options or SourceOptions(), Path(where), Path(record.origin.source)
    if path.is_file() and not (own.is_file() and path.samefile(own)):
        series = read_series(path, column, like=_LIKE)
        time_s, warnings = _joined_s(series, record, path)
    elif own.is_file():
        reading = read_options(options)
        try:
            series = read_series(own, column if path.is_file() else str(where), reading, _LIKE)
        except ValueError as error:
            raise ValueError(f"--temperature {where} is no file, and no column. {error}") from error
        path, time_s, warnings = own, _own_times_s(series, record, options), []
    else:
        raise ValueError(f"--temperature: there is no file {where}, and the source has no columns.")
    unit = series.unit.lower().removeprefix("degrees").removeprefix("deg").strip(" °º")
    if unit and unit not in _KELVINS:
        raise ValueError(f"{series.name} is in {series.unit}. A temperature is in °C, K or °F.")
    if not unit:
        message = (
            f"{series.name} states no unit, and was read as °C. If it is in another, so is the "
            "coefficient; name the column like 'Temperature (F)'."
        )
        warnings.append(Finding("guessed", message))
    note = f"Temperature comes from {series.name} in {path.name}."
    told = (*about(path.name, series.warnings if path != own else ()), *warnings)
    return TemperatureLog(time_s, series.values * _KELVINS.get(unit, 1.0), (note,), told)


def _own_times_s(series: Series, record: PhaseRecord, options: SourceOptions) -> Floats:
    """A row's reading of frequency fills the period after its stamp."""
    time_s = series.time_s
    if time_s is None:
        if options.period_s and not options.rate_hz:
            raise ValueError("The log has no time stamps, so give --rate, or leave out --period.")
        time_s = np.arange(len(series.values)) / (options.rate_hz or 1 / record.period_s)
    return time_s + (np.median(np.diff(time_s)) / 2 if record.summed and len(time_s) > 1 else 0)


def _joined_s(series: Series, record: PhaseRecord, path: Path) -> tuple[Floats, list[Finding]]:
    if series.time_s is None:
        raise ValueError(f"{path.name} has no time stamps, so it cannot be joined to the source.")
    if series.epoch_utc_s is not None and record.epoch_utc_s is not None:
        return series.time_s + (series.epoch_utc_s - record.epoch_utc_s), []
    message = (
        f"{path.name} and the source do not both state their UTC, so they were taken to begin "
        "together. If they did not, the lag is wrong by as much, and the coefficient too small."
    )
    return series.time_s, [Finding("guessed", message)]
