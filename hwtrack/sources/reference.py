"""The frequency that a record's time error and fractional offset are stated against."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from calibration.record import SAME_NOMINAL, PhaseRecord
from drivers.findings import Finding
from drivers.streams import StreamInfo
from drivers.units import with_prefix

Basis = Literal["nominal", "tone", "mean", "instrument", "channel", "ratio"]

_NEEDS_CARRIER = (
    "--nominal needs the tone's own frequency, and so the radio's centre frequency. "
    "Give that with --carrier."
)
_WORDS: dict[Basis, str] = {
    "nominal": "the nominal {}",
    "tone": "the tone's own frequency at the start, rounded to {}",
    "mean": "the readings' own mean, {}",
    "instrument": "the instrument's reference",
    "channel": "the other channel",
    "ratio": "the other channel, at the ratio that the two tones had at the start",
}


@dataclass(frozen=True)
class FrequencyReference:
    basis: Basis
    frequency_hz: float | None

    @classmethod
    def of(cls, record: PhaseRecord) -> "FrequencyReference":
        if _is_difference(record):
            return cls("ratio" if record.tone_offset_hz else "channel", record.carrier_hz)
        if record.nominal_hz:
            return cls("nominal", record.nominal_hz)
        if record.origin.samples is not None:
            return cls("tone", record.carrier_hz)
        if record.summed and record.carrier_hz and "carrier_hz" not in record.origin.settings:
            return cls("mean", record.carrier_hz)
        return cls("instrument", record.carrier_hz)

    @property
    def is_measured(self) -> bool:
        """Whether it was taken from the record itself, which hides the frequency's error."""
        return self.basis in ("tone", "mean", "ratio")

    def __str__(self) -> str:
        if self.basis == "tone" and self.frequency_hz is None:
            return "the tone's own frequency at the start"
        return _WORDS[self.basis].format(f"{self.frequency_hz or 0:.12g} Hz")

    def warnings(self, figures: str) -> list[Finding]:
        """For `figures` that grow with a frequency's error, such as "MTIE"."""
        if not self.is_measured:
            return []
        remedy = (
            "Measure each channel with --nominal" if self.basis == "ratio" else "Give --nominal"
        )
        return [
            Finding(
                "guessed",
                f"{figures} is relative to {self}, so it leaves out the oscillator's frequency "
                f"error. {remedy}, the frequency that it should have.",
            )
        ]


def stream_nominal_hz(info: StreamInfo, nominal_hz: float | None) -> float | None:
    """The nominal that was given, or else that of the test tone which the bench itself sends."""
    if info.centre_hz is None:
        if nominal_hz:
            raise ValueError(_NEEDS_CARRIER)
        return None
    sent_hz = info.settings.get("tone_offset_hz")
    if nominal_hz or not isinstance(sent_hz, int | float):
        return nominal_hz
    return abs(info.centre_hz + sent_hz) or None


def with_nominal(record: PhaseRecord, nominal_hz: float | None) -> PhaseRecord:
    if nominal_hz is None:
        return record
    if record.carrier_hz is None and record.origin.samples is not None:
        raise ValueError(_NEEDS_CARRIER)
    carrier_hz = record.carrier_hz or nominal_hz
    if _is_difference(record):  # its reference is the other channel, whatever both should be
        return record
    record = replace(record, carrier_hz=carrier_hz, nominal_hz=nominal_hz)
    if abs(carrier_hz / nominal_hz - 1) <= SAME_NOMINAL:
        return record
    far = (
        f"The frequency, {with_prefix(carrier_hz, 'Hz', 7)}, is {carrier_hz / nominal_hz - 1:+.2%} "
        f"from the nominal {with_prefix(nominal_hz, 'Hz', 7)}, which spoils the fractional offset, "
        "time error and MTIE. Check --nominal, --carrier and --tone."
    )
    return record.remarked(warnings=(Finding("implausible", far),))


def _is_difference(record: PhaseRecord) -> bool:
    channel = str(record.origin.settings.get("channel"))
    return record.origin.samples is not None and bool(re.fullmatch(r"\d+-\d+", channel))
