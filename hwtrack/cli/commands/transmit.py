"""`hwtrack transmit`."""

import contextlib
import dataclasses
import math
import time
from typing import Annotated

import typer

from drivers.units import with_prefix
from drivers.usrp.radio import open_transmitter
from drivers.usrp.settings import RadioSettings, ToneSettings
from hwtrack.cli.flags.declaring import Json, hertz, seconds
from hwtrack.cli.flags.radio import TuningFlags
from hwtrack.cli.output.terminal import print_json, say, tell, warn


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
        carrier_hz=carrier_hz, rate_hz=rate_hz or tone.rate_hz, **dataclasses.asdict(tuning)
    )
    with open_transmitter(radio, settings, tone) as sink:
        frequency_hz = (sink.info.centre_hz or 0.0) + tone_hz
        gain_db = sink.info.settings["gain_db"]
        for note in sink.info.notes:
            tell(note)
        tell(
            f"Sending a tone at {frequency_hz:.4f} Hz by the radio's clock, with amplitude "
            f"{amplitude:g} and gain {gain_db:g} dB. Ctrl-C stops it."
        )
        with contextlib.suppress(KeyboardInterrupt):
            while (left_s := (duration_s or math.inf) - sink.radio.now_s) > 0:
                if sink.radio.failure:
                    raise sink.radio.failure
                time.sleep(min(left_s, 0.1))
        sent_s = max(sink.radio.now_s, 0.0)
    if json:
        sent = {"frequency_hz": frequency_hz, "duration_s": sent_s, "underflows": sink.underflows}
        print_json({"tone": sent, "notes": sink.info.notes, "warnings": sink.warnings})
    else:
        say(f"Stopped after {with_prefix(sent_s, 's', 3)}.")
        warn(sink.warnings)
