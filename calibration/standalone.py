"""Kernels whose machine code is kept, so that later runs call it without loading numba.

numba compiles the kernel behind a C entry point, and LLVM writes that as an object file. A kernel
that allocates or raises needs numba's runtime, and is called through numba as any other is.
"""

import ctypes
import functools
import os
import tempfile
import threading
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from calibration.compiled import Function, Kernel

_ENTRY = "standalone_entry"
_FORMAT = 1  # of the entry point and the file
_RESULTS = {None: None, int: ctypes.c_int64, float: ctypes.c_double}
_LOADING = threading.Lock()

# An argument's dtype, and its dimensions: 0 for a number.
_Kind = tuple[np.dtype[Any], int]


def standalone(function: Function) -> Function:
    """For a kernel of arrays and numbers that returns None, an int or a float.

    Each call costs some microseconds more, so it is for kernels that take whole blocks.
    """
    return cast(Function, _Standalone(cast(Kernel, function)))


class _Standalone(Kernel):
    def __init__(self, plain: Kernel) -> None:
        vars(self).update(vars(plain))
        self._entries: dict[tuple[_Kind, ...], Callable[..., Any] | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds, words = [], []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                if not (argument.ndim and argument.flags.c_contiguous and argument.dtype.isnative):
                    return self.jitted(*arguments)
                kinds.append((argument.dtype, argument.ndim))
                words += [argument.ctypes.data, *argument.shape]
            else:
                kinds.append((dtype := np.dtype(type(argument)), 0))
                words += [argument.real, argument.imag] if dtype.kind == "c" else [argument]
        key = tuple(kinds)
        if key not in self._entries:
            with _LOADING:
                if key not in self._entries:
                    self._entries[key] = _entry(self, key) if os.name == "posix" else None
        entry = self._entries[key]
        return entry(*words) if entry else self.jitted(*arguments)


def _entry(kernel: Kernel, kinds: Sequence[_Kind]) -> Callable[..., Any] | None:
    llvm = _llvm()
    # Machine code suits one kind of processor, and a home folder may be shared by several.
    host = _FORMAT, llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    variant = zlib.crc32(repr((host, kinds)).encode())
    name = f"{kernel.py_func.__name__}-{kernel.digest}-{variant:08x}.o"
    folders = _cache_folders(kernel)
    code = next((code for folder in folders if (code := _read(folder / name)) is not None), None)
    if code is None:
        code = _machine_code(kernel, kinds)
        _keep(code, name, folders)
    if not code:
        return None
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    words = [word for kind in kinds for word in _words(*kind)]
    prototype = ctypes.CFUNCTYPE(_RESULTS[kernel.py_func.__annotations__["return"]], *words)
    entry = prototype(engine.get_function_address(_ENTRY))
    entry.engine = engine  # type: ignore[attr-defined]  # it owns the code's memory
    return entry


def _words(dtype: np.dtype[Any], dimensions: int) -> list[Any]:
    """An argument as C takes it."""
    if dimensions:
        return [ctypes.c_void_p] + [ctypes.c_int64] * dimensions
    if dtype.kind == "c":
        return [np.ctypeslib.as_ctypes_type(np.finfo(dtype).dtype)] * 2
    return [np.ctypeslib.as_ctypes_type(dtype)]


def _machine_code(kernel: Kernel, kinds: Sequence[_Kind]) -> bytes:
    """Empty if the code needs more than the C library."""
    llvm, wrapper = _llvm(), _c_function(kernel, kinds)
    module = llvm.parse_assembly(wrapper.inspect_llvm())
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.name == wrapper.native_name:
            symbol.name = _ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    # With one way in, LLVM can drop the counting of references and the paths of errors.
    builder = llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options(2))
    builder.getModulePassManager().run(module, builder)
    symbols, process = [*module.functions, *module.global_variables], ctypes.CDLL(None)
    needed = [each.name for each in symbols if each.is_declaration]
    if all(name.startswith("llvm.") or hasattr(process, name) for name in needed):
        return cast(bytes, _machine().emit_object(module))
    return b""


def _c_function(kernel: Kernel, kinds: Sequence[_Kind]) -> Any:
    names: dict[str, Any] = {"kernel": kernel.jitted}
    import numba

    names["carray"], arguments = numba.carray, []
    parameters: dict[str, Any] = {}
    for place, (dtype, dimensions) in enumerate(kinds):
        name, names[f"dtype{place}"] = f"a{place}", dtype
        if dimensions:
            sizes = {f"{name}_{axis}": numba.int64 for axis in range(dimensions)}
            parameters |= {name: numba.types.voidptr} | sizes
            arguments.append(f"carray({name}, ({', '.join(sizes)},), dtype{place})")
        elif dtype.kind == "c":
            parameters |= dict.fromkeys(
                [name, f"{name}_i"], numba.from_dtype(np.finfo(dtype).dtype)
            )
            arguments.append(f"complex({name}, {name}_i)")
        else:
            parameters[name] = numba.from_dtype(dtype)
            arguments.append(name)
    exec(f"def entry({', '.join(parameters)}): return kernel({', '.join(arguments)})", names)
    results = {None: numba.void, int: numba.int64, float: numba.float64}
    signature = results[kernel.py_func.__annotations__["return"]](*parameters.values())
    return numba.cfunc(signature, **kernel.options)(names["entry"])


def _cache_folders(kernel: Kernel) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [
        Path(kernel.py_func.__code__.co_filename).with_name("__pycache__"),
        Path(users, "hwtrack"),
    ]


def _read(path: Path) -> bytes | None:
    """LLVM would end the process on a damaged file, so each ends with its checksum."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[:-4]
    return code if content[-4:] == zlib.crc32(code).to_bytes(4) else None


def _keep(code: bytes, name: str, folders: Sequence[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as private:
                (written := Path(private, name)).write_bytes(code + zlib.crc32(code).to_bytes(4))
                written.replace(folder / name)
            return


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _machine() -> Any:
    """A new one each time, since an engine takes it over."""
    llvm = _llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=3, jit=True)
