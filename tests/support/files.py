"""Writing small capture and log files by hand, and reading them whole."""

import json
import struct
from dataclasses import dataclass

import numpy as np

from drivers.opening import ReadOptions, open_file
from drivers.streams import Block, StreamInfo


@dataclass
class Capture:
    info: StreamInfo
    blocks: list[Block]
    warnings: list[str]

    def samples(self, channel=0):
        return np.concatenate([block.samples(channel) for block in self.blocks])

    @property
    def places(self):
        return [(block.index, len(block), block.segment) for block in self.blocks]


def read_capture(path, **options):
    with open_file(path, ReadOptions(**options)) as source:
        return Capture(source.info, list(source.blocks()), source.warnings)


def read_log(path, content=None, **options):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_file(path, ReadOptions(**options))


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def chunk(name, body, claimed=None):
    size = len(body) if claimed is None else claimed
    return name + struct.pack("<I", size) + body + b"\0" * (len(body) % 2)


def wav_bytes(*chunks, channels=2, bits=16, code=1, rate=8000, magic=b"RIFF", extension=b""):
    frame_bytes = channels * bits // 8
    header = struct.pack("<HHIIHH", code, channels, rate, rate * frame_bytes, frame_bytes, bits)
    return chunk(magic, b"WAVE" + chunk(b"fmt ", header + extension) + b"".join(chunks))


def write_sigmf(folder, content, captures=({},), datatype="cf32_le", rate=1000, **recording):
    def prefixed(fields):
        return {key if ":" in key else f"core:{key}": value for key, value in fields.items()}

    recording = {"datatype": datatype, "sample_rate": rate, "version": "1.2.0", **recording}
    metadata = {"global": prefixed(recording), "captures": [prefixed(c) for c in captures]}
    (folder / recording.get("dataset", "x.sigmf-data")).write_bytes(bytes(content))
    (folder / "x.sigmf-meta").write_text(json.dumps(metadata))
    return folder / "x.sigmf-meta"


def tone(count, cycles_per_sample=0.1):
    return (0.5 * np.exp(2j * np.pi * cycles_per_sample * np.arange(count))).astype(np.complex64)
