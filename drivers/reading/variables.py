"""The numeric arrays of NumPy and MATLAB files. Nothing is ever unpickled."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.reading import limits
from drivers.reading.archives import alone, zip_members
from drivers.reading.matlab import MatReader
from drivers.reading.stored import StoredFile, quoted

_NPY, _NPZ, _MAT = "a NumPy array", "NumPy arrays", "a MATLAB file"
_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


@dataclass(frozen=True)
class Variable:
    """A named array. `place` is its file and offset, where its bytes lie there in row order."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    place: tuple[StoredFile, int] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def array_format_of(stored: StoredFile) -> str | None:
    """The name of the file's format, if it holds arrays. MATLAB's version 4 has no signature."""
    head = stored.read(0, 16)
    if head.startswith(b"\x93NUMPY"):
        return _NPY
    if head.startswith(b"MATLAB ") or (stored.suffix == ".mat" and b"\0" in head):
        return _MAT
    return _NPZ if stored.suffix == ".npz" else None


def read_variables(stored: StoredFile, format_name: str, handles: ExitStack) -> list[Variable]:
    if format_name == _NPY:
        return [_read_npy(stored)]
    return _read_npz(stored, handles) if format_name == _NPZ else _read_mat(stored, handles)


def _read_npy(stored: StoredFile, name: str = "") -> Variable:
    with _reporting_damage("NumPy"):
        stored.file.seek(stored.start)
        version = np.lib.format.read_magic(stored.file)
        formats = np.lib.format
        read_header = (
            formats.read_array_header_1_0 if version == (1, 0) else formats.read_array_header_2_0
        )
        shape, by_column, dtype = read_header(stored.file)
    offset, size = stored.file.tell() - stored.start, math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or (not dtype.hasobject and offset + size > stored.size):
        raise InputError(f"It is cut off: its header promises an array of shape {shape}.")

    def load() -> np.ndarray:
        limits.require_within(size, limits.ARRAY_BYTES, "bytes of arrays")
        return stored.view(offset, size).view(dtype).reshape(shape, order="F" if by_column else "C")

    in_row_order = not by_column or math.prod(shape) == max(shape, default=1)
    return Variable(name, shape, dtype, load, (stored, offset) if in_row_order else None)


def _read_npz(stored: StoredFile, handles: ExitStack) -> list[Variable]:
    members = zip_members(stored, stored.size, handles)
    names = [name for name in members.names if name.endswith(".npy")]
    limits.require_within(len(names), limits.VARIABLES, "arrays in a file")
    return [_read_npy(members.open(name), name.removesuffix(".npy")) for name in names]


def _read_mat(stored: StoredFile, handles: ExitStack) -> list[Variable]:
    limits.require_within(stored.size, limits.ARRAY_BYTES, "bytes of arrays")
    head = stored.read(0, 10)
    with _reporting_damage("MATLAB"):
        if head == b"MATLAB 7.3":
            arrays = list(_read_mat_hdf5(alone(stored, handles), stored.size).items())
        elif b"\0" in head[:4]:
            arrays = list(_read_mat_version_4(alone(stored, handles), stored.size).items())
        else:
            arrays = list(MatReader(stored.read(0, stored.size)).arrays())
    limits.require_within(len(arrays), limits.VARIABLES, "arrays in a file")
    return [Variable(name, a.shape, a.dtype, partial(np.asarray, a)) for name, a in arrays]


def _read_mat_version_4(file: Any, packed_bytes: int) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(file) if kind in _MATLAB_NUMBERS}
    _require_loadable(list(shapes.values()), packed_bytes)
    file.seek(0)
    loaded = loadmat(file, variable_names=list(shapes))
    return {name: loaded[name] for name in shapes}


def _read_mat_hdf5(file: Any, packed_bytes: int) -> dict[str, np.ndarray]:
    try:
        import h5py
    except ImportError as error:
        raise InputError(
            "MATLAB's version 7.3 needs h5py. Run pip install h5py, or save with -v7."
        ) from error
    with h5py.File(file) as content:
        # Links and external storage could reach other files.
        own = (n for n in content if isinstance(content.get(n, getlink=True), h5py.HardLink))
        datasets = {
            name: item
            for name in own
            if isinstance(item := content[name], h5py.Dataset)
            and not (item.external or item.is_virtual or item.attrs.get("MATLAB_empty"))
            and np.bytes_(item.attrs.get("MATLAB_class", b"")).decode() in _MATLAB_NUMBERS
        }
        _require_loadable([item.shape for item in datasets.values()], packed_bytes)
        arrays = {name: np.asarray(item[()]).T for name, item in datasets.items()}
    return {n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in arrays.items()}


def _require_loadable(shapes: list[tuple[int, ...]], packed_bytes: int) -> None:
    limits.require_within(len(shapes), limits.VARIABLES, "arrays in a file")
    size = 8 * sum(map(math.prod, shapes))
    limits.require_within(size, limits.ARRAY_BYTES, "bytes of arrays")
    limits.require_unpackable(size, packed_bytes)


@contextmanager
def _reporting_damage(format_name: str) -> Iterator[None]:
    """These libraries meet a damaged file with any kind of exception, or a warning."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is a damaged {format_name} file ({quoted(error)}).") from error
