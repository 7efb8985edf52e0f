"""`hwtrack trend`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.outputs import claim_folder
from hwtrack.cli.flags import bench
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags, read_record
from hwtrack.cli.output.terminal import print_facts, print_table, say
from hwtrack.report.facts import record_facts
from hwtrack.sources.temperature import read_temperature


def command(
    source: Source,
    flags: SourceFlags,
    temperature: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN|FILE", help="A column of the source, or a log that is joined by time."
        ),
    ] = None,
    temperature_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column in that log, by name or from 1.")
    ] = None,
    output: bench.Folder = Path("hwtrack-trend"),
    json: Json = False,
) -> int:
    """Find a long record's warm-up, ageing, temperature coefficient, dynamic ADEV and holdover."""
    if temperature_column and not temperature:
        raise ValueError("--temperature-column is of the log that --temperature names. Give both.")
    claim_folder(output)
    from hwtrack.analysis.trend.measuring import trend
    from hwtrack.report import trend_files

    record, log = read_record(source, flags), None
    if temperature:
        log = read_temperature(temperature, record, flags.options(), temperature_column)
    result = trend(record, log)
    files = trend_files.write_trend(result, output)
    if not json:
        print_facts(record_facts(result.record))
        say("\nTrend of the fractional frequency, with 68 % intervals")
        print_facts(trend_files.trend_facts(result))
        say("\nDynamic Allan deviation, over the parts of the record")
        print_table(*trend_files.dynamic_table(result))
        say("\nHoldover: RMS time error, with the frequency learnt just before")
        print_table(*trend_files.holdover_table(result))
    return bench.finish(result.to_json() | {"files": files}, json)
