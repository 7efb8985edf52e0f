"""The files behind a SOURCE's name."""

import os
from pathlib import Path

# Files that make one capture together: a SigMF pair, or GNU Radio's samples and their headers.
_COMPANIONS = (".sigmf-meta", ".sigmf-data", ".hdr")
# In a folder: Digital RF's files, and a run's.
_MEASUREMENTS = ("*.h5", "*/*.h5", "run.json", "events.jsonl", "*.f64", "*.f32", "*.bin")


def input_files(spec: str) -> list[Path]:
    """Those that exist. `spec` may be any text."""
    name = spec.removeprefix("sim:")
    stem, suffix = os.path.splitext(name)  # noqa: PTH122 (a Path would drop a final slash)
    stem = stem if suffix in _COMPANIONS else name
    if os.path.isdir(name):  # noqa: PTH112 (these never raise, whatever the text)
        return [path for pattern in _MEASUREMENTS for path in Path(name).glob(pattern)]
    names = {name, stem, *(stem + ending for ending in _COMPANIONS)}
    return [Path(name) for name in sorted(names) if os.path.isfile(name)]  # noqa: PTH113
