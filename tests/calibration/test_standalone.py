"""Kept machine code gives what Python gives, and later runs need no numba."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

KERNELS = """
import numpy as np
from calibration.compiled import kernel
from calibration.standalone import standalone

GAIN = {gain}

@kernel
def scaled(value):
    return GAIN * value

@standalone
@kernel
def weigh(rows, turn: complex, skip: int) -> float:
    total = 0.0
    for row in range(skip, rows.shape[0]):
        for column in range(rows.shape[1]):
            total += scaled(rows[row, column]) * turn.imag + turn.real
    return total

@standalone
@kernel
def allocating(values) -> float:
    return np.sort(values)[1]
"""
WEIGH = """
rows = np.arange(12, dtype=np.float32).reshape(3, 4)
assert weigh(rows, 1 + 2j, 1) == (GAIN * rows[1:] * 2 + 1).sum()
"""


@pytest.fixture
def loads_numba(tmp_path):
    def run(code, gain=3):
        (tmp_path / "kernels.py").write_text(KERNELS.format(gain=gain))
        script = f"from kernels import *\n{code}\nimport sys; print('numba' in sys.modules)"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-W", "error", "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment).strip() == b"True"

    return run


def test_code_is_kept_until_it_changes_or_is_damaged(loads_numba, tmp_path):
    assert loads_numba(WEIGH)
    assert not loads_numba(WEIGH)
    (kept,) = tmp_path.glob("cache/*.o")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert loads_numba(WEIGH)
    assert loads_numba(WEIGH, gain=5)


def test_what_needs_numba_still_gets_it(loads_numba):
    strided = "assert weigh(np.ones((3, 8))[:, ::2], 1j, 0) == 12 * GAIN"
    assert loads_numba(f"{strided}\nassert allocating(np.array([5.0, 1.0, 2.0])) == 2")
