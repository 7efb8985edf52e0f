import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import hwtrack
from hwtrack.cli.main import COMMANDS


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.parametrize("name", [name for group in COMMANDS.values() for name in group])
def test_every_command_has_help(cli, name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    outcome = cli(name, "--help")
    assert outcome.status == 0
    assert f"hwtrack {name}" in outcome.stdout
    assert "…" not in outcome.stdout, "an option's name is cut off"


def test_the_overview_fits_one_screen(cli):
    lines = cli("--help").stdout.splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80


def test_every_public_name_exists():
    assert all(callable(getattr(hwtrack, name)) for name in hwtrack.__all__)


def test_help_and_import_load_no_heavy_library():
    code = "import sys, hwtrack.cli.main as m; m.run(['--help']); print('numpy' in sys.modules)"
    assert python("-c", code).stdout.split()[-1] == "False"


@pytest.mark.parametrize("name", ["calibration", "drivers", "sim_backend"])
def test_a_users_file_that_hides_our_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    assert f"{name}.py hides" in python("-c", "import hwtrack", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nonsense"], "no such command"),
        (["extract", "absent.cf32"], "absent.cf32"),
        (["extract", "sim:nothing"], "n210-15mhz"),
        (["extract", "sim:ocxo", "--rate", "fast"], "not a frequency"),
        (["extract", "sim:ocxo", "--duration", "-1"], "positive"),
        (["extract", "sim:ocxo", "--start", "5", "--stop", "2"], "before --stop"),
        (["extract", "sim:ocxo", "-o", "phase.txt"], ".npz or .csv"),
        (["extract", "sim:ocxo", "--channel", "left"], "--channel"),
        (["extract", "sim:ocxo", "--transmit-integer-n", "--transmit-fractional-n"], "not both"),
        (["characterize", "sim:ocxo", "-o", "file/out"], "is a file"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(cli, arguments, cause):
    Path("file").touch()
    outcome = cli(*arguments)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert cause in outcome.stderr


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_keeps_what_was_measured(tmp_path):
    arguments = ["extract", "sim:n210-15mhz", "--duration", "24h", "-o", tmp_path / "phase.npz"]
    reporting_each_block = (
        "from hwtrack.cli import main; from hwtrack.cli.output import terminal; "
        "terminal._PLAIN_PROGRESS_EVERY_S = -1; main.main()"
    )
    command = [sys.executable, "-c", reporting_each_block, *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        reports = (line for line in run.stderr if line.startswith("Extracting"))
        for _ in range(30):
            next(reports)
        run.send_signal(signal.SIGINT)
        run.communicate()
    record = hwtrack.load_record(tmp_path / "phase.npz")
    assert run.returncode == 0
    assert len(record) > 1000
    assert "interrupted" in record.origin.warnings[-1]
