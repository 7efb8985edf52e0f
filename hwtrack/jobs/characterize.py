"""Characterizing one source into one folder."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from calibration.record import PhaseRecord
from drivers.outputs import claim_file, claim_folder, guarded, is_input
from hwtrack.analysis.bench.naming import with_name
from hwtrack.analysis.bench.sidebands import SpectrumTap
from hwtrack.analysis.bench.specification import Specification
from hwtrack.analysis.characterization import characterize
from hwtrack.analysis.inspection import Inspection, inspect, tap_for
from hwtrack.jobs.extract import keep_record, measure_live
from hwtrack.sources.input_files import input_files
from hwtrack.sources.opening import Progress, load_record, record_path
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.profiles import save_profile
from hwtrack.sources.runs.layout import INNER_RUN
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_records import RECORD_NAME, load_saved_record, save_record
from hwtrack.sources.stored_spectra import MeasuredSpectrum, save_spectrum


@dataclass(frozen=True, kw_only=True)
class Job:
    """The fields are the command's options."""

    source: str
    folder: Path
    options: SourceOptions
    method: str = "likelihood"
    update_periods_s: tuple[float, ...] = ()
    transmitters: int = 10
    keep_events: bool = False
    remove_drift: bool = False
    floor: PhaseRecord | None = None
    per_oscillator: bool = False
    specification: Specification = field(default_factory=Specification)


def run_job(job: Job, progress: Progress | None = None) -> tuple[Inspection, dict[str, str]]:
    """Write the record, the profile and the report. Returns the result and those files' names.

    Extracted phase is saved first, so that no later failure can lose a measurement.
    """
    with guarded("characterize", input_files(record_path(job.source))):
        claim_folder(job.folder)
        tap = tap_for(job.specification, job.options)
        record, files = _measured(job, tap, progress)
        sampled = tap.spectrum(job.source, record)
        if sampled and "record" in files:
            files["spectrum"] = str(save_spectrum(sampled, record, job.folder))
        return _analysed(job, record, sampled, files, progress)


def _measured(
    job: Job, tap: SpectrumTap, progress: Progress | None
) -> tuple[PhaseRecord, dict[str, str]]:
    path, name = job.folder / RECORD_NAME, job.specification.name
    if is_live(job.source):
        claim_file(path)
        record, files = measure_live(
            job.source, tap.options, path, job.folder / INNER_RUN, progress, tap
        )
        if name:
            save_record(with_name(record, name), path)
        return (load_record(files["run"]) if "run" in files else record), files
    record = load_record(job.source, tap.options, progress, tap=tap)
    if is_input(path):
        return record, {}
    claim_file(path)
    if _holds(path, record):  # an earlier copy of a live record need not be set aside
        path.unlink()
    return record, keep_record(with_name(record, name), path)


def _holds(path: Path, record: PhaseRecord) -> bool:
    with suppress(ValueError, OSError):
        if is_live(record.origin.source):
            return np.array_equal(load_saved_record(path).phase, record.phase, equal_nan=True)
    return False


def _analysed(
    job: Job,
    record: PhaseRecord,
    sampled: MeasuredSpectrum | None,
    files: dict[str, str],
    progress: Progress | None,
) -> tuple[Inspection, dict[str, str]]:
    with progress("Fitting, tracking and drawing", 2) if progress else nullcontext() as report:
        try:
            result = characterize(
                record,
                method=job.method,
                update_periods_s=job.update_periods_s,
                transmitters=job.transmitters,
                keep_events=job.keep_events,
                floor=job.floor,
                remove_drift=job.remove_drift,
            )
        except ValueError as error:
            if "record" not in files or record.origin.samples is None:
                raise
            kept = f"The phase is kept in {files['record']}, which is itself a SOURCE."
            raise ValueError(f"{error} {kept}") from error
        files["profile"] = str(job.folder / "profile.json")
        save_profile(result.profile, Path(files["profile"]))
        unit = inspect(result, job.specification, sampled, job.source, job.remove_drift)
        if report:
            report(1)
        from hwtrack.report.document import write_report

        files["report"] = str(write_report(unit, job.folder, job.per_oscillator))
    return unit, files
