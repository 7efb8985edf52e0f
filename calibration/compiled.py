"""Compiling hot loops with numba, and running them on several cores.

numba takes most of a second to load, so it is imported when a kernel is first called.
"""

import functools
import logging
import os
import threading
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_LOADING = threading.RLock()


def kernel(function: Function) -> Function:
    """Compile with strict floating point. The result is cached and releases the GIL."""
    return cast(Function, Kernel(function, fastmath=False))


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered, so that they vectorise. NaN still propagates."""
    return cast(Function, Kernel(function, fastmath={"reassoc", "contract", "nsz", "arcp"}))


class Kernel:
    """A function that numba compiles. Python calls it, and so may other kernels."""

    def __init__(self, function: Callable[..., Any], fastmath: bool | set[str]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.options = {"fastmath": fastmath, "error_model": "numpy"}
        self._jitted: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._jitted or self.jitted)(*arguments, **keywords)

    @functools.cached_property
    def digest(self) -> str:
        """Changes with whatever is compiled into it."""
        own = _file_digest(self.py_func.__code__.co_filename)
        return f"{zlib.crc32(repr([own, *_ingredients(self.py_func)]).encode()):08x}"

    @property
    def jitted(self) -> Any:
        with _LOADING:
            if self._jitted is None:
                # The name also names the cache's files. numba watches only the kernel's module.
                self.py_func.__qualname__ += f"_{self.digest}"
                njit = functools.partial(_numba().njit, nogil=True, **self.options)
                try:
                    self._jitted = njit(cache=True)(self.py_func)
                except RuntimeError:  # neither the package's folder nor the user's can be written
                    self._jitted = njit()(self.py_func)
        return self._jitted


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event
    from numba.extending import typeof_impl

    class Announcer(event.Listener):
        announced = False

        def on_start(self, compiling: Any) -> None:
            if not self.announced:
                self.announced = True
                logging.getLogger("hwtrack").info("Compiling fast loops; later runs reuse them.")

        def on_end(self, compiling: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
    typeof_impl.register(Kernel)(lambda called, _: numba.typeof(called.jitted))
    return numba


def _ingredients(function: Callable[..., Any]) -> list[object]:
    """The constants, and the kernels of other modules, that its code names, and theirs."""
    ingredients: list[object] = []
    names = function.__code__.co_names
    for name in names:
        value = function.__globals__.get(name)
        for found in map(vars(value).get, names) if _is_ours(value) else [value]:
            if isinstance(found, int | float):
                ingredients.append((name, found))
            elif isinstance(found, Kernel) and found.py_func is not function:
                ingredients.append((name, found.digest))
    return ingredients


def _is_ours(value: object) -> bool:
    packages = ("calibration.", "hwtrack.", "sim_backend.")
    return isinstance(value, ModuleType) and value.__name__.startswith(packages)


@functools.cache
def _file_digest(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def in_parallel(
    work: Callable[[Item], Result], items: Iterable[Item], most: int = CORES
) -> list[Result]:
    """`work` on each item, on at `most` so many cores, in order. It must not call this again."""
    return list(_pool(os.getpid(), min(most, CORES)).map(work, items))


def in_background(work: Callable[..., Result], *arguments: object) -> Future[Result]:
    """Start `work` on a free core. It must not call this or `in_parallel`."""
    return _pool(os.getpid(), CORES).submit(work, *arguments)


@functools.cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"kernels-{process_id}")
