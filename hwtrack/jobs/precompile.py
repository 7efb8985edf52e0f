"""Compile the fast loops now, so that no command waits: `python -m hwtrack.jobs.precompile`."""

import compileall
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord


def compile_modules() -> None:
    """Write the bytecode that pip writes for a wheel, but not for an editable install.

    Without it, every command compiles its modules again wherever Python keeps none, as with
    PYTHONDONTWRITEBYTECODE, which many containers set.
    """
    for package in ("calibration", "drivers", "hwtrack", "sim_backend"):
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=2)


def _extraction() -> None:
    from hwtrack.sources.opening import load_record
    from hwtrack.sources.options import SourceOptions

    load_record("sim:n210-15mhz", SourceOptions(duration_s=2))


def _analysis() -> None:
    from hwtrack.analysis.characterization import characterize

    phase_rad = 1e-3 * np.random.default_rng(0).standard_normal((2, 200_000))
    phase_rad = phase_rad[0] + phase_rad[1].cumsum()
    characterize(PhaseRecord(phase_rad, "rad", 1e-3, 15e6, filter=PhaseFilter(1e-3)))


def _demo() -> None:
    """Whatever the two above have left: the spectrum's loops, and matplotlib's list of fonts."""
    from hwtrack.jobs.characterize import Job, run_job
    from hwtrack.sources.options import SourceOptions

    with tempfile.TemporaryDirectory() as folder:
        options = SourceOptions(duration_s=4)
        run_job(Job(source="sim:n210-15mhz", folder=Path(folder), options=options))


def _live() -> None:
    from hwtrack.closed_loop.run import run_array
    from hwtrack.jobs.live_demo import DEMO_ARRAY
    from hwtrack.live.warm_up import warm_up

    warm_up()
    run_array(DEMO_ARRAY, duration_s=2)


def precompile() -> None:
    """numba compiles one function at a time in a process, so two processes share the work."""
    compile_modules()
    stages: list[list[Callable[[], None]]] = [[_extraction, _analysis], [_demo, _live]]
    for stage in stages:
        with ProcessPoolExecutor(len(stage), multiprocessing.get_context("spawn")) as workers:
            for done in [workers.submit(work) for work in stage]:
                done.result()


if __name__ == "__main__":
    precompile()
