"""Saving a source's samples as SigMF."""

from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from drivers.captures.sigmf_writer import SigmfWriter, claimed_capture
from drivers.findings import Finding, findings_json
from drivers.outputs import guarded
from drivers.streams import SampleSource
from hwtrack.results import Result
from hwtrack.runtime.interrupts import uninterrupted
from hwtrack.sources.opening import Progress, open_samples
from hwtrack.sources.options import SourceOptions


@dataclass(frozen=True)
class RecordedCapture(Result):
    meta_path: Path
    data_path: Path
    samples: int
    rate_hz: float
    gaps: int
    missing_s: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {
            "signal": {"samples": self.samples},
            "record": {"gaps": self.gaps, "missing_s": self.missing_s},
            "files": {"capture": str(self.meta_path), "data": str(self.data_path)},
            "notes": self.notes,
            **findings_json(self.warnings),
        }


def record_capture(
    spec: str, path: Path, options: SourceOptions, progress: Progress | None = None
) -> RecordedCapture:
    """Until the source ends, or Ctrl-C. An existing capture is never replaced."""
    with guarded("record"):
        claimed_capture(path)
        with (
            open_samples(spec, options) as source,
            SigmfWriter(path, source.info, source_warnings=source.warnings) as writer,
        ):
            _copy(source, writer, progress)
    if not writer.samples:
        raise RuntimeError(f"{spec} gave no samples, so nothing was saved.")
    return RecordedCapture(
        meta_path=writer.meta_path,
        data_path=writer.data_path,
        samples=writer.samples,
        rate_hz=source.info.rate_hz,
        gaps=writer.gaps,
        missing_s=writer.missing_samples / source.info.rate_hz,
        notes=source.info.notes,
        warnings=(*source.warnings, *writer.warnings),
    )


def _copy(source: SampleSource, writer: SigmfWriter, progress: Progress | None) -> None:
    total = source.info.expected_samples
    label = "Recording" if total else "Recording until Ctrl-C; samples"
    try:
        with progress(label, total) if progress else nullcontext() as report:
            for block in source.blocks():
                with uninterrupted():
                    writer.write(block)
                if report:
                    report(writer.samples + writer.missing_samples)
    except KeyboardInterrupt:
        if total:
            message = "The recording was interrupted before its end."
            source.warnings.append(Finding("interrupted", message))
    except RuntimeError as error:
        if not writer.samples:
            raise
        raise RuntimeError(f"{error} What came before is saved in {writer.meta_path}.") from error
