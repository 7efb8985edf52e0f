"""Recording samples as SigMF, so that whatever stops the recorder leaves a readable capture.

Each gap or new segment begins a SigMF capture, whose `core:global_index` counts lost samples too.
A capture is added to the metadata's end, in one write, before the samples that it describes.
"""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.atomic import write_atomically
from drivers.captures.sigmf_reader import DATA_SUFFIX, META_SUFFIX
from drivers.errors import InputError
from drivers.findings import Finding, code_of
from drivers.outputs import claim_file, note_output
from drivers.streams import Block, SampleSink, StreamInfo
from drivers.times import utc_text

_SIGMF_VERSION = "1.2.0"
_EXTENSION = {"name": "hwtrack", "version": "1.0.0", "optional": True}
_ENDING = b"\n]}\n"
_DATATYPES = {
    "int16": "ci16_le",
    "complex64": "cf32_le",
    "complex128": "cf64_le",
    "float32": "rf32_le",
    "float64": "rf64_le",
}


def capture_paths(path: Path, overwrite: bool = False) -> tuple[Path, Path]:
    """The metadata's path and the dataset's, given either, or the name that they share."""
    if path.suffix not in (META_SUFFIX, DATA_SUFFIX) and (path.suffix or path.is_dir()):
        raise InputError(f"A capture is saved as SigMF, so name it like capture{META_SUFFIX}.")
    paths = path.with_suffix(META_SUFFIX), path.with_suffix(DATA_SUFFIX)
    for existing in filter(Path.exists, () if overwrite else paths):
        raise InputError(f"{existing} exists already. Choose another name, or move it away.")
    return paths


def claimed_capture(path: Path) -> Path:
    """Take the name before a source is opened. Returns the metadata's path."""
    meta_path = capture_paths(path)[0]
    claim_file(meta_path)
    return capture_paths(path)[0]  # its last holder may have made it meanwhile


