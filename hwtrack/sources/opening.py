"""From a SOURCE to its samples, or to its phase record."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from calibration.record import PhaseRecord
from drivers.logs.log import Log
from drivers.streams import SampleSource
from hwtrack.extraction.records.from_log import record_from_log
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.schemes import open_spec
from hwtrack.sources.spans import SampleSpan, span_of_record

if TYPE_CHECKING:
    from hwtrack.extraction.difference import DifferenceExtractor
    from hwtrack.extraction.extractor import Extractor

# Given a description and a total, it yields a function to call with the amount done.
Progress = Callable[[str, float | None], AbstractContextManager[Callable[[float], None]]]


def open_source(spec: str, options: SourceOptions) -> SampleSource | PhaseRecord:
    """Samples, or a finished record if the source is a log; either cut to the chosen time span."""
    opened = open_spec(spec, options)
    if isinstance(opened, SampleSource):
        return SampleSpan(opened, options) if options.start_s or options.duration_s else opened
    if isinstance(opened, Log):
        opened = record_from_log(opened)
        opened = replace(opened, origin=replace(opened.origin, source=spec))
    else:
        opened = _with_carrier(opened, options.carrier_hz)
    return span_of_record(_at_period(opened, options), options)


def open_samples(spec: str, options: SourceOptions) -> SampleSource:
    opened = open_source(spec, options)
    if isinstance(opened, PhaseRecord):
        raise ValueError(f"{spec} is a log of phase or frequency, but this needs radio samples.")
    return opened


def extractor_for(
    source: SampleSource, options: SourceOptions
) -> "Extractor | DifferenceExtractor":
    from hwtrack.extraction.records.from_samples import make_extractor

    already_chosen = source.info.settings.get("format") == "Digital RF"  # by its reader
    channel = None if already_chosen else options.channel
    if channel is None and source.info.channels > 1:
        source.warnings.append(
            f"The source has {source.info.channels} channels, and channel 0 is used. "
            "--channel picks another, or a difference such as 0-1."
        )
    return make_extractor(source.info, channel, options.tone_hz, options.period_s)


def load_record(
    spec: str | Path, options: SourceOptions | None = None, progress: Progress | None = None
) -> PhaseRecord:
    """The phase record of any source."""
    options = options or SourceOptions()
    opened = open_source(str(spec), options)
    if isinstance(opened, SampleSource):
        opened = _extracted(opened, options, progress)
    origin = opened.origin
    settings = options.given() | origin.settings
    return replace(
        opened, origin=replace(origin, source=origin.source or str(spec), settings=settings)
    )


def _extracted(
    source: SampleSource, options: SourceOptions, progress: Progress | None
) -> PhaseRecord:
    from hwtrack.extraction.records.from_samples import record_from_samples

    with source:
        extractor = extractor_for(source, options)
        total = source.info.expected_samples
        label = "Extracting phase" if total else "Extracting phase until Ctrl-C; samples"
        with progress(label, total) if progress else nullcontext() as report:
            record = record_from_samples(source, extractor, report)
    return replace(record, start_s=record.start_s + options.start_s)


def _with_carrier(record: PhaseRecord, centre_hz: float | None) -> PhaseRecord:
    if centre_hz is None:
        return record
    return replace(record, carrier_hz=centre_hz + record.tone_offset_hz)


def _at_period(record: PhaseRecord, options: SourceOptions) -> PhaseRecord:
    if options.period_s and not math.isclose(options.period_s, record.period_s):
        raise ValueError(
            "--period sets the spacing of phase that is extracted from samples, but this source "
            f"is a log, read with a period of {record.period_s:g} s. If its period is "
            f"{options.period_s:g} s, use --rate {1 / options.period_s:.10g}."
        )
    return record
