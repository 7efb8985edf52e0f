"""`hwtrack export` and `--remove-drift`, as calls."""

from pathlib import Path
from typing import get_args

from calibration.record import PhaseRecord
from drivers.outputs import guarded
from hwtrack.analysis.bench import export
from hwtrack.analysis.bench.preparing import prepare, without_drift
from hwtrack.sources.input_files import input_files


def export_record(
    record: PhaseRecord,
    path: str | Path,
    *,
    quantity: export.Quantity = "phase",
    gaps: export.GapMark = "nan",
    clean: bool = False,
    remove_drift: bool = False,
) -> export.ExportResult:
    """Write a record as one column of numbers, which Stable32 and allantools read.

    Args:
        record: The record.
        path: The file, or a folder for it.
        quantity: "phase" for time error in seconds, or "frequency", fractional. Default: "phase".
        gaps: What marks a gap: "nan" for allantools, or "zero" for Stable32. Default: "nan".
        clean: Take outliers and steps out first. Default: False.
        remove_drift: Take a linear frequency drift out first. Default: False.
    """
    for name, value, kind in (
        ("quantity", quantity, export.Quantity),
        ("gaps", gaps, export.GapMark),
    ):
        if value not in get_args(kind):
            raise ValueError(f"{name} must be one of {get_args(kind)}, not {value!r}.")
    with guarded("export", input_files(record.origin.source)):
        file = export.export_path(Path(path), quantity)
        prepared = prepare(record, clean=clean, remove_drift=remove_drift)
        return export.export_record(prepared, file, quantity, gaps)


def remove_drift(record: PhaseRecord) -> tuple[PhaseRecord, dict[str, float]]:
    """The record less a linear frequency drift, and that as `fractional_per_s` and `hz_per_s`.

    It takes a warm-up for drift too; `trend` tells them apart, and gives an interval.

    Args:
        record: The record, which is not changed.
    """
    return without_drift(record)
