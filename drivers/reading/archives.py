"""Compressed files and archives. Members go to nameless temporary files, never to their paths."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from drivers.errors import InputError
from drivers.findings import Finding
from drivers.reading import limits
from drivers.reading.stored import StoredFile, listed

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz", ".sigmf")

_COMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_CHUNK_BYTES = 2**18
_WORKBOOK = "xl/workbook.xml"
_DAMAGE = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError),
)


def unpacked(stored: StoredFile, handles: ExitStack, warnings: list[str]) -> StoredFile:
    """The one recording inside `stored`, or `stored` itself if it is not packed."""
    packed_bytes = stored.size
    for _ in range(limits.ARCHIVE_DEPTH + 1):
        head = stored.read(0, 262)
        compressor = next((_COMPRESSORS[key] for key in _COMPRESSORS if head.startswith(key)), None)
        if compressor is not None:
            stored = _decompressed(stored, compressor, packed_bytes, handles, warnings)
        elif head.startswith(b"PK\x03\x04") and stored.suffix != ".npz":
            stored = _from_zip(stored, packed_bytes, handles, warnings)
        elif head[257:262] == b"ustar":
            stored = _from_tar(stored)
        else:
            return stored
    raise InputError(
        f"It exceeds the limit of {limits.ARCHIVE_DEPTH} archives inside each other. "
        "Unpack it yourself."
    )


def zip_members(stored: StoredFile, packed_bytes: int, handles: ExitStack) -> "Members":
    with _reporting_damage():
        archive = handles.enter_context(zipfile.ZipFile(alone(stored, handles)))

    def extract(name: str) -> StoredFile:
        limits.require_unpackable(archive.getinfo(name).file_size, packed_bytes)
        with _reporting_damage(), archive.open(name) as member:
            return _copied(name, _chunks(member), packed_bytes, handles)

    return Members([name for name in archive.namelist() if not name.endswith("/")], extract)


class Members:
    """The files of an archive by name, each able to find its neighbours."""

    def __init__(self, names: list[str], extract: Callable[[str], StoredFile]) -> None:
        limits.require_within(len(names), limits.ARCHIVE_MEMBERS, "files in an archive")
        self.names = [name for name in names if not _is_clutter(name)]
        self._extract = extract

    def open(self, name: str) -> StoredFile:
        path = PurePosixPath(name)

        def companion(wanted: str) -> StoredFile | None:
            found = (other for other in self.names if PurePosixPath(other) == path.parent / wanted)
            return next(map(self.open, found), None)

        return replace(self._extract(name), name=path.name, companion=companion)

    def only_recording(self) -> StoredFile:
        if "[Content_Types].xml" in self.names or "content.xml" in self.names:
            raise InputError("It is a spreadsheet or a document. Save the table as CSV or .xlsx.")
        names = [name for name in self.names if name.endswith(".sigmf-meta")] or [
            name for name in self.names if not name.endswith(".hdr")
        ]
        if not names:
            raise InputError("The archive holds no recording.")
        if len(names) > 1:
            raise InputError(
                f"The archive holds several files: {listed(names)}. Unpack it and give one of them."
            )
        return self.open(names[0])


def _is_clutter(name: str) -> bool:
    last = PurePosixPath(name).name.lower()
    return name.startswith("__MACOSX/") or last.startswith((".", "readme", "license", "thumbs.db"))


def _from_zip(
    stored: StoredFile, packed_bytes: int, handles: ExitStack, warnings: list[str]
) -> StoredFile:
    members = zip_members(stored, packed_bytes, handles)
    if _WORKBOOK not in members.names:
        return members.only_recording()
    from drivers.reading.workbooks import sheet_lines

    with zipfile.ZipFile(alone(stored, handles)) as archive:
        limits.require_unpackable(sum(each.file_size for each in archive.infolist()), packed_bytes)
    lines = sheet_lines(alone(stored, handles), warnings)
    return _copied(f"{stored.stem}.xlsx", lines, packed_bytes, handles)


def _from_tar(stored: StoredFile) -> StoredFile:
    """Members are read where they lie, with no copy."""
    entries: dict[str, tarfile.TarInfo] = {}
    stored.file.seek(stored.start)
    with _reporting_damage(), tarfile.open(fileobj=stored.file, mode="r:") as archive:
        for count, entry in enumerate(archive, 1):
            limits.require_within(count, limits.ARCHIVE_MEMBERS, "files in an archive")
            if entry.isreg() and not entry.issparse():
                entries[entry.name] = entry

    def extract(name: str) -> StoredFile:
        return StoredFile(name, stored.file, entries[name].size, entries[name].offset_data)

    return Members(list(entries), extract).only_recording()


def _decompressed(
    stored: StoredFile,
    compressor: Callable[..., Any],
    packed_bytes: int,
    handles: ExitStack,
    warnings: list[str],
) -> StoredFile:
    def chunks_until_cut(stream: Any) -> Iterator[bytes]:
        try:
            yield from iter(lambda: stream.read1(_CHUNK_BYTES), b"")
        except EOFError:
            message = f"{stored.name} is cut off; it was read as far as it goes."
            warnings.append(Finding("damaged", message))

    name = stored.stem if stored.suffix in PACKED_SUFFIXES else stored.name
    with _reporting_damage(), compressor(alone(stored, handles)) as stream:
        inner = _copied(name, chunks_until_cut(stream), packed_bytes, handles)
    return replace(inner, companion=stored.companion)


def alone(stored: StoredFile, handles: ExitStack) -> IO[bytes]:
    """A file that holds nothing but these bytes, at its start."""
    if stored.start:
        offsets = range(0, stored.size, _CHUNK_BYTES)
        chunks = (stored.read(offset, _CHUNK_BYTES) for offset in offsets)
        return alone(_copied(stored.name, chunks, stored.size, handles), handles)
    stored.file.seek(0)
    return stored.file


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(_CHUNK_BYTES), b"")


def _copied(
    name: str, chunks: Iterator[bytes], packed_bytes: int, handles: ExitStack
) -> StoredFile:
    file = handles.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for chunk in chunks:
        file.write(chunk)
        limits.require_unpackable(file.tell(), packed_bytes)
    file.flush()
    return StoredFile(name, file, file.tell())


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"It cannot be unpacked: {error}. Check that it is whole.") from error
