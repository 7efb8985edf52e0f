"""Characterizing many units at once, with one table and one page of them all."""

import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.findings import Finding, about, findings_json
from drivers.outputs import claim_folder, guarded, note_output
from hwtrack.analysis.bench.naming import unit_names
from hwtrack.analysis.bench.specification import load_specification
from hwtrack.jobs.characterize import Job, run_job
from hwtrack.report.batch_page import BatchUnit, UnitFigures, tally, unit_rows, write_summary
from hwtrack.results import Result
from hwtrack.runtime.workers import Failure, map_jobs
from hwtrack.sources.input_files import input_files
from hwtrack.sources.opening import Progress, record_path
from hwtrack.sources.options import SourceOptions


@dataclass(frozen=True, eq=False)
class Batch(Result):
    """`rows()` has one row for each unit. `verdict` is None without limits."""

    job: Job
    units: Sequence[BatchUnit]
    failures: Sequence[Failure]
    files: dict[str, str]

    @property
    def problems(self) -> list[Finding]:
        """Why some units were not measured."""
        return [
            Finding("failed", f"{unit.source}: {unit.error}") for unit in self.units if unit.error
        ]

    @property
    def doubts(self) -> list[Finding]:
        """The findings of those that were."""
        found = [
            (unit.source, unit.measured.result["warnings"]) for unit in self.units if unit.measured
        ]
        return [warning for source, warnings in found for warning in about(source, warnings)]

    @property
    def warnings(self) -> list[Finding]:
        return self.problems + self.doubts

    @property
    def verdict(self) -> str | None:
        return tally(self.units, self.job.specification)[0]

    def rows(self) -> list[dict[str, Any]]:
        return unit_rows(self.units)

    def to_json(self) -> dict[str, Any]:
        runs = [
            {"source": unit.source}
            | (unit.measured.result if unit.measured else {"error": unit.error})
            for unit in self.units
        ]
        return {
            "runs": runs,
            "verdict": self.verdict,
            **findings_json(self.warnings),
            "files": self.files,
        }


def inspect_units(
    sources: Sequence[str | Path],
    output: str | Path,
    options: SourceOptions | None = None,
    *,
    specification: str | Path | None = None,
    names: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Characterize and judge many units, as `hwtrack characterize` does with several sources.

    Args:
        sources: Anything that `load_record` takes. One that fails is a finding, and stops no other.
        output: The folder for units.csv, report.html, and a subfolder for each unit.
        options: How to read every source. Default: as they describe themselves.
        specification: A TOML file of limits. Default: none.
        names: One for each unit. Default: that of its file or folder.
        workers: Local processes. Default: one for each core.
        scheduler: The address of a Dask cluster to use instead. Default: none.
        progress: As for `load_record`, in units. Default: none is shown.
    """
    if isinstance(sources, str | Path) or not (texts := [str(source) for source in sources]):
        raise ValueError("Give a list of sources. For one, use inspect_unit.")
    job = Job(
        source=texts[0],
        folder=Path(output),
        options=options or SourceOptions(),
        specification=load_specification(specification),
    )
    return run_batch(job, texts, names, scheduler, workers, progress)


def run_batch(
    job: Job,
    sources: Sequence[str],
    names: Sequence[str] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Run `job` on each source, into a subfolder of its own. One that fails stops no other."""
    names, folders = unit_names(sources, names), _folder_names(sources)
    jobs = [
        replace(
            job,
            source=source,
            folder=job.folder / folder,
            specification=replace(job.specification, name=name),
        )
        for source, name, folder in zip(sources, names, folders, strict=True)
    ]
    inputs = [path for source in sources for path in input_files(record_path(source))]
    with guarded("characterize", inputs):
        claim_folder(job.folder)
        jobs = [_with_absolute_paths(each) for each in jobs] if scheduler else jobs
        with progress("Characterizing", len(jobs)) if progress else nullcontext() as report:
            outcomes = map_jobs(_run, jobs, scheduler=scheduler, workers=workers, progress=report)
        units = [
            BatchUnit(*named, None, outcome.message)
            if isinstance(outcome, Failure)
            else BatchUnit(*named, outcome)
            for named, outcome in zip(
                zip(names, sources, folders, strict=True), outcomes, strict=True
            )
        ]
        for unit in units:
            note_output(job.folder / unit.folder)
        files = {}
        if any(unit.measured for unit in units):
            files = write_summary(units, job.specification, job.folder, job.per_oscillator)
    return Batch(job, units, [each for each in outcomes if isinstance(each, Failure)], files)


def _folder_names(sources: Sequence[str]) -> list[str]:
    """A distinct, harmless folder name for each source."""
    stems = [re.sub(r"[^\w.-]+", "-", Path(source).stem).strip(".-")[:80] for source in sources]
    return [f"{number:0{len(str(len(sources)))}}-{stem}" for number, stem in enumerate(stems, 1)]


def _with_absolute_paths(job: Job) -> Job:
    """A cluster's workers have another working folder."""
    scheme = "sim:" if job.source.startswith("sim:") else ""
    path = Path(job.source.removeprefix(scheme))
    source = scheme + str(path.absolute()) if path.exists() else job.source
    return replace(job, source=source, folder=job.folder.absolute())


def _run(job: Job) -> UnitFigures:
    return UnitFigures.of(*run_job(job))
