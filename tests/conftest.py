"""Fixtures and rules for all tests."""

import json
import os
import signal
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from hwtrack.cli.main import run
from tests.support.data import DATA, IS_PROMISED
from tests.support.findings import FINDING_CODES

_NO_DATA = "the public recordings are absent; HWTRACK_DATA names their folder"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--radio", metavar="ARGS", help="UHD device arguments of a physical radio")


def pytest_configure(config):
    if config.getoption("numprocesses", None):
        # The workers fill the cores, and BLAS threads that wait for one another would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run in the background inherits an ignored Ctrl-C, and would pass that on to its children.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker("data")
    if not config.getoption("--radio"):
        physical = [item for item in items if item.get_closest_marker("radio")]
        items[:] = [item for item in items if item not in physical]
        config.hook.pytest_deselected(items=physical)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI") and _NO_DATA not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"Skipped in CI, where every test must run: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not DATA.is_dir():
        if IS_PROMISED:
            pytest.fail(f"HWTRACK_DATA names {DATA}, which is no folder")
        pytest.skip(_NO_DATA)
    return DATA


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        result = json.loads(self.stdout, parse_constant=pytest.fail)
        if "warnings" in result:  # every command, in every test, keeps to the manual's codes
            assert [finding["message"] for finding in result["findings"]] == result["warnings"]
            assert {finding["code"] for finding in result["findings"]} <= FINDING_CODES
        return result


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run an hwtrack command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run_command(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run_command


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are built but not rendered, which is most of their time. Other tests render them."""
    monkeypatch.setattr(
        "matplotlib.backends.backend_agg.FigureCanvasAgg.print_png", lambda *_, **__: None
    )
