"""The streaming analyser: samples in; phase noise, AM noise and lines out, at any moment."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.arrays import Floats
from calibration.stability.cross import PairedPoints
from calibration.stability.spectrum.cascade import BREAK, Cascade
from calibration.stability.spectrum.curves import NoiseCurves, noise_curves
from calibration.stability.spectrum.results import OneSidedLine, Spur
from drivers.streams import Block, StreamInfo
from hwtrack.extraction.sidebands.arms import Arm
from hwtrack.extraction.sidebands.demodulation import SampleDemodulator, first_sample
from hwtrack.extraction.sidebands.references import Reference, References

# A radio's own filter is flat over about this share of its band.
_FLAT_SHARE = 0.8
_ROLLED_OFF_DB = 0.5
_SAME_LINE = 2e-3  # of the offset
_PRODUCT_DB = 8.0  # the most by which a mixing product exceeds the sum of its parents' levels


class NoiseAnalyser:
    """Of one arm, or the cross-correlation of two. Its memory does not grow with the stream.

    No window holds any of the `left_out_s`, which are spans of time from the first sample.
    """

    def __init__(
        self,
        info: StreamInfo,
        arms: Sequence[Arm],
        tone_hz: float | None = None,
        left_out_s: Sequence[tuple[float, float]] = (),
    ) -> None:
        self._left_out = np.reshape(left_out_s, (-1, 2)) * info.rate_hz
        self._info, self._arms = info, arms
        self._references = References(info, [each for arm in arms for each in arm], tone_hz)
        self._demodulators: list[SampleDemodulator] = []
        self._cascade = Cascade(2 * len(arms), info.rate_hz)
        self._last, self._shift = np.zeros((2, 2 * len(arms), 1))
        self.paired: PairedPoints | None = None
        self.analysed_s = 0.0

    @property
    def carrier_hz(self) -> float | None:
        return self._references.extractors[0].carrier_hz

    @property
    def warnings(self) -> list[str]:
        """Those of every channel's extractor."""
        listed = (warning for each in self._references.extractors for warning in each.warnings)
        return list(dict.fromkeys(listed))

    def feed(self, block: Block) -> None:
        for reference in self._references.feed(block):
            self._take(reference)

    def finish(self) -> None:
        for reference in self._references.finish():
            self._take(reference)

    def curves(self) -> NoiseCurves | None:
        """The spectra so far; None until there are any."""
        if not self.analysed_s:
            return None
        bands = self._cascade.bands(self._symmetric_hz(1.0))
        if not bands:
            return None
        curves = noise_curves(bands, len(self._arms), self._receivers_hz())
        curves = _without_mixing_products(curves)
        return _with_roll_off_marked(curves, self._symmetric_hz(_FLAT_SHARE))

    def _tones_hz(self) -> list[float]:
        return [plan.tone_offset_hz for plan in self._references.plans]

    def _symmetric_hz(self, share: float) -> float:
        """The largest offset at which both sidebands lie within this share of the band."""
        tones_hz = [abs(tone_hz) for tone_hz in self._tones_hz()]
        to_edge_hz = share * self._info.rate_hz / 2 - max(tones_hz)
        return min(to_edge_hz, *tones_hz) if self._info.real else to_edge_hz

    def _receivers_hz(self) -> dict[str, float]:
        tone_hz = self._tones_hz()[0]
        image_hz = math.remainder(-2 * tone_hz, self._info.rate_hz)
        return {"DC offset": -tone_hz, "IQ image": image_hz}

    def _take(self, reference: Reference) -> None:
        plans = self._references.plans
        if not self._demodulators:
            self._demodulators = [SampleDemodulator(plan, self._info.real) for plan in plans]
            if len(self._arms) == 2:
                self.paired = PairedPoints(plans[0].period_s)
        inputs = zip(reference.samples, reference.phase_rad, reference.amplitude, strict=True)
        demodulated = [
            demodulator.demodulate(samples, reference.point, phase_rad, amplitude, reference.sound)
            for demodulator, (samples, phase_rad, amplitude) in zip(
                self._demodulators, inputs, strict=True
            )
        ]
        phases, amplitudes = zip(*demodulated, strict=True)
        values = np.array([*self._arm_phases(phases), *self._of_arms(amplitudes)])
        if reference.broken:  # a step would ring through the filters, far beyond the break
            self._shift = self._last - values[:, :1]
        if self._shift.any():
            values += self._shift
        self._last = values[:, -1:]
        self._cascade.feed(values, self._losses(reference), reference.broken)
        self.analysed_s += values.shape[1] / self._info.rate_hz
        if self.paired:
            points = np.array(self._arm_phases(list(reference.phase_rad[:, 1:])))
            self.paired.add(np.where(reference.sound, points, np.nan), reference.broken)

    def _losses(self, reference: Reference) -> Floats | None:
        plan = self._references.plans[0]
        losses = np.where(reference.sound, 0.0, 1.0)
        starts = first_sample(plan, reference.point) + plan.step * np.arange(len(losses) + 1)
        first, last = self._left_out.T
        for span in self._left_out[(first < starts[-1]) & (last > starts[0])]:
            losses[(starts[1:] > span[0]) & (starts[:-1] < span[1])] = BREAK
        return losses.repeat(plan.step) if losses.any() else None

    def _arm_phases(self, phases: Sequence[Floats]) -> list[Floats]:
        """Each as time error on the first channel's carrier, so that the radio's clock cancels."""
        carriers_hz = [extractor.carrier_hz for extractor in self._references.extractors]
        first_hz = carriers_hz[0]
        return self._of_arms(
            [
                phase * (first_hz / own_hz) if first_hz and own_hz and own_hz != first_hz else phase
                for phase, own_hz in zip(phases, carriers_hz, strict=True)
            ]
        )

    def _of_arms(self, channels: Sequence[Floats]) -> list[Floats]:
        if len(self._arms[0]) == 1:
            return list(channels)
        return [first - second for first, second in zip(channels[::2], channels[1::2], strict=True)]


