"""`hwtrack calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from hwtrack.cli.flags import declaring
from hwtrack.cli.flags.array import Emulate, Nodes, Seed, Simulate
from hwtrack.cli.output import terminal
from hwtrack.cli.output.oscillators import print_oscillators
from hwtrack.jobs.calibrate import DEFAULT_CALIBRATION_S, calibrate_array


def command(
    path: Annotated[
        Path, typer.Argument(metavar="CONFIG.toml", help="The array. It needs no clocks.")
    ],
    duration_s: Annotated[
        float | None, declaring.seconds("--duration", help=f"Default: {DEFAULT_CALIBRATION_S:g} s.")
    ] = None,
    seed: Seed = None,
    node: Nodes = None,
    simulate: Simulate = False,
    emulate: Emulate = False,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="For the profiles and array.toml.")
    ] = Path("hwtrack-calibration"),
    json: declaring.Json = False,
) -> None:
    """Measure every node's oscillator from the array's own soundings, with no recabling."""
    duration_s = duration_s or DEFAULT_CALIBRATION_S
    with terminal.progress("Measuring the clocks", duration_s) as advance:
        found = calibrate_array(
            path,
            output,
            duration_s=duration_s,
            seed=seed or 0,
            simulate=simulate,
            emulate=emulate,
            nodes=node or (),
            progress=advance,
        )
    if json:
        terminal.print_json(found.to_json())
        return
    print_oscillators(found.hat)
    terminal.say(f"\nWrote the profiles to {output}. Next: hwtrack array {found.files['config']}")
    terminal.warn(found.warnings)
