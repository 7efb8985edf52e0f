"""Characterizing one source into one folder."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from calibration.record import PhaseRecord
from drivers.outputs import claim_file, claim_folder, guarded
from hwtrack.analysis.characterization import Characterization, characterize
from hwtrack.jobs.extract import keep_record, measure_live, set_live_record_aside
from hwtrack.sources.input_files import input_files
from hwtrack.sources.opening import Progress, load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.profiles import save_profile
from hwtrack.sources.runs.layout import INNER_RUN, find_run
from hwtrack.sources.schemes import is_live
from hwtrack.sources.stored_records import is_saved_record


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


def run_job(job: Job, progress: Progress | None = None) -> tuple[Characterization, dict[str, str]]:
    """Write the record, the profile and the report. Returns the result and those files' names.

    Extracted phase is saved first, so that no later failure can lose a measurement.
    """
    with guarded("characterize", input_files(job.source)):
        claim_folder(job.folder)
        record, files = _measured(job, progress)
        return _analysed(job, record, files, progress)


def _measured(job: Job, progress: Progress | None) -> tuple[PhaseRecord, dict[str, str]]:
    path = job.folder / "phase.npz"
    if is_live(job.source):
        claim_file(path)
        record, files = measure_live(
            job.source, job.options, path, job.folder / INNER_RUN, progress
        )
        return (load_record(files["run"]) if "run" in files else record), files
    record = load_record(job.source, job.options, progress)
    is_stored = is_saved_record(Path(job.source)) or find_run(Path(job.source))
    if record.origin.samples is None or is_stored:
        return record, set_live_record_aside(path)
    claim_file(path)
    return record, keep_record(record, path)


def _analysed(
    job: Job, record: PhaseRecord, files: dict[str, str], progress: Progress | None
) -> tuple[Characterization, dict[str, str]]:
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
            if "record" not in files:
                raise
            kept = f"The phase is kept in {files['record']}, which is itself a SOURCE."
            raise ValueError(f"{error} {kept}") from error
        files["profile"] = str(job.folder / "profile.json")
        save_profile(result.profile, Path(files["profile"]))
        if report:
            report(1)
        from hwtrack.report.document import write_report

        files["report"] = str(write_report(result, job.folder, job.per_oscillator))
    return result, files
