"""`hwtrack doctor`, and finding an interpreter for the worker."""

import subprocess
import sys
from pathlib import Path

import pytest

from drivers.radio import checks
from drivers.radio.process import UHD, start_worker
from tests.support.n210 import SBX, require_pyuhd

INTERPRETER_VARIABLE = UHD.variable


def by_name(result):
    return {check["name"]: check for check in result["checks"]}


@pytest.fixture
def uhd_interpreter():
    require_pyuhd()
    with start_worker() as worker:
        return worker.hello["python"]


@pytest.mark.uhd
def test_a_healthy_radio_is_described_and_nothing_is_sent(emulator, cli):
    found = by_name(cli("doctor", f"uhd:addr={SBX}", "--carrier", "900MHz", "--json").json)
    assert found["pyuhd"]["status"] == "ok"
    assert "N210r4, serial SW00000C" in found["radio"]["finding"]
    assert "SBX v4 (0x0065), and its LO is locked" in found["receive_board"]["finding"]
    assert "899999999.9953 Hz" in found["tuning"]["finding"]
    assert emulator.state(SBX)["samples_sent"] == 0


@pytest.mark.uhd
def test_each_problem_comes_with_its_remedy(emulator, cli, tmp_path, monkeypatch):
    (tmp_path / "rmem_max").write_text("212992\n")
    monkeypatch.setattr(checks, "KERNEL_SETTINGS", tmp_path)
    emulator.inject(SBX, "unlock-lo")
    outcome = cli("doctor", f"uhd:addr={SBX}")
    text = " ".join(outcome.stdout.split())
    assert outcome.status == 1
    assert "sysctl -w net.core.rmem_max=50000000" in text
    assert "its LO is not locked. Check the reference clock" in text


def test_a_missing_interpreter_is_named_with_the_way_to_install(cli, monkeypatch):
    monkeypatch.setenv(INTERPRETER_VARIABLE, "/nowhere/python")
    outcome = cli("doctor")
    text = " ".join(outcome.stdout.split())
    assert outcome.status == 1
    assert "/nowhere/python: it does not run" in text
    assert "apt install python3-uhd" in text


def test_a_pyuhd_that_would_crash_under_its_numpy_is_refused(cli, tmp_path, monkeypatch):
    complaint = "AttributeError: _ARRAY_API not found"
    (tmp_path / "uhd.py").write_text(
        f"import sys\nprint({complaint!r}, file=sys.stderr)\nclass usrp: MultiUSRP = None\n"
    )
    launcher = tmp_path / "python"
    launcher.write_text(
        f'''#!/bin/sh
        [ "$1" = -I ] && exit 1
        PYTHONPATH="{tmp_path}" exec "{sys.executable}" "$@"
        '''
    )
    launcher.chmod(0o755)
    monkeypatch.setenv(INTERPRETER_VARIABLE, str(launcher))
    assert "would crash under numpy 2" in " ".join(cli("doctor").stdout.split())


@pytest.mark.uhd
def test_the_worker_escapes_the_applications_numpy_on_pythonpath(uhd_interpreter, monkeypatch):
    show_version = [uhd_interpreter, "-I", "-c", "import numpy; print(numpy.__version__)"]
    own_version = subprocess.check_output(show_version, text=True).strip()
    monkeypatch.setenv("PYTHONPATH", str(Path(pytest.__file__).parents[1]))
    monkeypatch.setenv(INTERPRETER_VARIABLE, uhd_interpreter)
    with start_worker() as worker:
        assert worker.hello["numpy"] == own_version


@pytest.mark.slow
def test_discovery_is_the_only_search_without_an_address(cli, tmp_path, monkeypatch):
    """A mock pyuhd notes what it is asked to find, so that nothing is really broadcast."""
    searches = tmp_path / "searches"
    (tmp_path / "uhd.py").write_text(
        "class usrp: MultiUSRP = None\n"
        "class Found:\n"
        "    def to_dict(self): return {'type': 'usrp2', 'addr': '127.0.0.77', 'serial': 'F4'}\n"
        "def find(hint):\n"
        f"    with open({str(searches)!r}, 'a') as log: print(repr(hint), file=log)\n"
        "    return [] if hint else [Found()]\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv(INTERPRETER_VARIABLE, sys.executable)
    assert cli("doctor", "uhd:").status == 2
    assert cli("doctor", "uhd:127.0.0.77").status == 1
    assert set(searches.read_text().split()) == {"'type=usrp2,addr=127.0.0.77'"}
    assert "Found uhd:type=usrp2,addr=127.0.0.77,serial=F4" in cli("doctor", "--discover").stdout
    assert searches.read_text().split()[-1] == "''"
