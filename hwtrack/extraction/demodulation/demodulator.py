"""Following a tone that has been found: runs of samples in, phase points out.

An alpha-beta loop settles whole cycles and retunes the mixer. The points are the same, bit for
bit, for any block size. One is missing if a sample under it was lost or not a number, or if the
tone sank to the noise or by 20 dB, sagged and swerved at once, or was keyed to the phase's harm.
"""

import math
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from calibration.arrays import Floats
from calibration.compiled import CORES
from drivers.streams import Block, StreamInfo
from hwtrack.extraction.demodulation import kernels
from hwtrack.extraction.demodulation.mixer import Mixer
from hwtrack.extraction.finding.design import FilterDesign
from hwtrack.extraction.finding.tone import Tone, find_tone
from hwtrack.extraction.pairing import Pairing, better_pairing
from hwtrack.extraction.windows import gather

# Magnitudes, in units of the noise's RMS: noise alone passes the first once in 8000 points, and
# a steady tone falls by the second once in five million.
_ABOVE_NOISE, _BELOW_TONE = 3.0, 3.6
# Shares of the tone's magnitude. A tone that has jumped into a sidelobe shows under 0.22.
_FADED, _WEAK = 0.1, 0.3
_SWERVE_CYCLES = 0.1
_USABLE_SNR, _NOISE_LIMITED_SNR = 20.0, 100.0  # in one point
# Points to mix at a time. Those beyond a retune are mixed in vain.
_FEWEST_MIXED, _FIRST_MIXED = 16, 1 << 17
_WORTH_THREADS = 1 << 19  # samples
_PAIRING_POINTS = 12
_HIGHEST_TRACKING_INDEX = 2.0  # beyond it, the loop would ring


@dataclass(frozen=True, slots=True)
class Points:
    """Consecutive points, the first being number `index`. A jump in `index` is a gap.

    `phase_rad` is unwrapped, and NaN where the tone faded. Across a gap its whole cycles are only
    a forecast. A new `segment` has an unrelated phase. `amplitude` has a full scale of 1.
    """

    index: int
    phase_rad: Floats
    amplitude: Floats
    segment: int = 0

    def __len__(self) -> int:
        return len(self.phase_rad)

    @property
    def end(self) -> int:
        return self.index + len(self)

    def part(self, start: int, stop: int | None = None) -> "Points":
        phase_rad, amplitude = self.phase_rad[start:stop], self.amplitude[start:stop]
        return Points(self.index + start, phase_rad, amplitude, self.segment)


def joined(runs: list[Points]) -> list[Points]:
    """The same points in the fewest runs, since tracking or saving costs mostly for each run."""
    if len(runs) == 1 and len(runs[0]):
        return runs
    groups: list[list[Points]] = []
    for run in filter(len, runs):
        if groups and (groups[-1][-1].end, groups[-1][-1].segment) == (run.index, run.segment):
            groups[-1].append(run)
        else:
            groups.append([run])
    return [
        Points(
            group[0].index,
            np.concatenate([run.phase_rad for run in group]),
            np.concatenate([run.amplitude for run in group]),
            group[0].segment,
        )
        for group in groups
    ]


