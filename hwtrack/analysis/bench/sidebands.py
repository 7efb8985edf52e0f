"""A source's spectrum: from its samples, while its phase is extracted, or from its record."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from calibration.record import PhaseRecord
from calibration.stability.spectrum.bands import MOST_BRIDGED
from drivers.findings import Finding, about
from drivers.streams import Block, SampleSource
from drivers.units import with_prefix
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.inputs import Source, as_chosen
from hwtrack.analysis.bench.measuring import SOUND_CYCLES, record_phase_noise
from hwtrack.analysis.bench.preparing import Prepared
from hwtrack.extraction.sidebands.arms import Arm, parse_arm
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.sources.opening import Progress, load_record, open_samples, record_path
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_records import RECORD_NAME
from hwtrack.sources.stored_spectra import MeasuredSpectrum, load_spectrum

if TYPE_CHECKING:
    from hwtrack.extraction.sidebands.analyser import NoiseAnalyser

# It is given the analyser, and the seconds read.
Watch = Callable[["NoiseAnalyser", float], None]
# The samples' curve takes over from the record's this far above its own start, but well inside
# the record's band.
_HAND_OVER = 16
_EVENT_PERIODS = 3
_WATCHED_EVERY_S, _SMALLEST_PIECE = 0.5, 1 << 14


class SpectrumTap:
    """Give it to `load_record` as `tap`, and then ask it for the `spectrum`.

    It analyses `arms`, by default the channel of `options`, up to `most_samples`. `watch` is called
    after each piece of samples.
    """

    def __init__(
        self,
        options: SourceOptions,
        arms: Sequence[Arm] = (),
        *,
        most_samples: float = math.inf,
        watch: Watch | None = None,
        left_out_s: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.options, self.arms = options, arms
        self._most_samples, self._watch, self._left_out_s = most_samples, watch, left_out_s
        self._analyser: NoiseAnalyser | None = None
        self._samples = 0
        self._has_failed = False

    def __call__(self, source: SampleSource) -> SampleSource:
        from hwtrack.extraction.sidebands.analyser import NoiseAnalyser

        chosen = self.options.channel if source.info.channels > 1 else None
        arms = self.arms or [parse_arm(str(chosen or 0)) or (0,)]
        try:
            analyser = NoiseAnalyser(source.info, arms, self.options.tone_hz, self._left_out_s)
        except ValueError:
            source.close()
            raise
        self._analyser = analyser

        rate_hz = source.info.rate_hz
        size = max(round(_WATCHED_EVERY_S * rate_hz), _SMALLEST_PIECE)

        def take(block: Block) -> None:
            for start in range(0, len(block), size):
                piece = block.part(start, start + size)
                if analyser.analysed_s * rate_hz < self._most_samples:
                    self._attempt(partial(analyser.feed, piece))
                self._samples += len(piece)
                if self._watch:
                    self._watch(analyser, self._samples / rate_hz)

        return _Tapped(source, take)

    def _attempt(self, step: Callable[[], None]) -> None:
        """The record of one arm may still be had, such as with the user's own period."""
        if not self._has_failed:
            try:
                with uninterrupted():
                    step()
            except ValueError:
                if self.arms:
                    raise
                self._has_failed = True

    @property
    def has_samples(self) -> bool:
        return self._analyser is not None

    def spectrum(self, source: str, record: PhaseRecord) -> MeasuredSpectrum | None:
        """That of the samples, or the one stored beside `record`; None if there is neither."""
        analyser = self._analyser
        if analyser is None:
            path = Path(record_path(source))
            return load_spectrum(record, path.parent) if path.name == RECORD_NAME else None
        self._attempt(analyser.finish)
        spectrum = None if self._has_failed else spectrum_so_far(analyser)
        if spectrum is None:
            if self.arms:
                raise ValueError("The channels share too few samples with a tone for a spectrum.")
            return None
        if not analyser.paired:
            return spectrum
        unsaid = [each for each in analyser.warnings if each not in record.origin.warnings]
        spectrum = replace(
            spectrum, warnings=(*about("Another channel", unsaid), *spectrum.warnings)
        )
        if not record.carrier_hz:
            return spectrum
        deviation = analyser.paired.cross_deviation(1 / record.radians_per_second)
        return replace(spectrum, cross_deviation=deviation)


class _Tapped(SampleSource):
    def __init__(self, source: SampleSource, take: Callable[[Block], None]) -> None:
        super().__init__(source.info)
        self._source, self._take, self.warnings = source, take, source.warnings

    def blocks(self) -> Iterator[Block]:
        for block in self._source.blocks():
            self._take(block)
            yield block

    def close(self) -> None:
        self._source.close()


def read_with_spectrum(
    source: Source, tap: SpectrumTap, progress: Progress | None = None
) -> tuple[PhaseRecord, MeasuredSpectrum | None]:
    """The phase record, and the spectrum if the source has more to give than that record."""
    if isinstance(source, PhaseRecord):
        return as_chosen(source, tap.options), None
    record = load_record(source, tap.options, progress, tap=tap)
    return record, tap.spectrum(str(source), record)


