"""The first search for the tone, on the head of a stream."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from drivers.streams import Block
from hwtrack.extraction.finding.design import design_filter, shortest_period_s
from hwtrack.extraction.finding.tone import FEWEST_SAMPLES, Tone, find_tone
from hwtrack.extraction.health import flat_top_share
from hwtrack.extraction.windows import gather

_SHORTEST, _USUAL_LONGEST, _LONGEST = 1 << 10, 1 << 19, 1 << 22  # samples
_TELLS_DC_FROM_CARRIER_S = 5.0
# Receivers and modulated signals make faint lines of their own. Unasked, a line is taken for a
# carrier only with this share of the signals' power: in the clear, atop modulation, or when it is
# not there from the start or stands at 0 Hz.
_CLEAR_SHARE, _ATOP_SHARE, _DOUBTFUL_SHARE = 1e-4, 3e-3, 0.1
_HUMP = 30.0  # times the band's noise floor
_COHERENT, _TRIAL_POINTS = 0.7, 512
_STEADY_WITHIN = 0.35  # noise scatters by 0.52 of its mean level


def first_window(rate_hz: float) -> int:
    """Samples for one look at the band: a power of two, of one to two seconds."""
    return min(max(1 << int(rate_hz).bit_length(), _SHORTEST), _USUAL_LONGEST)


@dataclass(frozen=True)
class FoundTone:
    """`blocks` are all that the search took in and did not drop; they are yet to be extracted."""

    tone: Tone
    window: int
    blocks: list[Block]
    flat_top_share: float


class ToneSearch:
    """Looks in a short window, then in longer ones, then drops the older half and starts again."""

    def __init__(self, rate_hz: float, hint_hz: float | None) -> None:
        self._rate_hz, self._hint_hz = rate_hz, hint_hz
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
        if tone and self._is_too_faint(tone):
            self.passed_over_hz, tone = tone.line.frequency_hz, None
        seen_power = tone.line.power + abs(tone.dc) ** 2 if tone else 0.0
        if self._unsettled and self._unsettled.tone.line.power > 4 * seen_power:
            return replace(self._unsettled, blocks=self._blocks)  # it drifts out of longer frames
        if tone is None or not _is_carrier(samples, tone, self._rate_hz):
            return None
        found = FoundTone(tone, window, self._blocks, flat_top_share(samples))
        if last_chance or self._is_settled(tone, window):
            return found
        self._unsettled = found
        return None

    def _is_too_faint(self, tone: Tone) -> bool:
        self._signal_power = max(self._signal_power, tone.signal_power)
        share = _CLEAR_SHARE
        if self._dropped or not tone.line.frequency_hz:
            share = _DOUBTFUL_SHARE
        elif tone.line.noise_density > _HUMP * tone.thermal_density:
            share = _ATOP_SHARE
        return self._hint_hz is None and tone.line.power < share * self._signal_power

    def _is_settled(self, tone: Tone, window: int) -> bool:
        if shortest_period_s(tone, self._rate_hz) > window / self._rate_hz / 16:
            return False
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


def _is_carrier(samples: NDArray[Any], tone: Tone, rate_hz: float) -> bool:
    """Whether the line's phase runs smoothly from point to point, which modulation's does not.

    Narrowband noise is as smooth as a drifting tone, but its level is not as steady.
    """
    design = design_filter(tone, rate_hz, len(samples))
    turns = np.exp(-2j * np.pi * tone.line.frequency_hz / rate_hz * np.arange(design.span))
    taps = (design.filter.taps(1 / rate_hz) * turns).astype(np.complex64)
    windows = sliding_window_view(samples, design.span)[:: design.step]
    first = max(0, (len(windows) - _TRIAL_POINTS) // 2)
    points = np.einsum("ij,j", windows[first : first + _TRIAL_POINTS], taps).astype(np.complex128)
    points -= tone.dc * taps.sum()
    weight, bend = np.abs(points[2:] * points[:-2]), np.diff(np.angle(points), 2)
    smooth = abs(weight @ np.exp(1j * bend)) > _COHERENT * weight.sum()
    steady = np.std(np.abs(points)) < _STEADY_WITHIN * np.mean(np.abs(points))
    return bool(smooth and (steady or not tone.drifting))
