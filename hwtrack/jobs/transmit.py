"""Sending the test tone for a while."""

import contextlib
import logging
import math
import time
from dataclasses import dataclass
from typing import Any

from drivers.errors import InputError
from drivers.findings import findings_json
from drivers.usrp.radio import open_transmitter
from drivers.usrp.settings import RadioSettings, ToneSettings
from hwtrack.results import Result
from hwtrack.sources.schemes import radio_kind

_log = logging.getLogger("hwtrack")


@dataclass(frozen=True)
class SentTone(Result):
    """`frequency_hz` and `duration_s` are by the radio's own clock."""

    frequency_hz: float
    duration_s: float
    underflows: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        tone = {key: getattr(self, key) for key in ("frequency_hz", "duration_s", "underflows")}
        return {"tone": tone, "notes": self.notes, **findings_json(self.warnings)}


def send_tone(
    radio: str, settings: RadioSettings, tone: ToneSettings, duration_s: float | None
) -> SentTone:
    """Until `duration_s` has passed, or Ctrl-C."""
    if not radio_kind(radio).transmits:
        raise InputError("soapy: radios only receive. Give a USRP, as uhd:ARGS.")
    with open_transmitter(radio, settings, tone) as sink:
        frequency_hz = (sink.info.centre_hz or 0.0) + tone.offset_hz
        for note in sink.info.notes:
            _log.info(note)
        _log.info(
            f"Sending a tone at {frequency_hz:.4f} Hz by the radio's clock, with amplitude "
            f"{tone.amplitude:g} and gain {sink.info.settings['gain_db']:g} dB. Ctrl-C stops it."
        )
        with contextlib.suppress(KeyboardInterrupt):
            while (left_s := (duration_s or math.inf) - sink.radio.now_s) > 0:
                if sink.radio.failure:
                    raise sink.radio.failure
                time.sleep(min(left_s, 0.1))
        sent_s = max(sink.radio.now_s, 0.0)
    return SentTone(frequency_hz, sent_s, sink.underflows, sink.info.notes, tuple(sink.warnings))
