"""Short commands are quick only while they leave the heavy libraries alone."""

import io
import subprocess
import sys
from contextlib import redirect_stderr
from types import SimpleNamespace

import numpy as np
import pytest

from hwtrack.cli.output import terminal

HEAVY = {"allantools", "bokeh", "matplotlib", "numba", "rich", "scipy", "sigmf", "zmq"}
SCRIPT = """
import sys
from hwtrack.cli.main import run
assert run(sys.argv[1:]) == 0
print("\\n", *sys.modules)
"""


def heavy_libraries(folder, *arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return HEAVY.intersection(printed.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_extract_loads_no_heavy_library(cli, tmp_path):
    noise_rad = np.random.default_rng(0).normal(0, 0.01, 100_000)
    capture = tmp_path / "tone.cf32"
    np.exp(1j * (0.5 * np.arange(100_000) + noise_rad)).astype(np.complex64).tofile(capture)
    arguments = "extract", str(capture), "--rate", "1e5", "-o", str(tmp_path / "phase.npz")
    assert cli(*arguments).status == 0  # compiles the loops, if nothing has yet
    assert heavy_libraries(tmp_path, *arguments) == set()


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "needed"), [(["--no-plot"], set()), ([], {"matplotlib"})])
def test_stability_loads_only_what_its_plot_needs(tmp_path, flags, needed):
    np.savetxt(tmp_path / "log.txt", np.random.default_rng(0).normal(0, 1e-9, 5000))
    arguments = "stability", "log.txt", "--kind", "time", "--rate", "1", *flags
    assert heavy_libraries(tmp_path, *arguments) == needed


@pytest.mark.parametrize(
    ("total", "after_s", "shown"),
    [(1e8, 0.1, False), (1e8, 1, True), (2, 0, True), (None, 0, True)],
)
def test_a_terminal_gets_a_bar_unless_many_steps_end_at_once(monkeypatch, total, after_s, shown):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(terminal, "time", clock)
    monkeypatch.setenv("TERM", "xterm")
    with redirect_stderr(Terminal()) as screen, terminal.progress("Working", total) as report:
        clock.monotonic = lambda: after_s
        report(1)
    assert ("Working" in screen.getvalue()) == shown
