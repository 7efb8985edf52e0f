"""What the bench tools take from Python: a SOURCE or a record, and masks."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from calibration.record import PhaseRecord
from hwtrack.analysis.bench.curve import Curve
from hwtrack.analysis.bench.mask_file import read_mask
from hwtrack.analysis.bench.naming import blaming
from hwtrack.sources.opening import Progress, load_record, prepared, record_path
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.stored_records import is_saved_record

Source = str | Path | PhaseRecord
Mask = str | Path | Mapping[float, float] | Curve


def source_text(source: Source) -> str:
    return source.origin.source if isinstance(source, PhaseRecord) else str(source)


def record_of(source: Source, options: SourceOptions, progress: Progress | None) -> PhaseRecord:
    if isinstance(source, PhaseRecord):
        return as_chosen(source, options)
    return load_record(source, options, progress)


def as_chosen(record: PhaseRecord, options: SourceOptions) -> PhaseRecord:
    """A record takes the options as its file would: their span, period, carrier and nominal."""
    chosen = prepared(record, record.origin.source, options)
    assert isinstance(chosen, PhaseRecord)
    return chosen


def mask_of(mask: Mask, unit: str, statistic: str | None = None) -> Curve:
    """`unit` is "s" for the mask of a `statistic`, and "Hz" for one of phase noise."""
    if isinstance(mask, Mapping):
        mask = ",".join(f"{at}:{limit}" for at, limit in mask.items()) or ":"
    return mask if isinstance(mask, Curve) else read_mask(mask, unit, statistic)


def floor_options(floor: Source, options: SourceOptions) -> SourceOptions:
    """A saved record is taken as it is. Any other file is read whole, with the same options."""
    if isinstance(floor, PhaseRecord) or is_saved_record(Path(record_path(str(floor)))):
        return SourceOptions()
    return options.without_span() if Path(floor).exists() else options


def load_floor(floor: Source, options: SourceOptions, progress: Progress | None) -> PhaseRecord:
    with blaming("--floor"):
        record = record_of(floor, floor_options(floor, options), progress)
    return replace(record, carrier_hz=record.carrier_hz or options.carrier_hz)
