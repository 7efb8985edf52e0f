"""The options of commands that open a radio."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drivers.usrp.settings import DEFAULT_PATIENCE_S, ToneSettings
from hwtrack.cli.flags.declaring import hertz, seconds

if TYPE_CHECKING:
    from hwtrack.sources.radio_bench import BenchSettings

_RADIO, _TRANSMITTER = "Radio (uhd:, soapy:)", "Sending the test tone from a second radio"


def _option(name: str, metavar: str, help: str, panel: str = _RADIO) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel)


ClockSource = Annotated[
    str | None,
    _option("--clock-source", "NAME", "internal, external, mimo or gpsdo; or a list, by radio."),
]
TimeSource = Annotated[
    str | None,
    _option("--time-source", "NAME", "none, external (PPS), mimo or gpsdo; or a list, by radio."),
]


@dataclass(frozen=True)
class TuningFlags:
    """Each field is that of `RadioChoices` with the same name."""

    gain_db: Annotated[float, _option("--gain", "DB", "The radio's gain.")] = 0.0
    antenna: Annotated[str | None, _option("--antenna", "NAME", "On an SBX: TX/RX or RX2.")] = None
    subdevice: Annotated[
        str | None, _option("--subdevice", "SPEC", "Such as A:A; 'A:A A:B' receives two channels.")
    ] = None
    lo_offset_hz: Annotated[
        float | None,
        hertz(
            "--lo-offset",
            help="The LO's distance from the carrier. Default: out of band.",
            signed=True,
            panel=_RADIO,
        ),
    ] = None
    integer_n: Annotated[
        bool,
        typer.Option("--integer-n", help="Tune the LO in integer-N mode.", rich_help_panel=_RADIO),
    ] = False
    clock_source: ClockSource = None
    time_source: TimeSource = None
    patience_s: Annotated[
        float | None,
        seconds(
            "--patience",
            help="How long to wait for a lost source. Default: 30 s; for acquire, no limit.",
            panel=_RADIO,
        ),
    ] = None

    def choices(self) -> dict[str, Any]:
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return values | {"patience_s": self.patience_s or DEFAULT_PATIENCE_S}


@dataclass(frozen=True)
class RadioFlags(TuningFlags):
    transmitter: Annotated[
        str | None, _option("--transmitter", "uhd:ARGS", "The radio that sends.", _TRANSMITTER)
    ] = None
    transmit_tone_hz: Annotated[
        float,
        hertz(
            "--transmit-tone",
            help="The tone's distance from the carrier.",
            signed=True,
            panel=_TRANSMITTER,
        ),
    ] = ToneSettings.offset_hz
    transmit_amplitude: Annotated[
        float, _option("--transmit-amplitude", "A", "Full scale is 1.", _TRANSMITTER)
    ] = ToneSettings.amplitude
    transmit_gain_db: Annotated[
        float, _option("--transmit-gain", "DB", "As --gain.", _TRANSMITTER)
    ] = 0.0
    transmit_antenna: Annotated[
        str | None, _option("--transmit-antenna", "NAME", "As --antenna.", _TRANSMITTER)
    ] = None
    transmit_subdevice: Annotated[
        str | None, _option("--transmit-subdevice", "SPEC", "As --subdevice.", _TRANSMITTER)
    ] = None
    transmit_clock_source: Annotated[
        str | None, _option("--transmit-clock-source", "NAME", "As --clock-source.", _TRANSMITTER)
    ] = None
    transmit_time_source: Annotated[
        str | None, _option("--transmit-time-source", "NAME", "As --time-source.", _TRANSMITTER)
    ] = None
    # Not an --on/--off pair, whose width would cut off the names in the help.
    transmit_integer_n: Annotated[
        bool,
        typer.Option(
            "--transmit-integer-n",
            help="As --integer-n, for it alone.",
            rich_help_panel=_TRANSMITTER,
        ),
    ] = False
    transmit_fractional_n: Annotated[
        bool,
        typer.Option(
            "--transmit-fractional-n",
            help="Keep --integer-n from applying to it.",
            rich_help_panel=_TRANSMITTER,
        ),
    ] = False

    def settings(self) -> "BenchSettings":
        from hwtrack.sources.radio_bench import BenchSettings

        values = self.choices()
        tone = ToneSettings(values.pop("transmit_tone_hz"), values.pop("transmit_amplitude"))
        integer, fractional = values.pop("transmit_integer_n"), values.pop("transmit_fractional_n")
        if integer and fractional:
            raise ValueError("Give --transmit-integer-n or --transmit-fractional-n, not both.")
        mode = integer if integer or fractional else None
        return BenchSettings(**values, tone=tone, transmit_integer_n=mode)
