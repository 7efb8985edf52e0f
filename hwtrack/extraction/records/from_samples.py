"""Running a source through the extractor, into a phase record."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from calibration.record import PhaseRecord
from drivers.errors import DeviceError
from drivers.findings import Finding
from drivers.streams import SampleSource, StreamInfo
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.extraction.difference import DifferenceExtractor
from hwtrack.extraction.extractor import Extractor, NoToneError
from hwtrack.extraction.records.assembly import RecordBuilder
from hwtrack.runtime.interrupts import uninterrupted


def make_extractor(
    info: StreamInfo,
    channel: str | None = None,
    tone_hz: float | None = None,
    period_s: float | None = None,
) -> Extractor | DifferenceExtractor:
    """`channel` is a number, or a difference such as "0-1"; by default, channel 0."""
    found = re.fullmatch(r"(\d+)(?:-(\d+))?", channel or "0")
    if not found or found[1] == found[2]:
        raise ValueError(
            f"--channel takes a number from 0, or a difference such as 0-1, not '{channel}'."
        )
    first, *second = (
        Extractor(info, channel=int(number), tone_hz=tone_hz, period_s=period_s)
        for number in found.groups()
        if number
    )
    return DifferenceExtractor(first, second[0]) if second else first


def record_from_samples(
    source: SampleSource,
    extractor: Extractor | DifferenceExtractor,
    progress: Callable[[int], None] | None = None,
    keep: Callable[[list[Points]], None] | None = None,
) -> PhaseRecord:
    """Ctrl-C, or a radio that fails, ends the record early with a warning.

    `progress` is given the number of samples read so far, and `keep` the points as they come.
    """
    builder = RecordBuilder()
    ended_by: BaseException | None = None

    def take(runs: list[Points]) -> None:
        for points in runs:
            builder.add(points)
        if keep:
            keep(runs)

    try:
        for block in source.blocks():
            with uninterrupted():
                take(extractor.feed(block, may_lag=keep is None))
            if progress:
                progress(extractor.samples)
    except (KeyboardInterrupt, DeviceError) as error:
        ended_by = error
    try:
        with suppress(DeviceError):  # what `keep` could not take is in the record
            take(extractor.finish())
        record = builder.record(extractor)
    except ValueError as error:
        if ended_by:
            raise ended_by from None
        if isinstance(error, NoToneError) and source.warnings:
            raise NoToneError(" ".join([str(error), *source.warnings])) from None
        raise
    origin = replace(
        record.origin,
        notes=source.info.notes + record.origin.notes,
        warnings=(*source.warnings, *record.origin.warnings, *_early_end(ended_by, record)),
        settings=source.info.settings | {"rate_hz": source.info.rate_hz},
    )
    return replace(record, origin=origin)


def _early_end(cause: BaseException | None, record: PhaseRecord) -> list[str]:
    if cause is None:
        return []
    kept = f"The first {len(record) * record.period_s:.4g} s were kept."
    why = cause if isinstance(cause, DeviceError) else "The run was interrupted."
    return [Finding("interrupted", f"{why} {kept}")]