class SigmfWriter(SampleSink):
    """Samples are stored bit for bit. Nothing is made until the first block comes.

    `source_warnings` may grow while recording; it is saved as it stands at the end.
    """

    def __init__(
        self,
        path: Path,
        info: StreamInfo,
        *,
        source_warnings: Sequence[str] = (),
        overwrite: bool = False,
    ) -> None:
        super().__init__(info)
        self.meta_path, self.data_path = capture_paths(path, overwrite)
        self.samples = 0
        self._mode = "wb" if overwrite else "xb"
        self.missing_samples = 0
        self._source_warnings = source_warnings
        self._captures: list[dict[str, Any]] = []
        self._data: Any = None
        self._datatype = ""
        self._expected: tuple[int, int] | None = None  # the next index, and its segment

    @property
    def gaps(self) -> int:
        return max(len(self._captures) - 1, 0)

    def write(self, block: Block) -> None:
        if not len(block):
            return
        frames = _interleaved(block)
        if self._data is None:
            self._begin(frames)
        if _DATATYPES.get(frames.dtype.name) != self._datatype:
            raise ValueError(f"This recording holds {self._datatype}, not {frames.dtype}.")
        if (block.index, block.segment) != self._expected:
            self._begin_capture(block)
        self._append(frames)
        self._expected = block.end, block.segment

    def close(self) -> None:
        if self._data is not None and not self._data.closed:
            self._data.close()
            try:
                self._save_metadata()
            except OSError:  # the metadata on disk already describes every sample
                message = f"The last warnings could not be saved in {self.meta_path}."
                self.warnings.append(Finding("damaged", message))
            self.warnings += _schema_findings(self._global(), self._captures)

    def _begin(self, frames: NDArray[Any]) -> None:
        self._datatype = _DATATYPES[frames.dtype.name]
        self.data_path.parent.mkdir(parents=True, exist_ok=True)
        self._data = self.data_path.open(self._mode, buffering=0)

    def _begin_capture(self, block: Block) -> None:
        capture: dict[str, Any] = {
            "core:sample_start": self.samples,
            "core:global_index": block.index,
            "hwtrack:segment": block.segment,
        }
        if self.info.centre_hz is not None:
            capture["core:frequency"] = self.info.centre_hz
        if self._expected:
            self.missing_samples += block.index - self._expected[0]
            self._add_to_metadata(capture)
            self._captures.append(capture)
            return
        utc_s = self.info.epoch_utc_s
        if utc_s is not None:
            capture["core:datetime"] = utc_text(
                utc_s + block.index / self.info.rate_hz, "microseconds"
            )
        elif self.info.live:  # by the host's clock, and only a label: time comes from indices
            capture["core:datetime"] = utc_text(time.time())
        self._captures.append(capture)
        self._save_metadata()

    def _add_to_metadata(self, capture: dict[str, Any]) -> None:
        added = b",\n" + json.dumps(capture).encode() + _ENDING
        with self.meta_path.open("r+b", buffering=0) as file:
            end = file.seek(-len(_ENDING), os.SEEK_END)
            try:
                while added:
                    added = added[file.write(added) :]
            except OSError as error:
                file.seek(end)
                file.write(_ENDING)
                file.truncate()
                raise _no_room(self.meta_path, error) from error

    def _append(self, frames: NDArray[Any]) -> None:
        frame_bytes = frames.nbytes // len(frames)
        unwritten = frames.reshape(-1).view(np.uint8).data
        try:
            while unwritten:
                unwritten = unwritten[self._data.write(unwritten) :]
        except OSError as error:
            self._data.truncate(self._data.tell() // frame_bytes * frame_bytes)
            raise _no_room(self.data_path, error) from error
        finally:
            self.samples += (frames.nbytes - len(unwritten)) // frame_bytes

    def _save_metadata(self) -> None:
        opening = json.dumps({"global": self._global(), "annotations": []}, indent=1)
        captures = ",\n".join(map(json.dumps, self._captures))
        text = opening.removesuffix("\n}") + ',\n "captures": [\n' + captures
        write_atomically(self.meta_path, text.encode() + _ENDING)
        note_output(self.meta_path, lasting=True)

    def _global(self) -> dict[str, Any]:
        info = self.info
        recording = {
            "core:version": _SIGMF_VERSION,
            "core:datatype": self._datatype,
            "core:sample_rate": info.rate_hz,
            "core:num_channels": info.channels,
            "core:recorder": "hwtrack",
            "core:extensions": [_EXTENSION],
            "hwtrack:settings": info.settings,
            "hwtrack:notes": info.notes,
            "hwtrack:warnings": list(self._source_warnings),
            "hwtrack:codes": list(map(code_of, self._source_warnings)),
        }
        if "serial" in info.settings:
            # Only UHD names a board.
            form = "USRP {model}, serial {serial}, {board}"
            form = form if "board" in info.settings else "{model}, serial {serial}"
            recording["core:hw"] = form.format(**info.settings)
        if info.clip_level is not None:
            recording["hwtrack:clip_level"] = info.clip_level
        return recording


def _no_room(path: Path, error: OSError) -> OSError:
    return OSError(
        f"Cannot write more to {path}: {error.strerror}. The capture is readable up to there."
    )


def _schema_findings(recording: dict[str, Any], captures: list[dict[str, Any]]) -> list[Finding]:
    """The sigmf library's verdict. Captures are alike, so the ends stand for all."""
    from sigmf.validate import validate

    ends = captures[:1] + captures[1:][-1:]
    try:
        validate(json.loads(json.dumps({"global": recording, "captures": ends, "annotations": []})))
    except Exception as error:  # jsonschema's, which is not ours to import
        cause = getattr(error, "message", error)
        return [Finding("damaged", f"Other programs may refuse this capture's metadata: {cause}.")]
    return []


def _interleaved(block: Block) -> NDArray[Any]:
    """One row for each instant, little-endian."""
    frames = block.channels[0] if len(block.channels) == 1 else np.stack(block.channels, axis=1)
    return np.ascontiguousarray(frames, frames.dtype.newbyteorder("<"))
