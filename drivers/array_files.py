"""NumPy and MATLAB arrays, as a capture if they are complex and as a log if they are real."""

import math
import tempfile
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from drivers.captures.encoding import Encoding
from drivers.captures.layout import Layout, StoredCapture
from drivers.captures.names import rate_advice, take_centre_from_name
from drivers.errors import InputError
from drivers.logs.interpret import interpret
from drivers.logs.log import Log
from drivers.logs.table import table_of_arrays
from drivers.reading import limits
from drivers.reading.options import ReadOptions
from drivers.reading.stored import StoredFile, listed, quoted
from drivers.reading.variables import Variable, read_variables

_RATE_NAMES = ("rate", "rate_hz", "fs", "sample_rate", "samplerate", "samp_rate", "sample_rate_hz")
_PERIOD_NAMES = ("tau0", "tau", "period_s", "dt", "ts")
_CARRIER_NAMES = ("fc", "f0", "carrier", "carrier_hz", "center_freq", "center_frequency")


def open_arrays(
    stored: StoredFile, format_name: str, options: ReadOptions, handles: ExitStack
) -> StoredCapture | Log:
    name, variables = stored.name, read_variables(stored, format_name, handles)
    series = [v for v in variables if v.size > 1 and _is_numeric(v.dtype)]
    if not series:
        pickled = any(variable.dtype.hasobject for variable in variables)
        raise InputError(
            "It holds pickled objects, which are never loaded. Save a plain numeric array."
            if pickled
            else "It holds no array of numbers. Save the series as a variable of its own."
        )
    series = [v for v in series if v.name == options.column] or series
    if options.format == "iq":
        series = [_blocks_joined(variable) for variable in series]
    for variable in series:
        dimensions = sum(length > 1 for length in variable.shape)
        remedy = (
            "For blocks of I and Q, give --format iq." if variable.shape[-1] == 2 else "Save less."
        )
        limits.require_within(dimensions, limits.ARRAY_DIMENSIONS, "array dimensions", remedy)
    period_s = _scalar(variables, _PERIOD_NAMES)
    rate_hz = _scalar(variables, _RATE_NAMES) or (1 / period_s if period_s else None)
    carrier_hz = _scalar(variables, _CARRIER_NAMES)
    samples = [v for v in series if v.dtype.kind == "c" or options.format in ("iq", "real")]
    if len(samples) > 1:
        names = listed([variable.name for variable in samples])
        raise InputError(f"It holds several arrays of samples: {names}. Pick one with --column.")
    if samples:
        if not (rate_hz or options.rate_hz):
            raise InputError(rate_advice(name))
        rows, offset, encoding = _in_row_order(samples[0], options.format == "iq", handles)
        layout = Layout(format_name, encoding, rate_hz, carrier_hz)
        if options.column not in (None, samples[0].name):
            ignored = f"--column {quoted(options.column)} names no samples, and was ignored."
            layout.warn("overridden", ignored)
        take_centre_from_name(layout, name, options)
        layout.add(offset, samples[0].size * samples[0].dtype.itemsize)
        return StoredCapture(rows, layout, options)

    table = table_of_arrays(format_name, name, _columns(variables, series))
    table.remarks += [f"Sample rate: {rate_hz!r}"] * bool(rate_hz)
    table.remarks += [f"Carrier: {carrier_hz!r}"] * bool(carrier_hz)
    return interpret(table, options)


def _blocks_joined(variable: Variable) -> Variable:
    """An array shaped (blocks, samples, 2), as one long column of I beside one of Q."""
    shape = [length for length in variable.shape if length > 1]
    if len(shape) != 3 or shape[-1] != 2 or variable.dtype.kind == "c":
        return variable
    return replace(
        variable, shape=(variable.size // 2, 2), load=lambda: variable.load().reshape(-1, 2)
    )


def _is_numeric(dtype: np.dtype) -> bool:
    if dtype.names:
        return not dtype.hasobject and any(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.kind in "iufc"


def _scalar(variables: list[Variable], names: tuple[str, ...]) -> float | None:
    for variable in variables:
        if variable.size == 1 and variable.dtype.kind in "iuf" and variable.name.lower() in names:
            value = float(variable.load().item())
            if 0 < value < math.inf:
                return value
    return None


def _upright(variable: Variable) -> np.ndarray:
    """The array with time along its first axis, which is taken to be the longer one."""
    array = np.atleast_2d(variable.load().squeeze())
    return array.T if array.shape[0] < array.shape[1] else array


def _columns(variables: list[Variable], chosen: list[Variable]) -> list[tuple[str, np.ndarray]]:
    """Every real series that is as long as the longest chosen one."""
    length = max(max(variable.shape) for variable in chosen)
    columns: list[tuple[str, np.ndarray]] = []
    for variable in variables:
        dtype, shape = variable.dtype, [n for n in variable.shape if n != 1]
        if not _is_numeric(dtype) or dtype.kind == "c" or length not in shape or len(shape) > 2:
            continue
        limits.require_within(variable.size // length, limits.COLUMNS, "columns")
        if max(shape) != length or not variable.size:
            continue
        for part in _upright(variable).T:
            if dtype.names:
                columns += [(n, part[n]) for n in dtype.names if dtype[n].kind in "iuf"]
            else:
                columns.append((variable.name if len(shape) == 1 else "", part))
    return columns


def _in_row_order(
    variable: Variable, paired: bool, handles: ExitStack
) -> tuple[StoredFile, int, Encoding]:
    """A file in which the samples' channels are interleaved: the array's own, or a copy."""
    dtype, shape = variable.dtype, [length for length in variable.shape if length > 1]
    is_complex = dtype.kind == "c"
    width = dtype.itemsize // (2 if is_complex else 1)
    if dtype.names or width > 8 or dtype.name == "float16":
        raise InputError(f"Samples of type {dtype} are not supported. Save them as complex64.")
    encoding = Encoding(
        "f" if is_complex else dtype.kind,
        width,
        is_complex,
        variable.size // max(shape),
        big_endian=dtype.str[0] == ">",
    )
    if paired and not is_complex:
        if encoding.channels > 2:
            raise InputError(
                "--format iq needs two columns, I and Q, or one in which they alternate."
            )
        encoding = replace(encoding, complex=True, channels=1)
    if variable.place and shape[0] == max(shape):
        return *variable.place, encoding
    copy = handles.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.write(np.ascontiguousarray(_upright(variable)).data)
    copy.flush()
    return StoredFile(variable.name, copy, copy.tell()), 0, encoding
