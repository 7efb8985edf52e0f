import json
import sys
import uuid
from pathlib import Path

import pytest

from drivers.radio.process import SOAPY, UHD

MOCKS = Path(__file__).parents[1] / "support" / "mocks"


@pytest.fixture
def mock_radio(tmp_path, monkeypatch):
    """Workers get stand-ins for pyuhd and SoapySDR, so that no address reaches a real library.

    Call it with the stand-in's settings. It returns a function that lists the calls of one name.
    """
    monkeypatch.setenv("PYTHONPATH", str(MOCKS))
    for library in (UHD, SOAPY):
        monkeypatch.setenv(library.variable, sys.executable)
    file = tmp_path / "calls"

    def calls(name):
        noted = map(json.loads, file.read_text().splitlines())
        return [arguments for called, *arguments in noted if called == name]

    def set_up(**settings):
        file.write_text("")
        defaults = {"calls": str(file), "serial": uuid.uuid4().hex}
        monkeypatch.setenv("MOCK_RADIO", json.dumps(defaults | settings))
        return calls

    return set_up