def spectrum_so_far(analyser: "NoiseAnalyser") -> MeasuredSpectrum | None:
    curves = analyser.curves()
    if curves is None:
        return None
    curve = Curve.of(curves.phase)
    rolled_off = curves.phase.spoiled & ~curves.negative & ~curves.turned
    left_out = "Those levels are marked, and left out of masks."
    warnings = []
    if curves.negative.any():
        message = (
            f"The cross-spectrum is negative at {curve.places(curve.at[curves.negative])}: the "
            "channels share noise of opposite sign, as from a power splitter or crosstalk. It "
            f"cancels the oscillator's, so levels nearby may read low too. {left_out}"
        )
        warnings.append(Finding("collapse", message))
    if curves.turned.any():
        message = (
            f"The cross-spectrum has collapsed into its imaginary part at "
            f"{curve.places(curve.at[curves.turned])}, so its real part reads low. Look for a "
            f"delay between the channels, or crosstalk. {left_out}"
        )
        warnings.append(Finding("collapse", message))
    if (unequal := curves.unequal & ~rolled_off).any():
        message = (
            f"The two sidebands differ at {curve.places(curve.at[unequal])}: another signal lies "
            "on one side, or the phase steps, and L(f) there may be too high. Retune, filter the "
            "signal out, or use --clean."
        )
        warnings.append(Finding("interference", message))
    return MeasuredSpectrum(
        curves.phase, curves.am, curves.one_sided, tuple(warnings), sampled_s=analyser.analysed_s
    )


def record_spectrum(record: PhaseRecord) -> MeasuredSpectrum:
    noise, warnings = record_phase_noise(record), []
    if noise.spurs and record.filter.averaging_s:
        message = (
            f"A phase record folds any spur beyond {with_prefix(0.5 / record.period_s, 'Hz', 3)} "
            "down to a lower offset, so its spurs may be aliases. The capture itself tells."
        )
        warnings.append(Finding("bandwidth", message))
    return MeasuredSpectrum(noise, warnings=tuple(warnings))


def whole_spectrum(
    record: PhaseRecord, sampled: MeasuredSpectrum | None, is_altered: bool = False
) -> MeasuredSpectrum:
    """`sampled`, with the low offsets from `record` if that reaches lower or `is_altered`."""
    spectrum = sampled or record_spectrum(record)
    if sampled and not sampled.is_cross:
        lowest_hz = float(sampled.noise.offset_hz[0])
        if is_altered or lowest_hz * len(record) * record.period_s > 4:
            with suppress(ValueError):  # the record is no longer than the samples' stretches
                from_hz = min(_HAND_OVER * lowest_hz, SOUND_CYCLES / record.period_s)
                noise = record_phase_noise(record).continued_by(sampled.noise, from_hz)
                spectrum = replace(sampled, noise=noise)
    if not np.isnan(record.phase).any():
        return spectrum
    bridged = (
        f"In the spectrum, straight lines bridge gaps of up to {100 * MOST_BRIDGED:g} % of a "
        "window. Windows with more missing are left out."
    )
    return replace(spectrum, warnings=(*spectrum.warnings, Finding("gaps", bridged)))


def prepared_spectrum(
    source: str,
    prepared: Prepared,
    sampled: MeasuredSpectrum | None,
    tap: SpectrumTap,
    progress: Progress | None = None,
) -> MeasuredSpectrum:
    """That of a prepared record. Cleaning reads a capture again, to leave its events out."""
    record, is_mended = prepared.record, prepared.is_cleaned and bool(prepared.screening.events)
    if sampled and is_mended:
        if is_live(source) and sampled.is_cross:
            kept = "A radio cannot be read again, so the cross-spectrum still holds the events."
            return replace(sampled, warnings=(*sampled.warnings, Finding("steps", kept)))
        if is_live(source) or not tap.has_samples:
            once = (
                "The samples cannot be read again without their events, so the spectrum is the "
                "cleaned record's, which ends at a low offset. Record a capture to see more."
            )
            spectrum = whole_spectrum(record, None)
            return replace(spectrum, warnings=(*spectrum.warnings, Finding("bandwidth", once)))
        sampled = _without_events(source, prepared, tap, progress)
    return whole_spectrum(record, sampled, is_mended or prepared.drift is not None)


def _without_events(
    source: str, prepared: Prepared, first_tap: SpectrumTap, progress: Progress | None
) -> MeasuredSpectrum | None:
    options, reach_s = first_tap.options, _EVENT_PERIODS * prepared.record.period_s
    times_s = [event.time_s - options.start_s for event in prepared.screening.events]
    spans_s = [(time_s - reach_s, time_s + reach_s) for time_s in times_s]
    tap = SpectrumTap(options, first_tap.arms, left_out_s=spans_s)
    with tap(open_samples(source, options)) as samples:
        total, done = samples.info.expected_samples, 0
        with progress("Leaving the events out", total) if progress else nullcontext() as report:
            for block in samples.blocks():
                done += len(block)
                if report:
                    report(done)
    return tap.spectrum(source, prepared.record)
