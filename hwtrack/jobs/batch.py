"""Characterizing many captures at once, with one table and one plot of them all."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibration.estimates import Estimate
from calibration.stability.deviation import Deviation
from drivers.atomic import write_atomically
from hwtrack.jobs.characterize import Job, run_job
from hwtrack.report import page
from hwtrack.report.stability_figures import overlay_figure
from hwtrack.report.style import save_png
from hwtrack.report.verdict import estimate_text
from hwtrack.runtime.workers import Failure, map_jobs


@dataclass(frozen=True)
class BatchEntry:
    """What the summary needs of one capture; `result` is its JSON."""

    result: dict[str, Any]
    deviation: Deviation


def folder_names(sources: Sequence[str]) -> list[str]:
    """A distinct, harmless folder name for each source."""
    stems = [re.sub(r"[^\w.-]+", "-", Path(source).stem).strip(".-")[:80] for source in sources]
    return [f"{number:0{len(str(len(sources)))}}-{stem}" for number, stem in enumerate(stems, 1)]


def run_jobs(
    jobs: Sequence[Job],
    scheduler: str | None,
    workers: int | None,
    progress: Callable[[float], None],
) -> dict[str, BatchEntry | Failure]:
    """Each job's outcome, by the name of its folder."""
    anywhere = [_with_absolute_paths(job) for job in jobs] if scheduler else jobs
    outcomes = map_jobs(_run, anywhere, scheduler=scheduler, workers=workers, progress=progress)
    return {job.folder.name: outcome for job, outcome in zip(jobs, outcomes, strict=True)}


def _with_absolute_paths(job: Job) -> Job:
    """A cluster's workers have another working folder."""
    scheme = "sim:" if job.source.startswith("sim:") else ""
    path = Path(job.source.removeprefix(scheme))
    source = scheme + str(path.absolute()) if path.exists() else job.source
    return replace(job, source=source, folder=job.folder.absolute())


def _run(job: Job) -> BatchEntry:
    result, files = run_job(job)
    return BatchEntry(result.to_json() | {"files": files}, result.deviation)


def parameter_ranges(
    runs: dict[str, BatchEntry], per_oscillator: bool
) -> dict[str, list[Estimate]]:
    """Each parameter's estimate in every run, by JSON key; r in rad² if all have a carrier."""
    fits = [run.result["fit"] for run in runs.values()]
    share = 0.5 if per_oscillator else 1.0
    r_key = "r_rad2" if all("r_rad2" in fit for fit in fits) else "r_s2"
    scales = {r_key: 1.0, "q1_s": share, "q2_hz": share}
    return {
        key: [Estimate(**fit[key]).scaled(scale) for fit in fits] for key, scale in scales.items()
    }


def summary_table(
    runs: dict[str, BatchEntry], per_oscillator: bool
) -> tuple[list[str], list[list[str]]]:
    """A row for each run, then the least and greatest values, as in David and Brown's Table 1."""
    columns = parameter_ranges(runs, per_oscillator)
    each = ", each" if per_oscillator else ""
    r_unit = "rad²" if "r_rad2" in columns else "s²"
    headings = ["Capture", f"r ({r_unit})", f"q1 (s{each})", f"q2 (Hz{each})", "Adequate"]
    rows = [
        [name, *map(estimate_text, estimates), "yes" if run.result["fit"]["adequate"] else "no"]
        for (name, run), *estimates in zip(runs.items(), *columns.values(), strict=True)
    ]
    for name, extreme in (("Least", min), ("Greatest", max)):
        extremes = (extreme(c, key=lambda term: term.value_or_bound) for c in columns.values())
        rows.append([name, *map(estimate_text, extremes), ""])
    return headings, rows


def write_summary(
    runs: dict[str, BatchEntry], problems: Sequence[str], folder: Path, per_oscillator: bool
) -> Path:
    figure = overlay_figure({name: run.deviation for name, run in runs.items()})
    whose = "for each of two like oscillators" if per_oscillator else "for the whole link"
    parts = [
        page.paragraph(f"q1 and q2 are {whose}. Each capture's own report is in its folder."),
        page.table(*summary_table(runs, per_oscillator), text=1),
        *([page.box([page.bullets(problems)], caution=True)] if problems else []),
        page.figure(save_png(figure, folder / "deviations.png"), "Deviations, with 68 % bounds."),
    ]
    path = folder / "report.html"
    write_atomically(path, page.page("Oscillator summary", f"{len(runs)} captures", parts))
    return path
