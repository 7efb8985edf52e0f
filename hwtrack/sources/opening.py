"""From a SOURCE to its samples, or to its phase record."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from calibration.record import PhaseRecord
from drivers.findings import Finding
from drivers.logs.log import Log
from drivers.outputs import note_input, place_to_keep
from drivers.streams import SampleSource
from hwtrack.extraction.records.from_log import record_from_log
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.periods import at_period
from hwtrack.sources.reference import with_nominal
from hwtrack.sources.runs.layout import INNER_RUN, find_run
from hwtrack.sources.schemes import is_live, open_spec
from hwtrack.sources.spans import SampleSpan, span_of_record
from hwtrack.sources.stored_records import RECORD_NAME

if TYPE_CHECKING:
    from hwtrack.extraction.difference import DifferenceExtractor
    from hwtrack.extraction.extractor import Extractor
    from hwtrack.sources.runs.writer import RunWriter

# Given a description and a total, it yields a function to call with the amount done.
Progress = Callable[[str, float | None], AbstractContextManager[Callable[[float], None]]]


def record_path(source: str) -> str:
    """A result folder stands for the phase record in it, unless it holds the whole run."""
    record = Path(source, RECORD_NAME)
    is_folder = os.path.isfile(record) and not find_run(Path(source))  # noqa: PTH113 (any text)
    return str(record) if is_folder else source


def open_source(spec: str, options: SourceOptions) -> SampleSource | PhaseRecord:
    """Samples, or a finished record if the source is a log; either cut to the chosen time span."""
    if folder := find_run(Path(spec)):  # cut and averaged as it is read: it may be too long to hold
        from hwtrack.sources.runs.reader import read_run

        applied = replace(options.without_span(), period_s=None)
        return prepared(read_run(folder, options), spec, applied)
    if (path := record_path(spec)) != spec:
        note_input(Path(path))
    return prepared(open_spec(path, options), path, options)


def prepared(
    opened: SampleSource | Log | PhaseRecord, spec: str, options: SourceOptions
) -> SampleSource | PhaseRecord:
    """What a reader gave, with the options applied that are the same for every format."""
    if isinstance(opened, SampleSource):
        return SampleSpan(opened, options) if options.has_span else opened
    if isinstance(opened, Log):
        stated_hz = opened.carrier_hz or options.nominal_hz
        opened = record_from_log(replace(opened, carrier_hz=stated_hz))
        opened = replace(opened, origin=replace(opened.origin, source=spec), nominal_hz=stated_hz)
    else:
        opened = _with_carrier(opened, options.carrier_hz)
    opened = span_of_record(with_nominal(opened, options.nominal_hz), options)
    return at_period(opened, options.period_s)


def open_samples(spec: str, options: SourceOptions) -> SampleSource:
    opened = open_source(spec, options)
    if isinstance(opened, PhaseRecord):
        raise ValueError(f"{spec} is a log of phase or frequency, but this needs radio samples.")
    return opened


def extractor_for(
    source: SampleSource, options: SourceOptions
) -> "Extractor | DifferenceExtractor":
    from hwtrack.extraction.records.from_samples import make_extractor

    already_chosen = "channel" in source.info.settings  # by its reader
    channel = None if already_chosen else options.channel
    if channel is None and source.info.channels > 1:
        source.warnings.append(
            Finding(
                "guessed",
                f"The source has {source.info.channels} channels, and channel 0 is used. "
                "--channel picks another, or a difference such as 0-1.",
            )
        )
    return make_extractor(source.info, channel, options.tone_hz, options.period_s)


def load_record(
    spec: str | Path,
    options: SourceOptions | None = None,
    progress: Progress | None = None,
    *,
    tap: Callable[[SampleSource], SampleSource] | None = None,
    run: "RunWriter | None" = None,
) -> PhaseRecord:
    """The phase record of any source.

    Args:
        spec: A file, a folder, or a source such as "sim:n210-15mhz" or "uhd:addr=…".
        options: What the source does not state about itself. Default: nothing.
        progress: Given a description and a total, it yields a function that takes the samples
            done. Default: no progress is shown.
        tap: Wraps the samples, to analyse them in the same pass. Default: none.
        run: Keeps the extracted points as they come. Default: under a command, and for a live
            source, a new run among its outputs.
    """
    spec, options = str(spec), options or SourceOptions()
    opened = open_source(spec, options)
    if isinstance(opened, SampleSource):
        with nullcontext(run) if run else _run_to_keep(spec, options) as kept:
            opened = extracted(tap(opened) if tap else opened, options, progress, kept)
    origin = opened.origin
    settings = options.given() | origin.settings
    return replace(
        opened, origin=replace(origin, source=origin.source or record_path(spec), settings=settings)
    )


def _run_to_keep(spec: str, options: SourceOptions) -> AbstractContextManager["RunWriter | None"]:
    if not (is_live(spec) and (folder := place_to_keep(INNER_RUN))):
        return nullcontext()
    from hwtrack.sources.runs.keeping import fresh_run

    run = fresh_run(folder, spec, options)
    run.greeting = f"The phase is kept in {folder}, which is itself a SOURCE."
    return run


def extracted(
    source: SampleSource,
    options: SourceOptions,
    progress: Progress | None = None,
    run: "RunWriter | None" = None,
) -> PhaseRecord:
    from hwtrack.extraction.records.from_samples import record_from_samples
    from hwtrack.sources.streaming import ExtractionSoFar

    with source:
        extractor = extractor_for(source, options)
        so_far = ExtractionSoFar(source, extractor, options)
        keep = partial(so_far.keep, run) if run else None
        total = source.info.expected_samples
        label = "Extracting phase" if total else "Extracting phase until Ctrl-C; samples"
        with progress(label, total) if progress else nullcontext() as report:
            record = record_from_samples(source, extractor, report, keep)
    origin = replace(record.origin, settings=options.given() | record.origin.settings)
    record = replace(record, start_s=record.start_s + so_far.start_s, origin=origin)
    return with_nominal(record, so_far.nominal_hz)


def _with_carrier(record: PhaseRecord, centre_hz: float | None) -> PhaseRecord:
    if centre_hz is None:
        return record
    nominal_hz = record.nominal_hz if record.origin.samples is not None else centre_hz
    return replace(record, carrier_hz=centre_hz + record.tone_offset_hz, nominal_hz=nominal_hz)
