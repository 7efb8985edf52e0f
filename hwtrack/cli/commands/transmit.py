"""`hwtrack transmit`."""

from typing import Annotated

import typer

from drivers.units import with_prefix
from drivers.usrp.settings import RadioSettings, ToneSettings
from hwtrack.cli.flags.declaring import Json, hertz, seconds
from hwtrack.cli.flags.radio import TuningFlags
from hwtrack.cli.output.terminal import print_json, say, warn
from hwtrack.jobs.transmit import send_tone


def command(
    radio: Annotated[str, typer.Argument(metavar="uhd:ARGS", help="Such as uhd:addr=192.168.10.2")],
    carrier_hz: Annotated[float, hertz("--carrier", help="The radio's centre frequency.")],
    tuning: TuningFlags,
    tone_hz: Annotated[
        float, hertz("--tone", help="The tone's distance from the carrier.", signed=True)
    ] = ToneSettings.offset_hz,
    amplitude: Annotated[
        float, typer.Option(metavar="A", help="Full scale is 1.")
    ] = ToneSettings.amplitude,
    rate_hz: Annotated[
        float | None, hertz("--rate", help="Samples per second. Default: enough for the tone.")
    ] = None,
    duration_s: Annotated[
        float | None, seconds("--duration", help="Default: until Ctrl-C.")
    ] = None,
    json: Json = False,
) -> None:
    """Send the test tone. Use a cable and an attenuator, or a frequency that you may radiate on."""
    tone = ToneSettings(tone_hz, amplitude)
    settings = RadioSettings(
        carrier_hz=carrier_hz, rate_hz=rate_hz or tone.rate_hz, **tuning.choices()
    )
    sent = send_tone(radio, settings, tone, duration_s)
    if json:
        print_json(sent.to_json())
    else:
        say(f"Stopped after {with_prefix(sent.duration_s, 's', 3)}.")
        warn(sent.warnings)
