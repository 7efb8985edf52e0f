"""`hwtrack study`."""

import shutil
import textwrap
from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import typer

from drivers.findings import findings_json
from drivers.outputs import claim_folder
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.output.terminal import print_json, print_table, progress, say, warn
from hwtrack.studies.parameters import changed_parameters, described_parameters
from hwtrack.studies.runner import Runner
from hwtrack.studies.study import NAMES, Claim, find_study


def command(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(NAMES)}.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter; may be repeated."),
    ] = None,
    show_parameters: Annotated[
        bool, typer.Option("--parameters", help="List the study's parameters, and stop.")
    ] = False,
    full: Annotated[bool, typer.Option("--full", help="Run the paper's number of trials.")] = False,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Monte Carlo trials. Default: under a minute's worth.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")] = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Default: hwtrack-study/NAME.")
    ] = None,
    json: Json = False,
) -> None:
    """Reproduce a paper: its figures, their numbers, and its claims beside our results."""
    study = find_study(name)
    parameters = changed_parameters(study.parameters, assignments or [])
    if show_parameters and json:
        print_json({"study": name, "parameters": parameters, **findings_json([])})
        return
    if show_parameters:
        print_table(("Parameter", "Value", "Meaning"), described_parameters(parameters), text=3)
        return
    if full and trials:
        raise ValueError("--full sets the number of trials. Give it or --trials, not both.")
    from hwtrack.studies.results import run_study, save_study

    folder = output or Path("hwtrack-study", name)
    claim_folder(folder)
    usual = study.full_trials if full else study.default_trials
    runner = Runner(usual and (trials or usual), seed, scheduler, workers, progress)
    result = run_study(name, parameters, runner)
    files = save_study(result, folder)
    if json:
        print_json(result.to_json() | {"files": files})
        return
    say(study.paper + (f"\n{result.trials} trials, seed {seed}\n" if result.trials else "\n"))
    _print_claims(result.reproduction.claims)
    count = len(result.reproduction.figures)
    say(f"\nWrote {count} figures, results.json and report.md to {folder}")
    warn(result.warnings)


def _print_claims(claims: list[Claim]) -> None:
    """The table, with its cells wrapped, and the notes numbered below it."""
    width = max(60, min(shutil.get_terminal_size((100, 0)).columns, 120))
    column = textwrap.TextWrapper((width - 20) // 3, subsequent_indent=" ", break_on_hyphens=False)
    rows: list[tuple[str, ...]] = []
    notes: list[str] = []
    for claim in claims:
        if claim.note and claim.note not in notes:
            notes.append(claim.note)
        verdict = claim.verdict + (f" [{notes.index(claim.note) + 1}]" if claim.note else "")
        cells = (claim.subject, claim.paper, claim.ours, verdict)
        rows += zip_longest(*map(column.wrap, cells), fillvalue="")
    print_table(("Claim", "Paper", "This run", "Verdict"), rows, text=4)
    for number, note in enumerate(notes, start=1):
        text = textwrap.fill(f"[{number}] {note}", width, subsequent_indent="    ")
        say("\n" + text if number == 1 else text)
