"""`hwtrack spectrum`."""

from pathlib import Path
from typing import Annotated

from calibration.stability.spectrum.bands import MOST_BRIDGED
from drivers.atomic import check_writable
from drivers.findings import about
from hwtrack.analysis.bench import limits
from hwtrack.analysis.bench.mask import check_mask, read_mask
from hwtrack.analysis.bench.measuring import record_phase_noise
from hwtrack.analysis.fitting import fit_record
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.report.tables import save_csv, spectrum_table, spur_table
from hwtrack.sources.describing import fit_json


def command(
    source: Source,
    flags: SourceFlags,
    preparation: bench.Preparation,
    floor: bench.Floor = None,
    mask: Annotated[str | None, bench.mask_option("1Hz:-90,10Hz:-120 (dBc/Hz)")] = None,
    output: bench.Folder = Path("hwtrack-spectrum"),
    json: Json = False,
) -> int:
    """Tabulate and plot phase noise L(f) in dBc/Hz, with its spurs and the three-term fit.

    Offsets reach half the rate of the phase points, so a shorter --period shows more.
    """
    limit = None if mask is None else read_mask(mask, "Hz")
    check_writable(output)
    floor_record = None if floor is None else bench.read_floor(floor, flags)
    prepared = preparation.read(source, flags)
    record, result = prepared.record, prepared.to_json()
    noise, floor_noise = record_phase_noise(record), None
    result |= {"spectrum": noise.rows(), "spurs": noise.spurs}
    fit = None
    if record.carrier_hz:
        fit = fit_record(record).fit
        result["fit"] = fit_json(fit, record.carrier_hz)
    if fit and not fit.adequate:
        cause = "Spurs pull it upwards." if noise.spurs else "There may be flicker noise or drift."
        result["warnings"].append(f"The three-term fit does not describe this record. {cause}")
    if record.missing:
        result["warnings"].append(
            f"Straight lines bridge gaps of up to {100 * MOST_BRIDGED:g} % of a window. "
            "Windows with more missing are left out."
        )
    if floor_record is not None:
        floor_noise = record_phase_noise(floor_record, record.carrier_hz)
        result["floor"] = floor_noise.rows()
        result["warnings"] += limits.floor_warnings(noise, floor_noise)
        result["warnings"] += about("Floor", floor_record.origin.warnings)
    checks = {} if limit is None else {"": check_mask(noise, limit)}
    if checks:
        result["mask"] = checks[""]
    from hwtrack.report.stability_figures import spectrum_figure
    from hwtrack.report.style import save_png

    plot, table = output / "spectrum.png", output / "spectrum.csv"
    save_png(spectrum_figure(noise, fit, record, floor_noise, limit), plot)
    save_csv(noise.rows(), table)
    if not json:
        print_facts(record_facts(record))
        say("\nPhase noise without its spurs, with 68.3 % bounds")
        print_table(*spectrum_table(noise))
        say("\nSpurs" if noise.spurs else "\nNo spurs")
        if noise.spurs:
            print_table(*spur_table(noise))
    return bench.finish(result | {"files": {"plot": str(plot), "table": str(table)}}, json, checks)
