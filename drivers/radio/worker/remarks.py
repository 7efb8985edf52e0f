"""What is said of a radio's set-up, where it differs from what was asked."""

import math
from dataclasses import dataclass, field

from drivers.errors import InputError
from drivers.units import with_prefix

_DSP_STEP_HZ = 1.0  # at most
_SYNTHESIZER_STEP = 1e-7  # of the frequency, for a radio that has no DSP
_GAIN_STEP_DB = 0.01


@dataclass
class RadioRemarks:
    """Each warning is a finding's code and message. A `subject` reads "The receiver at ..."."""

    notes: list[str] = field(default_factory=list)
    warnings: list[tuple[str, str]] = field(default_factory=list)

    def compare_rate(self, subject: str, asked_hz: float, rate_hz: float) -> None:
        if not math.isclose(rate_hz, asked_hz, rel_tol=1e-12):
            rates = f"{rate_hz:.10g} S/s, its nearest rate to the {asked_hz:.10g} S/s"
            self.warnings.append(("overridden", f"{subject} runs at {rates} asked for."))

    def compare_gain(self, subject: str, asked_db: float, gain_db: float) -> None:
        if abs(gain_db - asked_db) > _GAIN_STEP_DB:
            gains = f"{gain_db:g} dB, its nearest to the {asked_db:g} dB"
            self.warnings.append(("overridden", f"{subject} has a gain of {gains} asked for."))

    def compare_centre(
        self, subject: str, asked_hz: float, centre_hz: float, *, transmits: bool
    ) -> None:
        asked = with_prefix(asked_hz, "Hz", 10)
        step_hz = _DSP_STEP_HZ if transmits else _DSP_STEP_HZ + _SYNTHESIZER_STEP * asked_hz
        if abs(centre_hz - asked_hz) > step_hz:
            problem = f"{subject} cannot reach {asked}"
            nearest = with_prefix(centre_hz, "Hz", 9)
            if transmits:  # never radiate at a frequency that nobody chose
                raise InputError(f"{problem}; its nearest is {nearest}. Check the daughterboard.")
            self.warnings.append(("overridden", f"{problem}, and is tuned to {nearest} instead."))
        elif centre_hz != asked_hz:
            self.notes.append(
                f"{subject} rounded {asked} by {with_prefix(centre_hz - asked_hz, 'Hz')}. "
                "Frequencies are given from its true centre."
            )

    def note_dc_correction_off(self, subject: str) -> None:
        self.notes.append(f"{subject} has its LO in or near the band, so DC correction is off.")
