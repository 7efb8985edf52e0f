"""Opening any capture or log: finds the file's format and hands it to that reader.

The log readers load only when they are needed, since they compile many patterns.
"""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from drivers.captures.digital_rf import DigitalRfCapture, find_channels
from drivers.captures.gnuradio import HEADER_SUFFIX, has_gnuradio_header, open_gnuradio
from drivers.captures.names import gqrx_rate_hz, rate_advice
from drivers.captures.raw import open_raw, raw_encoding
from drivers.captures.sdrangel import SDRIQ_SUFFIX, has_sdriq_header, open_sdriq
from drivers.captures.sigmf_collection import COLLECTION_SUFFIX, open_collection
from drivers.captures.sigmf_reader import DATA_SUFFIX, META_SUFFIX, open_sigmf
from drivers.captures.wav import WAV_MAGICS, open_wav
from drivers.errors import InputError
from drivers.findings import Finding
from drivers.logs.log import Log
from drivers.reading.archives import PACKED_SUFFIXES, unpacked
from drivers.reading.options import DECIMAL_FORMATS, RAW_LOG_FORMATS, ReadOptions
from drivers.reading.stored import StoredFile, open_stored, quoted
from drivers.reading.variables import array_format_of
from drivers.streams import SampleSource

__all__ = ["ReadOptions", "checked_format", "open_file", "warn_of_log_options"]

_READING_HINTS = ("iq", "real", *DECIMAL_FORMATS)
_LOG_OPTIONS = ("kind", "unit", "time_column", "time_unit", "where")
_FOREIGN = {
    b"\x89HDF": "an HDF5 file outside a Digital RF folder. Save the series as .npy or CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or a document. Save the table as CSV",
    b"fLaC": "FLAC audio. Convert it to WAV",
    b"OggS": "Ogg audio. Convert it to WAV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}


def open_file(path: Path, options: ReadOptions) -> SampleSource | Log:
    """A capture, which the caller closes, or a log. Raises InputError with cause and remedy."""
    format_name = checked_format(options)
    warnings: list[str] = []
    try:
        with ExitStack() as handles:
            opened = _open(path, replace(options, format=format_name), handles, warnings)
    except InputError as error:
        raise InputError(f"Cannot read {path.name or path}. {error}") from error
    if isinstance(opened, Log):
        if options.channel is not None:
            raise InputError(f"{path.name} is a log. Pick from it with --column, not --channel.")
        return replace(opened, warnings=(*warnings, *opened.warnings))
    opened.warnings += warnings + warn_of_log_options(options)
    return opened


def checked_format(options: ReadOptions) -> str | None:
    format_name = options.format.lower() if options.format else None
    if format_name and not (_is_raw(format_name) or format_name in _READING_HINTS):
        raise InputError(
            f"--format {quoted(format_name)} is unknown. Use cf32, cf64, sc16, cs8 or cu8 for "
            "raw IQ and f32 or f64 for a raw log. Files with a header, and text, need no --format."
        )
    return format_name


def warn_of_log_options(options: ReadOptions) -> list[str]:
    """A warning for each option that means nothing for samples."""
    given = {name: getattr(options, name, None) for name in _LOG_OPTIONS}
    flags = (
        f"--{name.replace('_', '-')} {value if isinstance(value, str) else ' '.join(value)}"
        for name, value in given.items()
        if value
    )
    return [
        Finding("overridden", f"The file holds radio samples, so {flag} was ignored.")
        for flag in flags
    ]


def _is_raw(format_name: str) -> bool:
    return format_name in RAW_LOG_FORMATS or raw_encoding(format_name) is not None


def _open(
    path: Path, options: ReadOptions, handles: ExitStack, warnings: list[str]
) -> SampleSource | Log:
    if (path.is_dir() or path.suffix == ".h5") and (channels := find_channels(path)):
        return DigitalRfCapture(channels, options)
    stored = open_stored(_regular_file(path), handles)
    # Raw samples can begin with any bytes, an archive's among them.
    if stored.suffix in PACKED_SUFFIXES or not _is_raw(options.format or stored.suffix[1:]):
        stored = unpacked(stored, handles, warnings)
    if not stored.size:
        raise InputError("It is empty.")
    if stored.suffix == COLLECTION_SUFFIX:
        return open_collection(stored, path.parent, options, handles)
    described = _open_described(stored, options, handles)
    if described is None:
        return _open_headerless(stored, options)
    if options.format and _is_raw(options.format):
        ignored = f"The file states its own format, so --format {options.format} was ignored."
        warnings.append(Finding("overridden", ignored))
    return described


def _regular_file(path: Path) -> Path:
    if path.is_file():
        return path
    if (meta := path.parent / (path.name + META_SUFFIX)).is_file():
        return meta
    if path.is_dir():
        raise InputError("It is a folder, but not a Digital RF recording. Give a file in it.")
    if path.exists():
        raise InputError("It is a pipe or a device, where a file is needed. Save its output first.")
    raise InputError(f"There is no such file: {path}")


def _open_described(
    stored: StoredFile, options: ReadOptions, handles: ExitStack
) -> SampleSource | Log | None:
    """A binary file that a header or a companion describes; None for any other."""
    if stored.suffix == META_SUFFIX:
        return open_sigmf(stored, options, None)
    if stored.suffix == DATA_SUFFIX and (meta := stored.companion(stored.stem + META_SUFFIX)):
        return open_sigmf(meta, options, stored)
    if stored.read(0, 4) in WAV_MAGICS:
        return open_wav(stored, options)
    if has_sdriq_header(stored) or (stored.suffix == SDRIQ_SUFFIX and not options.format):
        return open_sdriq(stored, options)
    if array_format := array_format_of(stored):
        from drivers.array_files import open_arrays

        return open_arrays(stored, array_format, options, handles)
    return _open_gnuradio(stored, options)


def _open_gnuradio(stored: StoredFile, options: ReadOptions) -> SampleSource | None:
    if not has_gnuradio_header(stored):
        headers = stored.companion(stored.name + HEADER_SUFFIX)
        return (
            open_gnuradio(stored, headers, options)
            if headers and has_gnuradio_header(headers)
            else None
        )
    data = stored.companion(stored.stem) if stored.suffix == HEADER_SUFFIX else stored
    if data is None:
        raise InputError(f"Its samples are missing: {quoted(stored.stem)} must lie beside it.")
    return open_gnuradio(data, stored, options)


def _open_headerless(stored: StoredFile, options: ReadOptions) -> SampleSource | Log:
    format_name = options.format or ("cf32" if gqrx_rate_hz(stored.name) else stored.suffix[1:])
    if encoding := raw_encoding(format_name):
        return open_raw(stored, encoding, options)
    from drivers.logs.headerless import read_raw_log, read_text_log

    if format_name in RAW_LOG_FORMATS:
        if options.rate_hz is None:
            raise InputError(rate_advice(stored.name))
        return read_raw_log(stored, format_name, options)
    if stored.suffix == DATA_SUFFIX:
        raise InputError(
            f"Its {META_SUFFIX} file is missing. Restore it, or give --format and --rate."
        )
    head = stored.read(0, 32)
    if foreign := next((what for magic, what in _FOREIGN.items() if head.startswith(magic)), None):
        raise InputError(f"It is {foreign}.")
    return read_text_log(stored, options)
