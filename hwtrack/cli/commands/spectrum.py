"""`hwtrack spectrum`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.outputs import claim_folder
from hwtrack.analysis.bench.naming import unit_name
from hwtrack.analysis.bench.spectrum import SpectrumResult, measure_spectrum
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.pace import PaceFlags
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.flags.viewers import ViewerFlags
from hwtrack.cli.output.terminal import print_facts, print_table, progress, say
from hwtrack.jobs.live_spectrum import LiveSpectrum
from hwtrack.report.facts import record_facts, spectrum_facts
from hwtrack.report.spectrum_files import write_spectrum
from hwtrack.report.tables import jitter_text, side_by_side, spectrum_table, spur_table
from hwtrack.sources.schemes import is_live


def command(
    source: Source,
    flags: SourceFlags,
    preparation: bench.Preparation,
    pace: PaceFlags,
    watching: ViewerFlags,
    cross: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Cross-correlate two channels, 0,1, or two differences, 0-1,2-3. That reads "
            "below the radio's own noise.",
        ),
    ] = None,
    integrate: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="Give the jitter in a band, such as 100Hz:10kHz."),
    ] = None,
    floor: bench.Floor = None,
    mask: Annotated[str | None, bench.mask_option(bench.PHASE_NOISE_EXAMPLE)] = None,
    spur_limit_dbc: bench.SpurLimit = None,
    output: bench.Folder = Path("hwtrack-spectrum"),
    no_plot: bench.NoPlot = False,
    json: Json = False,
) -> int:
    """Tabulate and plot phase noise L(f) and AM noise in dBc/Hz, with the spurs.

    A radio or capture gives every offset out to the edge of its band. A log or phase record gives
    those up to half the rate of its points.
    """
    claim_folder(output)
    with watching.open() as viewers:
        speed = pace.chosen(source, viewers.present)
        live = LiveSpectrum(source, viewers, speed, output if is_live(source) else None)
        result = measure_spectrum(
            source,
            flags.options(),
            cross=cross,
            integrate_hz=integrate,
            mask=mask,
            spur_limit_dbc=spur_limit_dbc,
            floor=floor,
            clean=preparation.clean,
            remove_drift=preparation.remove_drift,
            progress=progress,
            watch=live,
        )
        live.finish(result)
    files = write_spectrum(result, output, unit_name(result.prepared.record, source), not no_plot)
    if not json:
        _print(result)
    checks = {"": result.checks["mask"]} if "mask" in result.checks else {}
    status = bench.finish(result.to_json() | {"files": files}, json, checks)
    return status or int(not all(check.passed for check in result.checks.values()))


def _print(result: SpectrumResult) -> None:
    spectrum = result.spectrum
    print_facts([*record_facts(result.prepared.described), *spectrum_facts(spectrum)])
    say("\nPhase noise without its spurs, with 68.3 % bounds")
    print_table(*spectrum_table(spectrum))
    headings, rows = spur_table(spectrum)
    say("\nSpurs" if rows else "\nNo spurs")
    if rows:
        print_table(headings, rows, text=1)
    if spectrum.cross_deviation:
        say("\nCross Allan deviation")
        print_table(*side_by_side({"shared": spectrum.cross_deviation}))
    if result.jitter:
        say()
        print_facts([("Jitter", jitter_text(result.jitter))])
    if check := result.checks.get("spur_limit"):
        say()
        print_facts([("Spurs", check.summary)])
