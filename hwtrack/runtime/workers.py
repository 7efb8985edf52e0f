"""Independent jobs on this computer's cores, or on a Dask cluster."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar
from uuid import uuid4

from threadpoolctl import threadpool_limits

from calibration.compiled import CORES
from hwtrack.runtime.children import Child
from hwtrack.runtime.interrupts import was_interrupted

Item = TypeVar("Item")
Result = TypeVar("Result")

_ATTEMPTS = 3  # a job that has outlived this many workers is taken to be what kills them
_CONNECT_TIMEOUT_S = 10
_log = logging.getLogger("hwtrack")


@dataclass(frozen=True)
class Failure:
    """Why one job has no result. `bad_input` marks a ValueError or a missing file."""

    message: str
    bad_input: bool = False
    interrupted: bool = False


_INTERRUPTED = Failure("It was interrupted.", interrupted=True)
_KILLS_WORKERS = Failure("Each worker that took it died, perhaps for want of memory.")


def map_jobs(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Result | Failure]:
    """`function` of each item, in order, with a Failure in place of each that did not finish.

    The function, items and results must pickle. `workers` limits the local processes; with one,
    the jobs run in this process. `progress` gets the number finished. A job whose worker dies
    runs again. Ctrl-C keeps the finished results, and marks the others as interrupted.
    """
    jobs = list(items)
    if workers is not None and workers < 1:
        raise ValueError(f"The number of workers must be at least 1, not {workers}.")
    if workers is not None and scheduler is not None:
        raise ValueError("A cluster has its own workers. Give --workers or --scheduler, not both.")
    processes = min(workers or CORES, len(jobs))
    if scheduler is not None:
        finished = _on_cluster(function, jobs, scheduler)
    elif processes > 1:
        finished = _in_processes(function, jobs, processes)
    else:
        finished = ((index, _attempt(function, job)) for index, job in enumerate(jobs))
    results: list[Result | Failure] = [_INTERRUPTED] * len(jobs)
    with suppress(KeyboardInterrupt), closing(finished):
        for done, (index, result) in enumerate(finished, start=1):
            results[index] = result
            if progress:
                progress(done)
            if was_interrupted():  # a job in this process caught it, and kept what it had
                break
    return results


def _attempt(function: Callable[[Item], Result], job: Item) -> Result | Failure:
    try:
        # Threaded BLAS sums in another order, so results would depend on the machine.
        with threadpool_limits(1):
            return function(job)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        return Failure(message, isinstance(error, FileNotFoundError | IsADirectoryError))
    except (ValueError, RuntimeError) as error:
        return Failure(str(error), isinstance(error, ValueError))
    except Exception as error:
        return Failure(f"Internal error: {error!r}.")


def _serve(parent: Connection, function: Callable[[Any], Any]) -> None:
    while True:
        parent.send(_attempt(function, parent.recv()))


def _in_processes(
    function: Callable[[Any], Any], jobs: list[Any], processes: int
) -> Generator[tuple[int, Any], None, None]:
    """One pipe to each worker, because the standard pools cannot say whose job died."""
    waiting = deque(range(len(jobs)))
    deaths: Counter[int] = Counter()
    children: list[Child] = []
    running: dict[Any, int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                if len(children) == len(running):
                    children.append(Child(_serve, function))
                idle = next(child for child in children if child not in running)
                running[idle] = waiting.popleft()
                idle.send(jobs[running[idle]])
            ready: list[Any] = wait(list(running))
            for child in ready:
                index = running.pop(child)
                try:
                    yield index, child.pipe.recv()
                except (EOFError, OSError):
                    children.remove(child)
                    child.stop()
                    deaths[index] += 1
                    if deaths[index] == _ATTEMPTS:
                        yield index, _KILLS_WORKERS
                    else:
                        _log.info("A worker died; its job runs again.")
                        waiting.appendleft(index)
    finally:
        for child in children:
            child.stop()


def _on_cluster(
    function: Callable[[Any], Any], jobs: list[Any], scheduler: str
) -> Generator[tuple[int, Any], None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise RuntimeError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise ValueError(
            f"'{scheduler}' is not a scheduler's address, such as tcp://HOST:8786."
        ) from error
    except OSError as error:
        raise RuntimeError(
            f"No Dask scheduler answers at {scheduler}. Check the address, or leave out "
            "--scheduler to use this computer's cores."
        ) from error
    with client:
        if not client.nthreads():
            _log.info("The cluster has no workers yet; waiting for one.")
        # Dask looks inside plain arguments for its own tasks; a partial hides them from it.
        futures = {
            client.submit(partial(_attempt, function, job), key=f"hwtrack-{uuid4().hex}"): index
            for index, job in enumerate(jobs)
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = _KILLS_WORKERS
            except Exception as error:
                result = Failure(
                    f"The cluster could not run it ({error!r}). Check that the scheduler is up, "
                    "and that every worker has this version of hwtrack."
                )
            yield futures[future], result
