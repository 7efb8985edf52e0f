"""`hwtrack record`."""

from pathlib import Path
from typing import Annotated

import typer

from drivers.atomic import check_writable
from drivers.captures.sigmf_writer import SigmfWriter, capture_paths
from drivers.streams import SampleSource
from drivers.units import counted, with_prefix
from hwtrack.cli.flags.declaring import Json
from hwtrack.cli.flags.source import Source, SourceFlags
from hwtrack.cli.output.terminal import print_facts, print_json, progress, warn
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.sources.opening import open_samples


def command(
    source: Source,
    flags: SourceFlags,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The capture to write; never overwritten.")
    ] = Path("hwtrack-record/capture.sigmf-meta"),
    json: Json = False,
) -> None:
    """Save a source's samples as SigMF, with its settings and every gap.

    A radio is recorded for --duration, or until Ctrl-C.
    """
    check_writable(capture_paths(output)[0].parent)
    with (
        open_samples(source, flags.options()) as samples,
        SigmfWriter(output, samples.info, source_warnings=samples.warnings) as writer,
    ):
        _copy(samples, writer)
    if not writer.samples:
        raise RuntimeError(f"{source} gave no samples, so nothing was saved.")
    warnings = samples.warnings + writer.warnings
    rate_hz = samples.info.rate_hz
    missing_s = writer.missing_samples / rate_hz
    if json:
        print_json(
            {
                "signal": {"samples": writer.samples},
                "record": {"gaps": writer.gaps, "missing_s": missing_s},
                "files": {"capture": str(writer.meta_path), "data": str(writer.data_path)},
                "notes": samples.info.notes,
                "warnings": warnings,
            }
        )
        return
    length = f"{writer.samples} samples at {with_prefix(rate_hz, 'S/s', 7)}"
    length += f" ({with_prefix(writer.samples / rate_hz, 's')}); {counted(writer.gaps, 'gap')}"
    length += f" ({with_prefix(missing_s, 's')} missing)" if writer.gaps else ""
    notes = [("" if line else "Reading", note) for line, note in enumerate(samples.info.notes)]
    print_facts([("Source", source), *notes, ("Capture", length), ("Wrote", str(writer.meta_path))])
    warn(warnings)


def _copy(source: SampleSource, writer: SigmfWriter) -> None:
    total = source.info.expected_samples
    try:
        with progress("Recording" if total else "Recording until Ctrl-C; samples", total) as report:
            for block in source.blocks():
                with uninterrupted():
                    writer.write(block)
                report(writer.samples + writer.missing_samples)
    except KeyboardInterrupt:
        if total:
            source.warnings.append("The recording was interrupted before its end.")
    except RuntimeError as error:
        if not writer.samples:
            raise
        raise RuntimeError(f"{error} What came before is saved in {writer.meta_path}.") from error
