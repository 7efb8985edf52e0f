"""A run's folder: every message of its nodes, saved each second, so that a kill loses little.

The header says how many bytes of the other files are whole. docs/files.md has the format.
"""

import gzip
import threading
import time
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from drivers.append_only import AppendOnlyFiles, checked_header
from drivers.atomic import write_atomically
from drivers.errors import InputError
from drivers.findings import Finding, FindingJson, findings_of
from drivers.json_text import json_bytes
from hwtrack import __version__
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.loading import config_from_table, config_table
from hwtrack.closed_loop.messages import KINDS, NodeMessage
from hwtrack.closed_loop.recorded.events import EventWatch, RunEvent
from hwtrack.runtime.messaging.wire import Decoder, encode
from hwtrack.sources.profiles import load_profile

FORMAT, VERSION = "hwtrack-array-run", 1
HEADER, MESSAGES, EVENTS = "array-run.json", "messages.jsonl.gz", "array-events.jsonl"
_BYTES = dict.fromkeys((MESSAGES, EVENTS), np.dtype("u1"))
_SAVE_PERIOD_S = 1.0
_HEARD = b'{"heard_s":'


class ArrayRunHeader(msgspec.Struct, kw_only=True):
    """`seed` is None on radios. `findings` is None until the run has ended in order."""

    format: str = FORMAT
    version: int = VERSION
    software: str
    started_utc_s: float
    seed: int | None
    plugins: dict[str, str]
    config: dict[str, Any]
    rows: dict[str, int]
    duration_s: float = 0.0
    findings: list[FindingJson] | None = None


def is_array_run(path: str | Path) -> bool:
    return (Path(path) / HEADER).is_file()


def require_replaceable(folder: Path) -> None:
    """A simulation can be run again, but what radios measured cannot."""
    if is_array_run(folder) and (old := _header_of(folder)).seed is None and old.rows[MESSAGES]:
        raise InputError(f"{folder} holds a run on radios. Choose another -o, or remove it.")


class ArrayRunWriter:
    """A thread of its own does the writing, so that no radio waits for the disk."""

    def __init__(
        self, folder: Path, config: ArrayConfig, plugins: dict[str, str], seed: int | None
    ) -> None:
        table = config_table(config)
        for node in (*table["transmitters"], *table["receivers"]):
            if "profile" in node:
                kept = f"profiles/{node['name']}.json"
                write_atomically(folder / kept, load_profile(node["profile"]).to_json())
                node["profile"] = kept
        self._header = ArrayRunHeader(
            software=f"hwtrack {__version__}",
            started_utc_s=time.time(),
            seed=seed,
            plugins=plugins,
            config=table,
            rows=dict.fromkeys(_BYTES, 0),
        )
        self._files = AppendOnlyFiles(folder / HEADER, _BYTES, self._header.rows)
        self._commit()
        self._watch = EventWatch(config)
        self._waiting: deque[tuple[NodeMessage, float]] = deque()
        self._failure: OSError | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def hear(self, message: NodeMessage, now_s: float) -> None:
        if not self._failure:
            self._waiting.append((message, now_s))

    def finish(self, warnings: Sequence[str]) -> list[Finding]:
        """Store the run's findings. Returns one more if not all of the run was saved."""
        self._stop()
        lost = []
        if self._failure:
            message = (
                f"Only the first {self._header.duration_s:.1f} s were recorded: "
                f"{self._failure.strerror}. The report and replays end there."
            )
            lost.append(Finding("interrupted", message))
        self._header.findings = findings_of([*warnings, *lost])
        self._commit()
        return lost

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop()
        self._files.close()

    def _stop(self) -> None:
        self._ended.set()
        self._thread.join()
        self._files.release_reserve()

    def _keep_saving(self) -> None:
        try:
            while not self._ended.wait(_SAVE_PERIOD_S):
                self._save()
            self._save()
        except OSError as error:
            self._failure = error

    def _save(self) -> None:
        heard = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not heard:
            return
        lines = []
        for message, now_s in heard:
            self._watch.hear(message, now_s)
            lines.append(b"%s%r,%s\n" % (_HEARD, float(now_s), encode(message)[1:]))
        events = b"".join(json_bytes(event) + b"\n" for event in self._watch.events)
        self._watch.events.clear()
        parts = {MESSAGES: gzip.compress(b"".join(lines), 1, mtime=0), EVENTS: events}
        self._files.append({name: np.frombuffer(part, "u1") for name, part in parts.items()})
        self._header.duration_s = float(heard[-1][1])
        self._commit()

    def _commit(self) -> None:
        self._files.commit(msgspec.json.format(json_bytes(self._header)) + b"\n")


@dataclass(frozen=True)
class StoredArrayRun:
    """A run as far as it was saved, even while it goes on."""

    folder: Path
    header: ArrayRunHeader
    config: ArrayConfig

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        folder = Path(folder)
        if not is_array_run(folder):
            raise InputError(f"{folder} is not a run that `hwtrack array -o` recorded.")
        header = _header_of(folder)
        return cls(folder, header, config_from_table(header.config, folder / HEADER))

    @property
    def warnings(self) -> list[Finding] | None:
        """Those of the run itself; None if it was cut off, or is still going."""
        found = self.header.findings
        return None if found is None else [Finding(**each) for each in found]

    def messages(self) -> Iterator[tuple[NodeMessage, float]]:
        """Each with the run's time when it was heard."""
        decoder = Decoder(KINDS)
        try:
            for line in self._lines():
                message = decoder.decode(line)
                if decoder.dropped.total:
                    raise ValueError("a message cannot be read")
                if isinstance(message, NodeMessage):
                    yield message, float(line[len(_HEARD) : line.index(b",")])
        except (ValueError, zlib.error) as error:
            raise InputError(f"{self.folder / MESSAGES} is damaged: {error}.") from error

    def events(self) -> list[RunEvent]:
        with (self.folder / EVENTS).open("rb") as file:
            content = file.read(self.header.rows[EVENTS])
        try:
            return msgspec.json.Decoder(RunEvent).decode_lines(content)
        except msgspec.DecodeError as error:
            raise InputError(f"{self.folder / EVENTS} is damaged: {error}.") from error

    def _lines(self) -> Iterator[bytes]:
        left, text, inflater = self.header.rows[MESSAGES], b"", zlib.decompressobj(31)
        with (self.folder / MESSAGES).open("rb") as file:
            while left:
                if not (packed := file.read(min(left, 1 << 16))):
                    raise ValueError("it is shorter than its header says")
                left -= len(packed)
                while packed:
                    *lines, text = (text + inflater.decompress(packed)).split(b"\n")
                    yield from lines
                    packed = inflater.unused_data
                    inflater = zlib.decompressobj(31) if inflater.eof else inflater


def _header_of(folder: Path) -> ArrayRunHeader:
    return checked_header(folder / HEADER, ArrayRunHeader, VERSION, _BYTES)
