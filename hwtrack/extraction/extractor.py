"""The streaming phase extractor: find the tone, design the filter, follow."""

from dataclasses import replace

from drivers.findings import Finding
from drivers.streams import Block, StreamInfo
from drivers.units import counted
from hwtrack.extraction.demodulation.demodulator import Demodulator, Points
from hwtrack.extraction.envelope import Beat
from hwtrack.extraction.finding.design import FilterDesign, design_filter
from hwtrack.extraction.finding.doubts import doubts
from hwtrack.extraction.finding.fast_phase import fast_phase_rad2
from hwtrack.extraction.finding.search import FoundTone, ToneSearch, first_window
from hwtrack.extraction.health import SampleHealth, flat_top_share
from hwtrack.extraction.windows import Framer


class NoToneError(ValueError):
    """The samples hold no steady tone."""


class Extractor:
    """Blocks in, phase points out, in constant memory; the size of the blocks does not matter.

    Points start to come once the tone is found, and then include the samples that were searched.
    From then on `plan` is set, and point n is at `plan.start_s + n * plan.period_s`, counted
    from the first sample. `tone_hz` says where to look, from the centre or as an absolute value.

    The samples that were searched also give `found_hz`, the tone's offset from the centre;
    `fast_phase_rad2`, as in a `PhaseRecord`; and `beat`, if the tone is really two.
    """

    def __init__(
        self,
        info: StreamInfo,
        *,
        channel: int = 0,
        tone_hz: float | None = None,
        period_s: float | None = None,
    ) -> None:
        if not 0 <= channel < info.channels:
            raise ValueError(
                f"The source has {counted(info.channels, 'channel')}, numbered from 0."
            )
        self.info = info
        self.plan: FilterDesign | None = None
        self.found_hz = 0.0
        self.fast_phase_rad2: float | None = None
        self.beat: Beat | None = None
        self._channel, self._period_s = channel, period_s
        self._hint_hz = None if tone_hz is None else _offset_hz(tone_hz, info)
        self._search = ToneSearch(info.rate_hz, self._hint_hz, period_s)
        self._health = SampleHealth()
        self._origin: int | None = None
        self._shared: FilterDesign | None = None
        self._stages: tuple[Framer, Demodulator] | None = None
        self._flat_top_share = self._late_s = 0.0

    @property
    def samples(self) -> int:
        return self._health.samples

    @property
    def slips(self) -> int:
        """Points so far from their forecast that a cycle may have been lost."""
        return self._stages[1].slips if self._stages else 0

    @property
    def spoiled(self) -> list[range]:
        """Points that were given, and only later turned out to be wrong."""
        return self._stages[1].swaps if self._stages else []

    @property
    def carrier_hz(self) -> float | None:
        """The frequency that phase is relative to, once it is known."""
        if self.plan is None or self.info.centre_hz is None:
            return None
        return abs(self.info.centre_hz + self.plan.tone_offset_hz) or None

    @property
    def warnings(self) -> list[str]:
        if not (self._stages and self.plan):
            return []
        demodulator = self._stages[1]
        warnings = self._health.warnings(demodulator.clipped, self._flat_top_share)
        if self._late_s:
            late = f"No steady tone was found in the first {self._late_s:.4g} s, which are missing."
            warnings.append(Finding("gaps", late))
        if self.beat:
            warnings.append(self.beat.finding)
        if demodulator.jumps:
            jumped = (
                f"The tone jumped in frequency {counted(demodulator.jumps, 'time')}, and was found "
                "again; phase is not carried across a jump."
            )
            warnings.append(Finding("restart", jumped))
        if swaps := demodulator.swaps:
            swapped = (
                f"I and Q swapped {counted(len(swaps), 'time')}, first at "
                f"{swaps[0].start * self.plan.period_s:.4g} s: the tone jumped to its mirror, as "
                "when a recorder loses an odd number of values. They were paired again, but phase "
                "is not carried across, later times may be early, and the offset's sign is right "
                "only if the capture began unswapped."
            )
            warnings.append(Finding("damaged", swapped))
        return [*self.plan.warnings, *warnings]

    def share_filter(self, design: FilterDesign) -> None:
        """Use another extractor's period and filter, so that the points of both coincide."""
        self._shared, self._period_s = design, design.period_s

    @property
    def searched_to(self) -> int:
        """While no tone is found: the index before which samples have been given up."""
        return self._search.start

    def skip(self, block: Block) -> None:
        """Count a block's time, but do not look at it."""
        if self._origin is None:
            self._origin = block.index

    def feed(self, block: Block, may_lag: bool = False) -> list[Points]:
        """With `may_lag`, a long block's points may come with the next one's, which is faster."""
        if not len(block):
            return []
        block = Block(block.index, (block.channels[self._channel],), block.segment)
        self._health.count(block)
        self.skip(block)
        if self._stages:
            return self._extract([block], may_lag)
        found = self._search.feed(block)
        return self._extract(self._start(found), may_lag) if found else []

    def finish(self) -> list[Points]:
        """The points still held back, at the end of the stream."""
        points = []
        if not self._stages and (found := self._search.finish()):
            points = self._extract(self._start(found))
        if not self._stages:
            raise NoToneError(self._no_tone())
        return points + self._stages[1].finish()

    def _start(self, found: FoundTone) -> list[Block]:
        """Set up the stages, and take over the blocks that were searched."""
        tone, rate_hz, origin = found.tone, self.info.rate_hz, self._origin or 0
        design = design_filter(tone, rate_hz, found.window, self._period_s)
        if self._shared:
            design = replace(design, edge=self._shared.edge)
        if self._hint_hz is None:
            design = replace(design, warnings=(*design.warnings, *doubts(tone, self.info.real)))
        self.plan, self._flat_top_share = design, flat_top_share(found.samples)
        self.found_hz = tone.line.frequency_hz
        self.beat = None if tone.rivals else found.beat  # the design has dealt with those
        self._late_s = (found.blocks[0].index - origin) / rate_hz
        self.fast_phase_rad2 = fast_phase_rad2(found.samples, tone, design)
        window = max(first_window(rate_hz), min(found.window, 16 * design.step))
        demodulator = Demodulator(design, tone, self.info, origin, window)
        self._stages = Framer(origin, design.step, design.span), demodulator
        blocks = found.blocks.copy()
        found.blocks.clear()
        return blocks

    def _extract(self, blocks: list[Block], may_lag: bool = False) -> list[Points]:
        assert self._stages
        framer, demodulator = self._stages
        return [
            points for block in blocks for points in demodulator.feed(framer.runs(block), may_lag)
        ]

    def _no_tone(self) -> str:
        if self.samples < 64:
            return f"No steady tone can be found in only {self.samples} samples."
        where = "" if self._hint_hz is None else f" near {self._hint_hz:+g} Hz"
        if self._search.passed_over_hz is not None:
            line_hz = round(self._search.passed_over_hz, 1)
            return (
                "No steady tone was found: the samples hold modulated signals, and a faint line at "
                f"{line_hz:+} Hz that does not look like a carrier. --tone {line_hz} follows it."
            )
        return (
            f"No steady tone was found{where}: the samples hold only noise or modulated signals. "
            "hwtrack needs an unmodulated carrier; check the tuning, the cabling and --format."
        )


def _offset_hz(tone_hz: float, info: StreamInfo) -> float:
    for offset_hz in (tone_hz, tone_hz - (info.centre_hz or 0)):
        if abs(offset_hz) <= info.rate_hz / 2:
            return abs(offset_hz) if info.real else offset_hz
    raise ValueError(
        f"--tone {tone_hz:g} is outside the band, which reaches {info.rate_hz / 2:g} Hz "
        "from the centre."
    )
