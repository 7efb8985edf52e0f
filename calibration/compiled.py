"""Compiling hot loops with numba, and running them on several cores.

Importing this module imports numba (0.3 s), so kernels live in modules that load when needed.
"""

import functools
import logging
import os
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: Function) -> Function:
    """Compile with strict floating point. The result is cached and releases the GIL."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered, so that they vectorise. NaN still propagates."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    # The name also names the cache's files. numba itself watches only the kernel's own module.
    function.__qualname__ += "_" + _imports_digest(function)
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(**options)(function)


def _imports_digest(function: Callable[..., Any]) -> str:
    """Changes with the constants and other kernels that may be compiled into `function`."""
    ingredients: list[object] = []
    for name, value in function.__globals__.items():
        for found in vars(value).values() if _is_ours(value) else [value]:
            if isinstance(found, int | float):
                ingredients.append((name, found))
            elif is_jitted(found) and found.__module__ != function.__module__:
                ingredients.append((found.__qualname__, _file_digest(found.__code__.co_filename)))
    return f"{zlib.crc32(repr(ingredients).encode()):08x}"


def _is_ours(value: object) -> bool:
    packages = ("calibration.", "hwtrack.", "sim_backend.")
    return isinstance(value, ModuleType) and value.__name__.startswith(packages)


@functools.cache
def _file_digest(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, on all cores, in order. `work` must not call this again."""
    return list(_pool(os.getpid()).map(work, items))


def in_background(work: Callable[..., Result], *arguments: object) -> Future[Result]:
    """Start `work` on a free core. It must not call this or `in_parallel`."""
    return _pool(os.getpid()).submit(work, *arguments)


@functools.cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(CORES, thread_name_prefix=f"kernels-{process_id}")


class _AnnounceCompiling(event.Listener):
    announced = False

    def on_start(self, compiling: Any) -> None:
        if not self.announced:
            self.announced = True
            logging.getLogger("hwtrack").info("Compiling fast loops; later runs reuse them.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _AnnounceCompiling())