def _without_mixing_products(curves: NoiseCurves) -> NoiseCurves:
    """Against a modulated tone, a one-sided line seems modulated. The image really is."""
    if not (curves.one_sided and curves.am):
        return curves
    spurs = curves.phase.spurs

    def parent(line: Spur | OneSidedLine) -> OneSidedLine | None:
        return next(
            (
                lone
                for lone in curves.one_sided
                for spur in spurs
                if line.level_dbc < lone.level_dbc + spur.level_dbc + _PRODUCT_DB
                and abs(abs(abs(line.offset_hz) - abs(lone.offset_hz)) - spur.offset_hz)
                < _SAME_LINE * abs(line.offset_hz)
            ),
            None,
        )

    lines = [
        replace(line, name=lone.name) if (lone := parent(line)) and lone.is_receivers else line
        for line in curves.one_sided
    ]
    phase, am = (
        replace(curve, spurs=tuple(spur for spur in curve.spurs if not parent(spur)))
        for curve in (curves.phase, curves.am)
    )
    return replace(curves, phase=phase, am=am, one_sided=tuple(lines))


def _with_roll_off_marked(curves: NoiseCurves, flat_hz: float) -> NoiseCurves:
    """Near the band's edge a radio's filter takes the noise down, AM's flat floor included."""
    phase, am = curves.phase, curves.am
    assert am
    outer = am.edges_hz[1:] > flat_hz
    if outer.all():
        return curves
    level = (
        am.level_dbc_hz if am.floor_dbc_hz is None else am.floor_dbc_hz + 5 * np.log10(am.averages)
    )
    last_flat = int(np.flatnonzero(~outer)[-1])
    scatter_db = 4.34 * np.sqrt(1 / am.averages + 1 / am.averages[last_flat])
    fallen = level < level[last_flat] - _ROLLED_OFF_DB - 3 * scatter_db
    rolled_off = np.logical_or.accumulate(outer & fallen)
    return replace(
        curves,
        phase=replace(phase, spoiled=phase.spoiled | rolled_off),
        am=replace(am, spoiled=am.spoiled | rolled_off),
    )
