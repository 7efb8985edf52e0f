"""The SOURCE argument, and the options of every command that reads one."""

from dataclasses import dataclass, field
from typing import Annotated

import typer

from calibration.record import PhaseRecord
from drivers.reading.options import Kind
from drivers.units import parse_seconds
from hwtrack.cli.flags.declaring import hertz, seconds
from hwtrack.cli.flags.radio import RadioFlags
from hwtrack.cli.output.terminal import progress
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions

_READING, _EXTRACTING, _SPAN = "Reading the source", "Extracting the phase", "Time span"
SOURCE_HELP = (
    "A capture, a log, a phase record or a run's folder; sim:n210-15mhz, sim:n210-900mhz, "
    "sim:ocxo or sim:FILE.toml; uhd:ARGS, soapy:ARGS or zmq:ENDPOINT; or -, a named pipe or a "
    "serial device (DEVICE@BAUD)."
)

Source = Annotated[str, typer.Argument(metavar="SOURCE", help=SOURCE_HELP)]


def _text(metavar: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=_READING)


def _time(name: str, help: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar="TIME", help=help, rich_help_panel=_SPAN)


@dataclass(frozen=True)
class SourceFlags:
    format: Annotated[
        str | None,
        _text(
            "NAME",
            "For headerless files: cf32, cf64, sc16, cs8, cu8 (IQ), f32, f64 (a log). To settle "
            "a doubt: iq, real, decimal-comma, decimal-point.",
        ),
    ] = None
    rate_hz: Annotated[
        float | None, hertz("--rate", help="Samples, or log points, per second.", panel=_READING)
    ] = None
    carrier_hz: Annotated[
        float | None,
        hertz(
            "--carrier",
            help="The radio's centre frequency, or a log's nominal one: 900e6 or 900MHz.",
            panel=_READING,
        ),
    ] = None
    kind: Annotated[
        Kind | None,
        _text(
            "KIND", "A log's quantity: time (s), phase (rad), cycles, frequency (Hz), fractional."
        ),
    ] = None
    column: Annotated[
        str | None, _text("NAME", "A table's column, by name or from 1, or a difference of two.")
    ] = None
    channel: Annotated[
        str | None, _text("N", "A capture's channel, from 0, or a difference such as 0-1.")
    ] = None
    unit: Annotated[
        str | None, _text("UNIT", "Of a log's readings: ns, deg, MHz, ppb, 0.1ns and so on.")
    ] = None
    time_column: Annotated[
        str | None,
        _text("NAME", "The column of a log's time stamps; several, as in MJD,SOD; or none."),
    ] = None
    time_unit: Annotated[
        str | None, _text("UNIT", "Of a log's time stamps: s, ms, days, MJD and so on.")
    ] = None
    where: Annotated[
        list[str] | None, _text("NAME=VALUE", "Use only a log's rows with this. Repeatable.")
    ] = None
    nominal_hz: Annotated[
        float | None,
        hertz("--nominal", help="The frequency that the oscillator should have.", panel=_READING),
    ] = None
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="For sim: sources.", rich_help_panel=_READING)
    ] = 0
    tone_hz: Annotated[
        float | None,
        hertz(
            "--tone",
            help="Where to look for the tone. Default: the strongest steady one.",
            signed=True,
            panel=_EXTRACTING,
        ),
    ] = None
    period_s: Annotated[
        float | None,
        seconds(
            "--period",
            help="Spacing of the extracted phase. Default: from the signal's strength.",
            panel=_EXTRACTING,
        ),
    ] = None
    start_s: Annotated[
        str | None, _time("--start", "Skip this much, or begin at a UTC: 2026-03-01T02:00.")
    ] = None
    stop_s: Annotated[str | None, _time("--stop", "End at this time, or UTC.")] = None
    duration_s: Annotated[
        float | None, seconds("--duration", help="Use this much: 600, 10min.", panel=_SPAN)
    ] = None
    radio: RadioFlags = field(default_factory=RadioFlags)

    def options(self) -> SourceOptions:
        start_s, start_utc_s = _moment("--start", self.start_s)
        stop_s, stop_utc_s = _moment("--stop", self.stop_s)
        start_s = start_s or 0.0
        pairs = (start_s, stop_s), (start_utc_s, stop_utc_s)
        if start_s < 0 or any(a is not None and b is not None and b <= a for a, b in pairs):
            raise ValueError("--start must be zero or more, and before --stop.")
        if start_utc_s and stop_s:
            raise ValueError("--start is a date, so give --stop as one too, or use --duration.")
        if self.stop_s and self.duration_s:
            raise ValueError("Give either --stop or --duration, not both.")
        return SourceOptions(
            format=self.format,
            rate_hz=self.rate_hz,
            carrier_hz=self.carrier_hz,
            kind=self.kind,
            column=self.column,
            channel=self.channel,
            tone_hz=self.tone_hz,
            period_s=self.period_s,
            start_s=start_s,
            duration_s=stop_s - start_s if stop_s else self.duration_s,
            start_utc_s=start_utc_s,
            stop_utc_s=stop_utc_s,
            seed=self.seed,
            nominal_hz=self.nominal_hz,
            unit=self.unit,
            time_column=self.time_column,
            time_unit=self.time_unit,
            where=tuple(self.where or ()),
            bench=self.radio.settings(),
        )


def _moment(option: str, text: str | None) -> tuple[float | None, float | None]:
    """Either seconds from the source's beginning, or a POSIX time."""
    if text is None:
        return None, None
    try:
        return parse_seconds(text), None
    except ValueError:
        from drivers.logs.text.dates import parse_utc_s

        try:
            return None, parse_utc_s(text)
        except ValueError as error:
            raise ValueError(
                f"{option} takes a time such as 90 or 10min, or a date. {error}"
            ) from error


def read_record(source: str, flags: SourceFlags) -> PhaseRecord:
    return load_record(source, flags.options(), progress)
