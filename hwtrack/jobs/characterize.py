"""Characterizing one source into one folder."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from calibration.record import PhaseRecord
from drivers.outputs import claim_folder
from hwtrack.analysis.bench.preparing import without_drift
from hwtrack.analysis.characterization import Characterization, characterize
from hwtrack.sources.opening import Progress, load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.profiles import save_profile
from hwtrack.sources.stored_records import is_saved_record, save_record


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
    claim_folder(job.folder)
    record = load_record(job.source, job.options, progress)
    files = {}
    if record.origin.samples is not None and not is_saved_record(Path(job.source)):
        files["record"] = str(job.folder / "phase.npz")
        save_record(record, Path(files["record"]))
    with progress("Fitting, tracking and drawing", 2) if progress else nullcontext() as report:
        try:
            result = characterize(
                without_drift(record)[0] if job.remove_drift else record,
                method=job.method,
                update_periods_s=job.update_periods_s,
                transmitters=job.transmitters,
                keep_events=job.keep_events,
                floor=job.floor,
            )
        except ValueError as error:
            if not files:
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
