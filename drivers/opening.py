"""Opening any capture or log: finds the file's format and hands it to that reader."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.captures.names import gqrx_rate_hz, rate_advice
from drivers.captures.raw import open_raw, raw_encoding
from drivers.captures.sigmf_reader import DATA_SUFFIX, META_SUFFIX, open_sigmf
from drivers.captures.wav import WAV_MAGICS, open_wav
from drivers.errors import InputError
from drivers.logs.log import Log
from drivers.reading.archives import unpacked
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile, open_stored
from drivers.streams import SampleSource

__all__ = ["ReadOptions", "open_file"]


def open_file(path: Path, options: ReadOptions) -> SampleSource | Log:
    with ExitStack() as handles:
        warnings: list[str] = []
        try:
            opened = _open(unpacked(open_stored(path, handles), handles, warnings), options)
        except InputError as error:
            raise InputError(f"Cannot read {path.name}. {error}") from error
    if isinstance(opened, Log):
        return replace(opened, warnings=(*warnings, *opened.warnings))
    opened.warnings += warnings
    return opened


def _open(stored: StoredFile, options: ReadOptions) -> SampleSource | Log:
    name = options.format or stored.suffix[1:]
    if stored.suffix == META_SUFFIX:
        return open_sigmf(stored, options, None)
    if stored.suffix == DATA_SUFFIX and (meta := stored.companion(stored.stem + META_SUFFIX)):
        return open_sigmf(meta, options, stored)
    if encoding := raw_encoding("cf32" if gqrx_rate_hz(stored.name) else name):
        return open_raw(stored, encoding, options)
    if stored.read(0, 4) in WAV_MAGICS:
        return open_wav(stored, options)
    content = stored.read(0, stored.size)
    if name in ("f32", "f64"):
        if options.rate_hz is None:
            raise InputError(rate_advice(stored.name))
        values = np.frombuffer(content, "<f4" if name == "f32" else "<f8").astype(float)
    else:
        values = np.loadtxt(content.decode().splitlines(), ndmin=2)[:, -1]
    if options.log_kind is None:
        raise InputError("It does not state its quantity. Give it with --kind.")
    return Log(values, options.log_kind, 1 / (options.rate_hz or 1), options.carrier_hz)
