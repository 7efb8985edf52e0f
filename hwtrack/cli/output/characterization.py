"""What `characterize` and `demo` print."""

from dataclasses import replace

from drivers.atomic import check_writable
from hwtrack.analysis.characterization import Characterization
from hwtrack.cli.output.terminal import (
    print_facts,
    print_json,
    print_table,
    progress,
    say,
    tell,
    warn,
)
from hwtrack.jobs.characterize import Job
from hwtrack.report import verdict
from hwtrack.report.facts import record_facts


def print_summary(
    result: Characterization,
    files: dict[str, str],
    per_oscillator: bool = False,
    table: bool = False,
) -> None:
    """With `table`, also the tracking check's rows."""
    print_facts(record_facts(result.record))
    say("\nNoise of the link (both oscillators together), with 68 % intervals")
    first, *rest = verdict.parameters(result, per_oscillator)
    print_table(first, rest, text=3)
    say()
    print_facts(
        [
            ("Trust", verdict.trust(result)),
            ("Updating", verdict.updating(result)),
            ("Tracker", verdict.tracker(result)),
        ]
    )
    if table and result.tracking.rows:
        print_table(*verdict.tracking_table(result.tracking.rows, result.record.carrier_hz))
    say()
    warn(result.warnings)
    print_facts([("Profile", files["profile"]), ("Report", files["report"])])


def run_and_print_many(
    job: Job, sources: list[str], scheduler: str | None, workers: int | None, json: bool
) -> int:
    """Run `job` on each source, into its own subfolder. Returns the exit status."""
    from hwtrack.jobs import batch

    check_writable(job.folder)
    named = dict(zip(batch.folder_names(sources), sources, strict=True))
    jobs = [replace(job, source=source, folder=job.folder / name) for name, source in named.items()]
    with progress("Characterizing", len(jobs)) as report:
        outcomes = batch.run_jobs(jobs, scheduler, workers, report)
    runs = {name: run for name, run in outcomes.items() if isinstance(run, batch.BatchEntry)}
    failures = {
        name: run for name, run in outcomes.items() if not isinstance(run, batch.BatchEntry)
    }
    problems = [f"{named[name]}: {failure.message}" for name, failure in failures.items()]
    warnings = [
        f"{named[name]}: {text}" for name, run in runs.items() for text in run.result["warnings"]
    ]
    files = {}
    if runs:
        files["report"] = str(batch.write_summary(runs, problems, job.folder, job.per_oscillator))
    if json:
        results = {name: run.result for name, run in runs.items()}
        results |= {name: {"error": failure.message} for name, failure in failures.items()}
        listed = [{"source": source} | results[name] for name, source in named.items()]
        print_json({"runs": listed, "warnings": problems + warnings, "files": files})
    elif runs:
        print_table(*batch.summary_table(runs, job.per_oscillator), text=1)
        warn(warnings)
        print_facts([("Report", files["report"])])
    for problem in problems:
        tell(f"Error: {problem}")
    if failures:
        return 2 if all(failure.bad_input for failure in failures.values()) else 1
    return 0
