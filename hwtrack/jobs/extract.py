"""From any source to a saved phase record, so that no ending loses a live source's phase."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibration.record import PhaseRecord
from drivers.outputs import claim_file, guarded, note_output
from drivers.streams import SampleSource
from hwtrack.analysis.bench.preparing import Prepared, prepare
from hwtrack.results import Result
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.sources.input_files import input_files
from hwtrack.sources.opening import Progress, load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs.keeping import fresh_run, remove_run, set_aside
from hwtrack.sources.runs.layout import is_run
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_records import check_record_name, save_record, saved_source

Tap = Callable[[SampleSource], SampleSource]


@dataclass(frozen=True, eq=False)
class ExtractResult(Result):
    prepared: Prepared
    files: dict[str, str]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.prepared.warnings

    def to_json(self) -> dict[str, Any]:
        return self.prepared.to_json() | {"files": self.files}


def extract_to(
    spec: str, path: Path, options: SourceOptions, progress: Progress | None = None
) -> ExtractResult:
    """Save the source's record as `path`. A live one is kept beside it meanwhile, in NAME.run."""
    check_record_name(path)
    with guarded("extract", input_files(spec)):
        claim_file(path)
        if is_live(spec):
            record, files = measure_live(spec, options, path, path.with_suffix(".run"), progress)
            return ExtractResult(prepare(record), files)
        return _saved_and_screened(load_record(spec, options, progress), path)


def _saved_and_screened(record: PhaseRecord, path: Path) -> ExtractResult:
    """Both at once, since saving mostly waits for the disk. However screening ends, it is saved."""
    with ThreadPoolExecutor(1) as saver:
        saving = saver.submit(copy_context().run, keep_record, record, path)  # under our guard
        try:
            prepared = prepare(record)
        finally:
            with uninterrupted():
                files = saving.result()
    return ExtractResult(prepared, files)


def measure_live(
    spec: str,
    options: SourceOptions,
    path: Path,
    folder: Path,
    progress: Progress | None = None,
    tap: Tap | None = None,
) -> tuple[PhaseRecord, dict[str, str]]:
    """Measure into a run in `folder`, which goes again once the record at `path` holds it all."""
    with fresh_run(folder, spec, options) as run:
        run.greeting = f"Until the end, the phase is kept in {folder}."
        record = load_record(spec, options, progress, tap=tap, run=run)
    record = replace(record, epoch_utc_s=record.epoch_utc_s or run.epoch_utc_s)
    try:
        files = keep_record(record, path)
    except OSError as error:
        if not is_run(folder):
            raise
        raise OSError(
            f"Cannot write {path}: {error.strerror}. The phase is kept in {folder}, which is "
            "itself a SOURCE."
        ) from error
    if run.period_s and record.period_s > 1.5 * run.period_s:
        files["run"] = str(folder)
    elif is_run(folder):
        remove_run(folder)
    return record, files


def keep_record(record: PhaseRecord, path: Path) -> dict[str, str]:
    """Save the record. Returns its file, and where an earlier live one went, by JSON key."""
    with uninterrupted():
        files = set_live_record_aside(path)
        save_record(record, path)
        note_output(path, lasting=is_live(record.origin.source))
    return {"record": str(path)} | files


def set_live_record_aside(path: Path) -> dict[str, str]:
    """What was measured from a live source cannot be made again."""
    aside = set_aside(path) if is_live(saved_source(path) or "") else None
    return {"earlier_record": str(aside)} if aside else {}
