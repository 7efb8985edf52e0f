"""Deciding which line is the tone, and which others could disturb it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrack.extraction.finding.dc import circle_centre
from hwtrack.extraction.finding.lines import LOBE_BINS, Line, Spectrogram

FEWEST_SAMPLES = 64
_COARSEST_FRAME = 512  # in shorter frames, narrowband modulation passes for a line
# A DC offset may be this much stronger than the tone. Beyond, it is itself taken for the tone.
_DC_HANDICAP = 1e4
# A line that needs short frames drifts quickly, and can be followed only if it is strong in them.
_DRIFTING_SNR = 100.0
_UNBEATABLE_SHARE = 0.9  # of all power
_HINT_REACH = 0.05  # of the sample rate
_RIVAL_SHARE = 0.03  # of the tone's power; a real signal's image is always a rival
_NEAR_DC_BINS = 64


@dataclass(frozen=True)
class Tone:
    """`others` are the remaining steady lines, and `dc` the DC offset that is to be subtracted.

    `starting_hz` is the line's frequency at the start of the window. `thermal_density` is the
    noise floor away from the tone's own skirts, and `bin_hz` the resolution at which the tone
    looked steady. `signal_power` is all that the samples hold beyond noise and the DC offset.
    `wander_rad2_s3` is the variance that its angular frequency gains in a second, where that was
    measured.
    """

    line: Line
    starting_hz: float
    others: tuple[Line, ...]
    dc: complex
    thermal_density: float
    bin_hz: float
    signal_power: float
    drifting: bool
    wander_rad2_s3: float = 0.0
    keyed: bool = False

    @property
    def cn0_hz(self) -> float:
        return self.line.power / self.line.noise_density

    @property
    def may_be_confused_with_dc(self) -> bool:
        near_dc = abs(self.line.frequency_hz) < LOBE_BINS * self.bin_hz
        return near_dc or abs(self.dc) ** 2 > self.line.power

    @property
    def strangers(self) -> list[Line]:
        """The other lines, less the tone's own sidebands."""
        carrier_hz, others = self.line.frequency_hz, self.others
        return [line for line in others if not _has_twin(line, carrier_hz, others, self.bin_hz)]

    @property
    def rivals(self) -> list[Line]:
        """The strangers that are strong enough to make the phase slip."""
        return [line for line in self.strangers if line.power > _RIVAL_SHARE * self.line.power]

    def apart_hz(self, other: Line, rate_hz: float) -> float:
        apart_hz = abs(math.remainder(other.frequency_hz - self.line.frequency_hz, rate_hz))
        return max(apart_hz, self.bin_hz)


def find_tone(
    samples: NDArray[Any],
    rate_hz: float,
    hint_hz: float | None = None,
    ignored_hz: tuple[float, ...] = (),
    may_drift: bool = True,
) -> Tone | None:
    """The strongest steady line, or the one that best matches `hint_hz`.

    Long frames find weak tones, and short ones find tones that drift, so several are tried.
    """
    if len(samples) < FEWEST_SAMPLES or not samples.any():
        return None
    tone = _best_tone(samples, rate_hz, hint_hz, ignored_hz, may_drift)
    if tone is None or not np.iscomplexobj(samples) or not tone.line.frequency_hz:
        return tone
    away_hz = abs(tone.line.frequency_hz)
    if away_hz > _NEAR_DC_BINS * tone.bin_hz:
        return tone
    dc = circle_centre(samples, (away_hz + 2 * LOBE_BINS * tone.bin_hz) / rate_hz)
    return tone if dc is None else _best_tone(samples, rate_hz, hint_hz, ignored_hz, may_drift, dc)


