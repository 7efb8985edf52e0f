import pytest

from tests.support.n210 import PERFECT_BENCH, emulate


@pytest.fixture(scope="module")
def running_emulator():
    with emulate(PERFECT_BENCH) as emulator:
        yield emulator


@pytest.fixture
def emulator(running_emulator):
    yield running_emulator
    for radio in PERFECT_BENCH.radios:
        running_emulator.inject(radio.address, "mend")