class Demodulator:
    """Keeps the mixer on the tone, and searches the band again when it has been weak for long.

    `swaps` has a range for each time that I and Q swapped: the points given before it was noticed.
    """

    def __init__(
        self, design: FilterDesign, tone: Tone, info: StreamInfo, origin: int, window: int
    ) -> None:
        self._design, self._real, self._origin = design, info.real, origin
        self._mixer = Mixer(design, info, tone.dc)
        self._strangers_hz = (*(line.frequency_hz for line in tone.others), *[0.0] * bool(tone.dc))
        self._began_at_dc = abs(tone.line.frequency_hz) < tone.bin_hz
        self._wander_rad2 = tone.wander_rad2_s3 * design.period_s**3
        self._faintest_power = min(
            tone.line.power / 4, tone.line.noise_density / design.period_s * _USABLE_SNR
        )
        self._states = np.zeros(1, kernels.LOOP_STATE)
        self._state = self._states[0]
        self._state["nominal_rate"] = math.remainder(design.tone_offset_hz * design.period_s, 1)
        self._state["nominal"] = math.remainder(design.tone_offset_hz * design.start_s, 1)
        self._state["patience"] = max(window // design.step, 8)
        self._state["since"] = 1
        self._next_point = self._segment = 0
        self._source_segment: int | None = None
        self._held: list[Block] = []
        self._mixing: dict[int, Future[Floats]] = {}  # by the index of a held run
        self._batch = _FEWEST_MIXED if tone.drifting else _FIRST_MIXED
        self.jumps = self.clipped = 0
        self.swaps: list[range] = []
        self._adopt(tone, retune=True)

    @property
    def slips(self) -> int:
        return int(self._state["slips"])

    def feed(self, runs: Iterable[Block], may_lag: bool = False) -> list[Points]:
        """The points of runs of whole windows. While it searches, they come later.

        With `may_lag` so do those of a long last run, which other cores mix in the meantime.
        """
        points, mixing = [], 0
        for run in runs:
            if self._source_segment not in (None, run.segment):
                points += self.finish()
                self._start_segment()
                self._state["weak_run"] = self._state["patience"]  # it may be a retune
                self._state["dim_run"] = 0
                if self._mixer.pairing is not Pairing.STORED:
                    self._mixer.pairing = Pairing.STORED
                    self._retune(self._state["rate"])
            self._source_segment = run.segment
            mixing = self._hold(run)
        return points + self._work(ended=False, leave=mixing if may_lag else 0)

    def finish(self) -> list[Points]:
        return self._work(ended=True)

    def _windows_in(self, run: Block) -> int:
        return (len(run) - self._design.span) // self._design.step + 1

    def _hold(self, run: Block) -> int:
        """Share a long run among the cores, unless a retune is likely. Returns its shares."""
        windows, step = self._windows_in(run), self._design.step
        if len(run) < _WORTH_THREADS or not CORES <= windows <= self._batch:
            self._held.append(run)
            return 0
        for first, end in pairwise(windows * core // CORES for core in range(CORES + 1)):
            share = run.part(first * step, (end - 1) * step + self._design.span)
            self._held.append(share)
            self._mixing[share.index] = self._mixer.start_mixing(share.channels[0], end - first)
        return CORES

    def _work(self, ended: bool, leave: int = 0) -> list[Points]:
        points = []
        while len(self._held) > leave:
            if self._state["dim_run"] >= kernels.DIM_POINTS and self._state["rest"] <= 0:
                start = self._held[0].index
                stop = start + _PAIRING_POINTS * self._design.step
                if self._held[-1].end < stop and not ended:
                    break
                self._check_pairing(start, min(stop, self._held[-1].end))
            if self._state["weak_run"] >= self._state["patience"]:
                start = self._held[0].index
                stop = start + int(self._state["patience"]) * self._design.step
                if self._held[-1].end < stop and not ended:
                    break
                self._search_again(start, min(stop, self._held[-1].end))
            points.append(self._advance())
        return points

    def _advance(self) -> Points:
        """Mix ahead at the present tuning, and keep the points up to the next retune."""
        run, state, step = self._held[0], self._state, self._design.step
        first = (run.index - self._origin) // step
        skipped = first - self._next_point
        state["since"] += skipped
        state["nominal"] += math.remainder(skipped * state["nominal_rate"], 1)
        available = self._windows_in(run)
        if mixing := self._mixing.pop(run.index, None):
            angle, magnitude, clipped = mixing.result()
        else:
            count = min(available, self._batch)
            angle, magnitude, clipped = self._mixer.mix(run.channels[0], count)
        done = kernels.follow(angle, magnitude, self._states)
        self.clipped += int(clipped[:done].sum())
        self._batch = max(_FEWEST_MIXED, done) if done < len(angle) else self._batch + done
        self._next_point = first + done
        if done == available:
            self._held.pop(0)
        else:
            self._held[0] = run.part(done * step, len(run))
        if abs(state["rate"] - state["tuned_rate"]) > kernels.RETUNE_RATE:
            self._retune(state["rate"])
        return Points(first, angle[:done], magnitude[:done], self._segment)

    def _retune(self, rate: float) -> None:
        """`rate` is in cycles for each point, from the nominal frequency."""
        self._state["rate"] = self._state["tuned_rate"] = rate
        self._mixing.clear()
        self._mixer.tune(self._design.tone_offset_hz + rate / self._design.period_s)

    def _check_pairing(self, start: int, stop: int) -> None:
        state, design = self._state, self._design
        level, state["bright_level"] = state["bright_level"], state["level"]
        state["rest"] = state["patience"]
        if self._real:
            return
        frequency_hz = design.tone_offset_hz + state["bright_rate"] / design.period_s
        samples, tuning = gather(self._held, start, stop), frequency_hz / design.rate_hz
        pairing = better_pairing(samples, self._mixer.pairing, tuning, design.step, level)
        if pairing is None:
            return
        self.swaps.append(range(max(0, self._next_point - state["dim_run"] - 1), self._next_point))
        self._mixer.pairing = pairing
        state["level"] = state["bright_level"] = level
        state["dim_run"] = state["weak_run"] = state["rest"] = 0
        self._start_segment()
        self._retune(state["bright_rate"])

    def _search_again(self, start: int, stop: int) -> None:
        self._state["weak_run"] = 0
        samples = self._mixer.pairing.mended(gather(self._held, start, stop))
        tone = find_tone(samples, self._design.rate_hz, ignored_hz=self._strangers_hz)
        if tone is None or (tone.line.frequency_hz == 0 and not self._began_at_dc):
            return  # a motionless line is the receiver's, or a recorder's that has stuck
        moved = abs(self._rate_of(tone) - self._state["rate"])
        jumped = moved > max(0.25, tone.bin_hz * self._design.period_s)
        # A change of gain takes the noise down with the tone, which stays where it was.
        turned_down = not jumped and tone.cn0_hz * self._design.period_s > _USABLE_SNR
        if tone.line.power < self._faintest_power and not turned_down:
            return
        if jumped:
            self.jumps += 1
            self._start_segment()
        self._adopt(tone, retune=jumped)

    def _rate_of(self, tone: Tone) -> float:
        return (tone.starting_hz - self._design.tone_offset_hz) * self._design.period_s

    def _start_segment(self) -> None:
        self._segment += 1
        self._state["since"] += 1  # the next point is no measure of the rate

    def _adopt(self, tone: Tone, retune: bool) -> None:
        magnitude = math.sqrt(tone.line.power) * (2 if self._real else 1)
        snr = tone.cn0_hz * self._design.period_s
        noise = magnitude / math.sqrt(snr)
        trusted = min(_ABOVE_NOISE * noise, magnitude - _BELOW_TONE * noise)
        fade_level = max(trusted, min(_FADED * magnitude, magnitude - _BELOW_TONE * noise), 0)
        self._state["fade_level"] = fade_level
        self._state["weak_level"] = max(fade_level, _WEAK * magnitude)
        self._state["phase_gain"], self._state["rate_gain"] = _loop_gains(snr, self._wander_rad2)
        self._state["swerve"] = max(_SWERVE_CYCLES, 1 / math.sqrt(snr))  # or 9 sigma
        self._state["level"] = self._state["bright_level"] = magnitude
        if retune:
            self._state["seen"] = 0
            self._retune(self._rate_of(tone))


def _loop_gains(snr: float, wander_rad2: float) -> tuple[float, float]:
    """Those of a Kalman filter, if the rate gains `wander_rad2` in a point; or more, for drift."""
    index = min(math.sqrt(2 * snr * wander_rad2), _HIGHEST_TRACKING_INDEX)
    if _USABLE_SNR < snr < _NOISE_LIMITED_SNR:  # the period is long, and noise may hide the wander
        index = max(index, 1.0)
    root = (4 + index - math.sqrt(8 * index + index**2)) / 4  # Kalata, 1984
    least = min(0.6, snr / 20)
    return max(least, 1 - root**2), max(least**2 / 3, 2 * (1 - root) ** 2)