def _best_tone(
    samples: NDArray[Any],
    rate_hz: float,
    hint_hz: float | None,
    ignored_hz: tuple[float, ...],
    may_drift: bool,
    known_dc: complex | None = None,
) -> Tone | None:
    frame = max(FEWEST_SAMPLES // 2, 1 << (len(samples) // 8).bit_length() - 1)
    finest = spectrogram = Spectrogram(samples, rate_hz, frame, known_dc)
    judge = _Judge(rate_hz, finest, not np.iscomplexobj(samples), hint_hz, ignored_hz)
    total_power = float(np.vdot(samples, samples).real) / len(samples)
    best, best_score = None, 0.0
    while True:
        lines = judge.with_dc_line(spectrogram)
        scores = [judge.score(line, lines, spectrogram.bin_hz) for line in lines]
        if scores and max(scores) > 2 * best_score:
            best_score = max(scores)
            line = lines.pop(scores.index(best_score))
            others = tuple(other for other in lines if other is not judge.dc_line)
            dc = 0j if line is judge.dc_line else finest.dc
            floor = spectrogram.noise_density()
            best = Tone(
                line=line,
                starting_hz=spectrogram.starting_hz(line),
                others=others,
                dc=dc,
                thermal_density=min(floor, line.noise_density),
                bin_hz=spectrogram.bin_hz,
                drifting=spectrogram is not finest,
                signal_power=total_power - abs(dc) ** 2 - 2 * floor * rate_hz,
            )
        frame //= 4
        if not may_drift or frame < _COARSEST_FRAME or best_score > _UNBEATABLE_SHARE * total_power:
            return best
        spectrogram = Spectrogram(samples, rate_hz, frame, finest.dc)


class _Judge:
    """Scores a line's claim to be the tone."""

    def __init__(
        self,
        rate_hz: float,
        finest: Spectrogram,
        real: bool,
        hint_hz: float | None,
        ignored_hz: tuple[float, ...],
    ) -> None:
        self._rate_hz, self._real = rate_hz, real
        self._hint_hz, self._ignored_hz = hint_hz, ignored_hz
        self._finest_bin_hz = finest.bin_hz
        self._hint_width_hz = LOBE_BINS * finest.bin_hz
        self.dc_line = Line(0.0, abs(finest.dc) ** 2, finest.noise_density(0.0))

    def with_dc_line(self, spectrogram: Spectrogram) -> list[Line]:
        lines = spectrogram.lines()
        if not self.dc_line.power:
            return lines
        # What the subtraction leaves of a slightly restless DC offset is not another line.
        lines = [line for line in lines if abs(line.frequency_hz) > spectrogram.bin_hz]
        return [*lines, self.dc_line]

    def score(self, line: Line, lines: list[Line], bin_hz: float) -> float:
        if self._real and line.frequency_hz < bin_hz:
            return 0.0
        if (
            bin_hz > self._finest_bin_hz
            and line.power < _DRIFTING_SNR * line.noise_density * bin_hz
        ):
            return 0.0
        if any(abs(line.frequency_hz - ignored) < bin_hz for ignored in self._ignored_hz):
            return 0.0
        if self._hint_hz is not None:
            distance_hz = abs(line.frequency_hz - self._hint_hz)
            if distance_hz > max(_HINT_REACH * self._rate_hz, self._hint_width_hz):
                return 0.0
            if line is not self.dc_line or distance_hz < self._hint_width_hz:
                return line.power / (1 + (distance_hz / self._hint_width_hz) ** 2) ** 2
            return 0.0
        if line is self.dc_line:
            return line.power / _DC_HANDICAP
        under_dc = not self._real and line.power < self.dc_line.power
        if under_dc and _has_twin(line, 0.0, lines, bin_hz):
            self._ignored_hz += (line.frequency_hz,)  # shorter frames might not show the twin
            return 0.0
        return line.power


def _has_twin(
    line: Line, carrier_hz: float, lines: list[Line] | tuple[Line, ...], bin_hz: float
) -> bool:
    """Modulation puts a like line on each side of its carrier; a stranger stands alone."""
    mirror_hz = 2 * carrier_hz - line.frequency_hz
    return any(
        abs(other.frequency_hz - mirror_hz) < 2 * bin_hz and 0.25 < other.power / line.power < 4
        for other in lines
        if other is not line
    )
