"""`hwtrack demo`."""

from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.flags.bench import Folder
from hwtrack.cli.flags.declaring import Json, seconds
from hwtrack.cli.output.terminal import print_facts, print_json, progress, tell

_PRESET = "n210-15mhz"
_DURATION_S = 120.0


def command(
    output: Folder = Path("hwtrack-demo"),
    duration_s: Annotated[
        float | None,
        seconds(
            "--duration", help="How long to simulate. Default: 2min; with --live, until Ctrl-C."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Another seed, another run.")] = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Instead, watch a simulated array in a browser.")
    ] = False,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, metavar="N", help="The port of that page; 0 is a free one."),
    ] = 0,
    json: Json = False,
) -> None:
    """Run the whole chain on two simulated N210s, ending in a report."""
    if live:
        _watch_array(duration_s, seed, port, json)
    elif port:
        raise ValueError("--port is for the page that --live shows. Add --live.")
    else:
        _characterize_link(output, duration_s, seed, json)


def _watch_array(duration_s: float | None, seed: int, port: int, json: bool) -> None:
    from hwtrack.cli.flags.viewers import LingeringDashboard
    from hwtrack.cli.output.array import print_array_result
    from hwtrack.jobs.live_demo import DEMO_ARRAY, run_live_demo

    tell(f"{DEMO_ARRAY.title}.")
    result = run_live_demo(LingeringDashboard(port), duration_s=duration_s, seed=seed)
    print_array_result(result, DEMO_ARRAY, json)


def _characterize_link(output: Path, duration_s: float | None, seed: int, json: bool) -> None:
    from hwtrack.cli.output.characterization import print_summary
    from hwtrack.jobs.characterize import Job, run_job
    from hwtrack.sources.options import SourceOptions
    from sim_backend.presets import PRESETS

    tell("Simulating two USRP N210s at 15 MHz: one sends a tone, and the other receives it.")
    options = SourceOptions(duration_s=duration_s or _DURATION_S, seed=seed)
    unit, files = run_job(Job(source=f"sim:{_PRESET}", folder=output, options=options), progress)
    if json:
        print_json(unit.to_json() | {"files": files})
        return
    print_summary(unit, files)
    link = PRESETS[_PRESET].link
    truth = f"The simulated link has q1 = {link.q1_s:.3e} s and q2 = {link.q2_hz:.3e} Hz."
    print_facts([("Truth", truth), ("Next", "Open the report, or watch an array: demo --live")])
