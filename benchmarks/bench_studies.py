"""Each study with its default number of trials, from the command line, on all cores."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, best_time_s
from hwtrack.studies.study import NAMES

_LIMIT_S = 60


def rows() -> Iterator[Row]:
    for name in NAMES:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "hwtrack", "study", name, "-o", folder]
            run = partial(subprocess.run, command, check=True, capture_output=True)
            time_s = best_time_s(run, repeats=1)
        yield Row(f"study {name}", f"{time_s:.1f} s", f"< {_LIMIT_S} s", time_s < _LIMIT_S)
