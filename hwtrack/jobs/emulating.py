"""Software N210s for the length of one job."""

from contextlib import AbstractContextManager, nullcontext

from drivers.errors import InputError
from hwtrack.closed_loop.config import ArrayConfig
from hwtrack.closed_loop.running.world import software_bench
from sim_backend.n210.process import EmulatorProcess


def software_radios(
    config: ArrayConfig, seed: int, simulate: bool, emulate: bool
) -> AbstractContextManager[object]:
    if simulate and emulate:
        raise InputError("Choose one of --simulate and --emulate.")
    return EmulatorProcess(software_bench(config, seed)) if emulate else nullcontext()
