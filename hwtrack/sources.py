"""Opening a SOURCE: a file, sim:PRESET, uhd:DEVICE_ARGS or zmq:ENDPOINT."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from calibration.record import PhaseRecord
from drivers.logs.log import Kind, Log
from drivers.opening import ReadOptions, open_file
from drivers.streams import Block, SampleSource
from drivers.usrp.settings import DEFAULT_PATIENCE_S
from hwtrack.extraction.records.from_log import record_from_log
from hwtrack.extraction.records.storage import is_saved_record, load_saved_record

if TYPE_CHECKING:
    from hwtrack.extraction.difference import DifferenceExtractor
    from hwtrack.extraction.extractor import Extractor
    from hwtrack.radio_bench import BenchSettings

# Given a description and a total, it yields a function to call with the amount done.
Progress = Callable[[str, float | None], AbstractContextManager[Callable[[float], None]]]


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What a source does not state about itself, or what should override it.

    Each field is the command-line option of the same name, less its unit.
    """

    format: str | None = None
    rate_hz: float | None = None
    carrier_hz: float | None = None
    kind: Kind | None = None
    column: str | None = None
    channel: str | None = None
    tone_hz: float | None = None
    period_s: float | None = None
    start_s: float = 0.0
    duration_s: float | None = None
    seed: int = 0
    bench: "BenchSettings | None" = None

    @property
    def stop_s(self) -> float:
        return self.start_s + (self.duration_s or math.inf)

    def given(self) -> dict[str, str | float]:
        values = {key.name: getattr(self, key.name) for key in fields(self)}
        return {name: value for name, value in values.items() if value and name != "bench"}


def open_source(spec: str, options: SourceOptions) -> SampleSource | PhaseRecord:
    """Samples, or a finished record if the source is a log; either cut to the chosen time span."""
    opened = _open(spec, options)
    if isinstance(opened, SampleSource):
        return _Span(opened, options) if options.start_s or options.duration_s else opened
    if isinstance(opened, Log):
        opened = record_from_log(opened)
        opened = replace(opened, origin=replace(opened.origin, source=spec))
    return _span_of_record(opened, options)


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


def _open(spec: str, options: SourceOptions) -> SampleSource | Log | PhaseRecord:
    scheme, _, address = spec.partition(":")
    tuning = {"rate_hz": options.rate_hz, "carrier_hz": options.carrier_hz}
    if scheme == "sim":
        from sim_backend.presets import open_simulator

        duration_s = options.stop_s if options.duration_s else None
        return open_simulator(address, seed=options.seed, duration_s=duration_s, **tuning)
    if scheme == "uhd":
        from hwtrack.radio_bench import BenchSettings, open_radio

        return open_radio(address, options.bench or BenchSettings(), **tuning)
    if scheme == "zmq":
        from drivers.zmq_source import open_zmq

        patience_s = options.bench.patience_s if options.bench else DEFAULT_PATIENCE_S
        return open_zmq(address, **tuning, patience_s=patience_s)
    if is_saved_record(Path(spec)):
        return _with_carrier(load_saved_record(Path(spec)), options.carrier_hz)
    reading = {key.name: getattr(options, key.name) for key in fields(ReadOptions)}
    return open_file(Path(spec), ReadOptions(**reading))


def _with_carrier(record: PhaseRecord, centre_hz: float | None) -> PhaseRecord:
    if centre_hz is None:
        return record
    return replace(record, carrier_hz=centre_hz + record.tone_offset_hz)


def _span_of_record(record: PhaseRecord, options: SourceOptions) -> PhaseRecord:
    if options.period_s and not math.isclose(options.period_s, record.period_s):
        raise ValueError(
            "--period sets the spacing of phase that is extracted from samples, but this source "
            f"is a log, read with a period of {record.period_s:g} s. If its period is "
            f"{options.period_s:g} s, use --rate {1 / options.period_s:.10g}."
        )
    if not options.start_s and not options.duration_s:
        return record
    start = round(options.start_s / record.period_s)
    stop = round(min(options.stop_s / record.period_s + record.summed, len(record)))
    if stop - start < 2:
        length_s = len(record) * record.period_s
        raise ValueError(f"The chosen time span holds no data: the record lasts {length_s:g} s.")
    return record.part(start, stop)


class _Span(SampleSource):
    """The samples of another source between two times, counted from its first sample."""

    def __init__(self, source: SampleSource, options: SourceOptions) -> None:
        info = source.info
        self._source = source
        self._start, self._stop = options.start_s * info.rate_hz, options.stop_s * info.rate_hz
        length = min(self._stop, info.expected_samples or math.inf) - self._start
        if length <= 0:
            source.close()
            end_s = (self._start + length) / info.rate_hz
            raise ValueError(f"--start lies beyond the end of the source, at {end_s:g} s.")
        super().__init__(
            replace(info, expected_samples=round(length) if length < math.inf else None)
        )
        self.warnings = source.warnings

    def blocks(self) -> Iterator[Block]:
        origin = None
        for block in self._source.blocks():
            origin = block.index if origin is None else origin
            at = block.index - origin
            start, stop = round(max(self._start - at, 0)), round(min(self._stop - at, len(block)))
            if start < stop:
                yield block.part(start, stop)
            if at + len(block) + 0.5 >= self._stop:
                return

    def close(self) -> None:
        self._source.close()
