"""Running a study, and writing what it found."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.atomic import write_atomically
from drivers.findings import Finding, findings_json
from drivers.json_text import json_bytes
from drivers.settings import Settings
from hwtrack.report.style import save_png
from hwtrack.studies.parameters import described_parameters, differences
from hwtrack.studies.runner import Runner
from hwtrack.studies.study import Reproduction, find_study

_VERSION = 1


@dataclass(frozen=True)
class StudyResult:
    name: str
    paper: str
    parameters: Settings
    trials: int
    seed: int
    reproduction: Reproduction
    warnings: list[str]

    def to_json(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "study": self.name,
            "paper": self.paper,
            "parameters": self.parameters,
            "trials": self.trials,
            "seed": self.seed,
            "claims": [
                vars(claim) | {"agrees": bool(claim.agrees)} for claim in self.reproduction.claims
            ],
            "results": self.reproduction.numbers,
            **findings_json(self.warnings),
        }


def run_study(name: str, parameters: Settings, runner: Runner) -> StudyResult:
    study = find_study(name)
    reproduction = study.run(parameters, runner)
    warnings = runner.warnings + reproduction.warnings
    if changes := differences(parameters):
        message = f"The paper's claims are for its own parameters, not {' '.join(changes)}."
        warnings.append(Finding("overridden", message))
    return StudyResult(
        name, study.paper, parameters, runner.trials, runner.seed, reproduction, warnings
    )


def save_study(result: StudyResult, folder: Path) -> dict[str, str]:
    """Write the numbers, the figures and a page that shows both. Returns the files by name."""
    files = {"results": folder / "results.json", "report": folder / "report.md"}
    write_atomically(files["results"], json_bytes(result.to_json()) + b"\n")
    for name, figure in result.reproduction.figures.items():
        files[name] = folder / f"{name}.png"
        save_png(figure, files[name])
    write_atomically(files["report"], _markdown(result))
    return {name: str(path) for name, path in files.items()}


def _markdown(result: StudyResult) -> str:
    claims = [
        (claim.subject, claim.paper, claim.ours, f"**{claim.verdict}**. {claim.note}".strip())
        for claim in result.reproduction.claims
    ]
    sampling = f" {result.trials} trials, seed {result.seed}." if result.trials else ""
    blocks = [
        f"# {result.name}",
        f"{result.paper}.{sampling}",
        *(f"**Warning:** {warning}" for warning in result.warnings),
        _table(("Claim", "Paper", "This run", "Verdict"), claims),
        *(f"![{name}]({name}.png)" for name in result.reproduction.figures),
        _table(("Parameter", "Value", "Meaning"), described_parameters(result.parameters)),
    ]
    return "\n\n".join(blocks) + "\n"


def _table(headings: tuple[str, ...], rows: list[Any]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )
