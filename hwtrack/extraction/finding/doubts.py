"""Reasons why the line that was chosen may not be the one that the user meant."""

import math

from drivers.findings import Finding
from hwtrack.extraction.finding.tone import Tone

_MINOR_SHARE, _LIKE_SHARE = 0.05, 0.5


def doubts(tone: Tone, real: bool) -> list[Finding]:
    doubt = _minor(tone) or _near_dc(tone, real) or _not_alone(tone, real)
    return [Finding("interference", doubt)] if doubt else []


def _minor(tone: Tone) -> str | None:
    if tone.line.power >= _MINOR_SHARE * tone.signal_power:
        return None
    return (
        f"The steady line at {tone.line.frequency_hz:+.6g} Hz holds only "
        f"{100 * tone.line.power / tone.signal_power:.2g} % of the signals' power. If it is "
        "not your tone, give that with --tone."
    )


def _near_dc(tone: Tone, real: bool) -> str | None:
    if not real and abs(tone.dc) ** 2 > tone.line.power:
        stronger_db = 10 * math.log10(abs(tone.dc) ** 2 / tone.line.power)
        return (
            f"A motionless line at 0 Hz, {stronger_db:.0f} dB above the tone, was taken for the "
            "receiver's DC offset. If it is the carrier, pass --tone 0."
        )
    if tone.line.frequency_hz == 0:
        return (
            "The tone stands still at 0 Hz, as a receiver's DC offset does. "
            "Check that it is the carrier."
        )
    return None


def _not_alone(tone: Tone, real: bool) -> str | None:
    own_hz = tone.line.frequency_hz
    alike = [
        line.frequency_hz
        for line in tone.strangers
        if line.power > _LIKE_SHARE * tone.line.power and not (real and line.frequency_hz <= 0)
    ]
    if not alike:
        return None
    if abs(alike[0] + own_hz) < 2 * tone.bin_hz:
        return (
            f"The tone at {own_hz:+.6g} Hz has a mirror as strong as itself, so the offset's sign "
            "is unknown. One of I and Q may be missing, or the samples may be real: check "
            "--format, or choose a sign with --tone."
        )
    return (
        f"The line at {own_hz:+.6g} Hz was followed, but that at {alike[0]:+.6g} Hz is about as "
        "strong. If they are two signals, choose one with --tone. If they are sidebands of "
        "frequency modulation, the offset is not the carrier's."
    )
