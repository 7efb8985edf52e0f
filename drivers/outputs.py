"""The rules of every command's output: it replaces no input, has one writer, and is not stale.

They hold inside `guarded`, for all that is written through `drivers.atomic`. A folder's hidden
manifest lists what each command wrote there, so only hwtrack's own unchanged files are removed.
"""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path

import msgspec

from drivers.errors import InputError
from drivers.json_text import json_bytes
from drivers.locks import sole_writer
from drivers.times import utc_text

MANIFEST = ".hwtrack-files.json"
_Stamp = tuple[int, int]  # size, and time of change in ns


class _Manifest(msgspec.Struct):
    version: int = 1
    commands: dict[str, dict[str, _Stamp]] = {}


class _Guard:
    def __init__(self, command: str, held: ExitStack) -> None:
        self.command, self.held = command, held
        self.inputs: list[Path] = []
        self.claimed: set[Path] = set()
        self.folder: Path | None = None  # of its first output
        self.written: set[Path] = set()
        self.lasting: set[Path] = set()

    def input_at(self, path: Path) -> Path | None:
        for source in self.inputs:
            with suppress(OSError):
                if path.samefile(source):
                    return source
        return None

    def make(self, folder: Path) -> None:
        """Folders that stay empty are removed again."""
        for made in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
            self.held.callback(remove_if_empty, made)
        folder.mkdir(parents=True, exist_ok=True)

    def sweep(self, folder: Path) -> None:
        inside = (path for path in self.written if folder in path.parents)
        fresh = {str(path.relative_to(folder)) for path in inside}
        if not fresh:
            return
        manifest = _manifest_of(folder)
        for name, stamp in manifest.commands.get(self.command, {}).items():
            if name not in fresh and not self._removed(folder, name, stamp):
                fresh.add(name)
        manifest.commands[self.command] = {
            name: _stamp(folder / name)
            for name in sorted(fresh)
            if folder / name not in self.lasting and (folder / name).exists()
        }
        with suppress(OSError):  # a damaged manifest only leaves files alone
            (folder / MANIFEST).write_bytes(json_bytes(manifest))

    def _removed(self, folder: Path, name: str, stamp: _Stamp) -> bool:
        """False if it is an input now, and so must wait for a later run."""
        path = folder / name
        if folder not in path.resolve().parents or not path.exists():
            return True
        if self.input_at(path):
            return False
        with suppress(OSError):
            if path.is_dir():
                listed = _manifest_of(path).commands.get(self.command, {})
                if not all([self._removed(path, *entry) for entry in listed.items()]):  # noqa: C419
                    return False
                (path / MANIFEST).unlink(missing_ok=True)
                path.rmdir()
            elif _stamp(path) == stamp:
                path.unlink()
        return True


_GUARD: ContextVar[_Guard | None] = ContextVar("guard", default=None)


@contextmanager
def guarded(command: str, inputs: Iterable[Path] = ()) -> Iterator[None]:
    """Apply the rules until the block ends. Inside another such block, it only adds `inputs`."""
    with ExitStack() as held:
        guard = _GUARD.get()
        if guard is None:
            guard = _Guard(command, held)
            held.callback(_GUARD.reset, _GUARD.set(guard))
        guard.inputs += inputs
        yield


def claim_folder(folder: Path) -> None:
    """Before the work: take `folder` for this command's results.

    At the end, what the same command wrote there last time, and not this time, is removed.
    """
    check_writable(folder)
    guard = _GUARD.get()
    if guard and (resolved := folder.resolve()) not in guard.claimed:
        guard.make(resolved)
        guard.held.enter_context(sole_writer(folder))
        guard.claimed.add(resolved)
        guard.folder = guard.folder or folder
        guard.held.callback(guard.sweep, resolved)


def claim_file(path: Path) -> None:
    """Before the work: take one file, in a folder that other commands may share."""
    check_writable(path.parent)
    refuse_input(path)
    guard = _GUARD.get()
    if guard and (resolved := _resolved(path)) not in guard.claimed:
        guard.make(resolved.parent)
        guard.held.enter_context(sole_writer(path, resolved.with_name(f".{path.name}.lock")))
        guard.claimed.add(resolved)
        guard.folder = guard.folder or path.parent


def place_to_keep(name: str) -> Path | None:
    """A free name among the command's outputs, for what is measured live. None outside one."""
    guard = _GUARD.get()
    return stamped(guard.folder / name) if guard and guard.folder else None


def stamped(path: Path, utc_s: float | None = None) -> Path:
    """A free name beside `path`, with a time in it: by default, now."""
    stamp = utc_text(utc_s or time.time()).replace("-", "").replace(":", "")
    endings = (f"-{stamp}" + (f"-{number}" if number > 1 else "") for number in count(1))
    names = (path.with_stem(path.stem + ending) for ending in endings)
    return next(name for name in names if not name.exists())


def note_input(path: Path) -> None:
    if guard := _GUARD.get():
        guard.inputs.append(path)


def is_input(path: Path) -> bool:
    guard = _GUARD.get()
    return bool(guard and guard.input_at(path))


def refuse_input(path: Path) -> None:
    if is_input(path):
        raise InputError(f"The output would overwrite its source, {path}. Choose another -o.")


def note_output(path: Path, lasting: bool = False) -> None:
    """Count a file, or a worker's folder, as written. A `lasting` one is never stale."""
    if guard := _GUARD.get():
        guard.written.add(_resolved(path))
        if lasting:
            guard.lasting.add(_resolved(path))


def check_writable(folder: Path) -> None:
    """Fail now, rather than after a long measurement, if results could not go into `folder`."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is a file. Choose another -o.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {nearest}: it is read-only. Choose another -o.")


def _resolved(path: Path) -> Path:
    """A write replaces a link, and not its target."""
    return path.parent.resolve() / path.name


def _stamp(path: Path) -> _Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _manifest_of(folder: Path) -> _Manifest:
    try:
        return msgspec.json.decode((folder / MANIFEST).read_bytes(), type=_Manifest)
    except (OSError, msgspec.DecodeError):
        return _Manifest()


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
