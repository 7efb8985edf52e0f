"""Keeping a live source's phase in a run, and never at the cost of an earlier measurement."""

import logging
from contextlib import suppress
from pathlib import Path

from drivers.locks import sole_writer
from drivers.outputs import is_input, refuse_input, remove_if_empty, stamped
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs import layout
from hwtrack.sources.runs.resuming import run_settings
from hwtrack.sources.runs.writer import RunWriter
from hwtrack.sources.schemes import is_live


def set_aside(path: Path) -> Path | None:
    """Rename a file that is the only copy, and say where it is now."""
    if not path.exists() or is_input(path):
        return None
    aside = path.rename(stamped(path, path.stat().st_mtime))
    _say_where(path, aside)
    return aside


def fresh_run(folder: Path, spec: str, options: SourceOptions) -> RunWriter:
    """A writer of a new run. One that is there already, and is no longer written, is set aside."""
    if layout.is_run(folder):
        refuse_input(folder / layout.HEADER)
        with sole_writer(folder, folder / layout.LOCK):
            aside = stamped(folder.resolve(), (folder / layout.HEADER).stat().st_mtime)
            aside.mkdir()
            for name in (*layout.ROWS, layout.HEADER):
                with suppress(FileNotFoundError):
                    (folder / name).rename(aside / name)
        _say_where(folder, aside)
    return RunWriter(folder, run_settings(spec, options), dated=is_happening(spec))


def is_happening(spec: str) -> bool:
    """Whether the source's samples are made now, so that the host's clock can date them."""
    return is_live(spec) or spec.startswith("sim:")


def _say_where(path: Path, aside: Path) -> None:
    logging.getLogger("hwtrack").info(f"The earlier measurement in {path} is now {aside}.")


def remove_run(folder: Path) -> None:
    """Only the run's own files go, the header first."""
    for name in (layout.HEADER, *layout.ROWS):
        (folder / name).unlink(missing_ok=True)
    remove_if_empty(folder)
