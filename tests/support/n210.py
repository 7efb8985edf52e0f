"""Software N210s for tests, in a process of their own."""

import functools

import pytest

from drivers.errors import DeviceError
from drivers.usrp.process import start_worker
from sim_backend.n210.process import EmulatorProcess


@functools.cache
def _pyuhd_problem():
    try:
        start_worker().close()
    except DeviceError as error:
        return str(error)
    return None


def require_pyuhd():
    if problem := _pyuhd_problem():
        pytest.skip(problem)


def emulate(bench):
    """Start `bench`, or skip the test without pyuhd. Use the result in a `with` statement."""
    require_pyuhd()
    return EmulatorProcess(bench)
