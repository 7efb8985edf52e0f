"""The first search for the tone, on the head of a stream.

It takes the first second or two, and more if it must, up to about 4 million samples.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.streams import Block
from hwtrack.extraction.envelope import DEEP_BEAT, Beat
from hwtrack.extraction.finding.design import design_filter, is_squeezed, shortest_period_s
from hwtrack.extraction.finding.tone import FEWEST_SAMPLES, Tone, find_tone
from hwtrack.extraction.finding.trial import is_carrier, with_envelope, with_period_limit
from hwtrack.extraction.pairing import Pairing, pairing_since_start
from hwtrack.extraction.windows import gather

_SHORTEST, _USUAL_LONGEST, _LONGEST = 1 << 10, 1 << 19, 1 << 22  # samples
_TELLS_DC_FROM_CARRIER_S = 5.0
# Receivers and modulated signals make faint lines of their own. Unasked, a line is taken for a
# carrier only with this share of the signals' power: in the clear, atop modulation, or when it is
# not there from the start or stands at 0 Hz.
_CLEAR_SHARE, _ATOP_SHARE, _DOUBTFUL_SHARE = 1e-4, 3e-3, 0.1
_HUMP = 30.0  # times the band's noise floor
_FEWEST_POINTS, _POINTS_FOR_WANDER = 16, 48
_STILL_STEADY = 0.5  # of the power in shorter frames


def first_window(rate_hz: float) -> int:
    """Samples for one look at the band: a power of two, of one to two seconds."""
    return min(max(1 << int(rate_hz).bit_length(), _SHORTEST), _USUAL_LONGEST)


@dataclass(frozen=True)
class FoundTone:
    """`blocks` are all that the search took in and did not drop; they are yet to be extracted.

    `samples` are those in which the tone was found, and `beat` any that it showed in them.
    """

    tone: Tone
    samples: NDArray[Any]
    blocks: list[Block]
    beat: Beat | None

    @property
    def window(self) -> int:
        return len(self.samples)


class ToneSearch:
    """Looks in a short window, then in longer ones, then drops the older half and starts again."""

    def __init__(
        self, rate_hz: float, hint_hz: float | None, period_s: float | None = None
    ) -> None:
        self._rate_hz, self._hint_hz, self._period_s = rate_hz, hint_hz, period_s
        self._window = first_window(rate_hz)
        self._longest = min(64 * self._window, _LONGEST)
        self._blocks: list[Block] = []
        self._dropped = False
        self._unsettled: FoundTone | None = None
        self._signal_power = 0.0
        self.passed_over_hz: float | None = None

    @property
    def start(self) -> int:
        return self._blocks[0].index if self._blocks else 0

    def feed(self, block: Block) -> FoundTone | None:
        self._blocks.append(block)
        return self._look(ended=False)

    def finish(self) -> FoundTone | None:
        return self._look(ended=True)

    def _look(self, ended: bool) -> FoundTone | None:
        while self._blocks:
            start = self.start
            available = self._blocks[-1].end - start
            if available <= self._window and not ended:
                break
            window = min(available, self._window)
            last_chance = window == available or window >= self._longest
            if found := self._find(window, last_chance):
                return found
            if not last_chance:
                self._window = min(4 * self._window, self._longest)
            elif window == available and window < max(first_window(self._rate_hz), FEWEST_SAMPLES):
                self._blocks = []
            else:
                self._drop_before(start + window // 2, announce=not ended)
        return None

    def _find(self, window: int, last_chance: bool) -> FoundTone | None:
        samples = gather(self._blocks, self.start, self.start + window)
        tone = find_tone(samples, self._rate_hz, self._hint_hz)
        if tone and self._hint_hz is None and np.iscomplexobj(samples):
            tuning = tone.line.frequency_hz / self._rate_hz
            span = design_filter(tone, self._rate_hz, window).step
            if (pairing := pairing_since_start(samples, tuning, span)) is not Pairing.STORED:
                samples = pairing.mended(samples)
                tone = find_tone(samples, self._rate_hz)
        if tone and self._is_too_faint(tone):
            self.passed_over_hz, tone = tone.line.frequency_hz, None
        found = self._examined(samples, tone) if tone else None
        earlier = self._unsettled
        if earlier and not _holds_the_power_of(earlier, tone):  # it wanders out of longer frames
            tone = with_period_limit(samples, self._rate_hz, earlier.tone, self._period_s)
            found = replace(earlier, tone=tone, samples=samples, blocks=self._blocks)
            if self._has_enough_points(found):
                return found
        if found is None or last_chance or self._is_settled(found):
            return found
        self._unsettled = found
        return None

    def _examined(self, samples: NDArray[Any], tone: Tone) -> FoundTone | None:
        tone, beat = with_envelope(samples, self._rate_hz, tone)
        if beat and tone.drifting:  # short frames may have seen the crest of two steady lines
            finest = find_tone(samples, self._rate_hz, self._hint_hz, may_drift=False)
            if finest and any(
                abs(finest.apart_hz(rival, self._rate_hz) - beat.apart_hz) < 2 * finest.bin_hz
                for rival in finest.rivals
            ):
                tone = finest
        wandering = with_period_limit(samples, self._rate_hz, tone, self._period_s)
        if beat or is_carrier(samples, self._rate_hz, wandering):
            return FoundTone(wandering, samples, self._blocks, beat)
        if wandering is not tone and is_carrier(samples, self._rate_hz, tone):  # it fades
            return FoundTone(tone, samples, self._blocks, None)
        return None

    def _is_too_faint(self, tone: Tone) -> bool:
        self._signal_power = max(self._signal_power, tone.signal_power)
        share = _CLEAR_SHARE
        if self._dropped or not tone.line.frequency_hz:
            share = _DOUBTFUL_SHARE
        elif tone.line.noise_density > _HUMP * tone.thermal_density:
            share = _ATOP_SHARE
        return self._hint_hz is None and tone.line.power < share * self._signal_power

    def _has_enough_points(self, found: FoundTone) -> bool:
        tone, window_s = found.tone, found.window / self._rate_hz
        period_s = shortest_period_s(tone, self._rate_hz)
        if is_squeezed(tone) and window_s < _POINTS_FOR_WANDER * period_s:
            return False
        return window_s >= _FEWEST_POINTS * max(period_s, self._period_s or 0)

    def _is_settled(self, found: FoundTone) -> bool:
        tone, window = found.tone, found.window
        if not self._has_enough_points(found):
            return False
        if found.beat and found.beat.ratio > DEEP_BEAT and not tone.rivals:
            return False  # longer frames may part the two
        if self._hint_hz is not None or not tone.may_be_confused_with_dc:
            return True
        if abs(tone.line.frequency_hz) < tone.bin_hz:  # it may be DC, hiding a weak or near tone
            return window >= 16 * first_window(self._rate_hz)
        return window / self._rate_hz >= _TELLS_DC_FROM_CARRIER_S

    def _drop_before(self, index: int, announce: bool) -> None:
        kept = [block for block in self._blocks if block.end > index]
        self._blocks = [block.part(max(0, index - block.index), len(block)) for block in kept]
        self._window = first_window(self._rate_hz)
        if announce and not self._dropped:
            logging.getLogger("hwtrack").info("No steady tone yet; still looking.")
        self._dropped, self._unsettled = True, None


def _holds_the_power_of(earlier: FoundTone, tone: Tone | None) -> bool:
    """Whether longer frames still show the line, or the two that it has turned out to be."""
    if tone is None:
        return False
    power = tone.line.power + abs(tone.dc) ** 2 * (not earlier.tone.dc)
    if earlier.beat and not earlier.tone.rivals:
        power += max((line.power for line in tone.rivals), default=0)
    return power > _STILL_STEADY * earlier.tone.line.power
