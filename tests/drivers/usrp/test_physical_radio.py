"""For owners of a radio: `pytest -m radio --radio addr=192.168.10.2`. Nothing is transmitted."""

import os
import signal

import numpy as np
import pytest

from drivers.usrp.checks import check_radio
from drivers.usrp.radio import open_receiver
from drivers.usrp.settings import RadioSettings
from tests.support.n210 import Listener

pytestmark = pytest.mark.radio


@pytest.fixture(scope="module")
def radio(request):
    return request.config.getoption("--radio")


@pytest.fixture(scope="module")
def carrier_hz(radio):
    boards = [check for check in check_radio(radio, None, None, None) if "board" in check.name]
    return 900e6 if any("SBX" in board.finding for board in boards) else 15e6


def test_the_doctor_finds_no_problem(radio, carrier_hz):
    checks = check_radio(radio, carrier_hz, None, None)
    assert [check.text for check in checks if check.status == "problem"] == []


@pytest.mark.parametrize("rate_hz", [195_312.5, 5e6])
def test_five_seconds_arrive_whole_at_the_rate_and_frequency_asked(radio, carrier_hz, rate_hz):
    with open_receiver(radio, RadioSettings(carrier_hz=carrier_hz, rate_hz=rate_hz)) as source:
        heard = Listener(source)
        heard.read(5.0)
    assert (heard.gaps, source.warnings, source.info.rate_hz) == ([], [], rate_hz)
    assert source.info.centre_hz == pytest.approx(carrier_hz, abs=0.012)
    assert np.abs(heard.blocks[-1].samples()).max() < 0.99, "the input clips: add attenuation"


def test_a_killed_worker_is_replaced(radio, carrier_hz):
    with open_receiver(radio, RadioSettings(carrier_hz=carrier_hz)) as source:
        heard = Listener(source)
        heard.read(0.5)
        os.kill(source.radio.worker_process_id, signal.SIGKILL)
        heard.read_into_segment(1)
    assert [new_segment for _, new_segment in heard.gaps] == [True]
