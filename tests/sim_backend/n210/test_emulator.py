"""The software N210, judged by what unmodified libuhd reports of it."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.radio.process import start_worker
from sim_backend.n210.bench import Bench, Link, Radio
from sim_backend.n210.emulator import Emulator
from sim_backend.n210.frontend import SoftwareTuner, Synthesizer, ticks_per_sample
from tests.support.n210 import BASIC, PERFECT_BENCH, emulate, start_command


@pytest.mark.uhd
def test_pyuhd_reports_each_fault_as_it_would_a_radios():
    probe = Path(__file__).with_name("pyuhd_probe.py")
    with emulate(PERFECT_BENCH) as emulator:
        with start_worker() as worker:
            command = [worker.hello["python"], probe, BASIC]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as process:
            while "fault" in (results := json.loads(process.stdout.readline())):
                emulator.inject(BASIC, **results)
                print(file=process.stdin, flush=True)
    assert results == {
        "sc16": [1000, True, 0.25],
        "sc8": [1000, True, 0.25],
        "late": [2, False],
        "broken chain": [4, False],
        "stop while idle": [16, False],
        "sixteen lost": [363, 16 * 363],
        "one lost": [8, True],
        "overflow": [8, False],
        "after overflow": "timeout",
        "burst": ["burst_ack"],
        "dry": ["underflow"],
        "late burst": ["time_error", "time_error"],
    }


@pytest.mark.parametrize(
    ("registers", "word", "lo_hz", "centre_hz"),
    [
        ((0x65008A42, 0x7FF9, 0x124CC8), 0, 915e6, 915e6),
        ((0x65008B42, 0x21, 0x128000), 0x1999999A, 925e6, 914_999_999.9907),
        ((0x6500CA42, 0x7FF9, 0xD0480), 0xFFFF9DAC, 433_919_413.9194, 433_920_000.0007),
        ((), 0xD999999A, 0.0, 14_999_999.9907),
    ],
)
def test_tuning_words_that_libuhd_sends_are_decoded(registers, word, lo_hz, centre_hz):
    synthesizer = Synthesizer(np.random.default_rng(0))
    for register in registers:
        synthesizer.write(register)
    mixer = SoftwareTuner(synthesizer, sign=-1)
    mixer.retune(word, tick=0)
    assert synthesizer.carrier.frequency_hz == pytest.approx(lo_hz, abs=1e-4)
    assert mixer.carrier.frequency_hz == pytest.approx(centre_hz, abs=1e-4)


def test_rate_words_are_decoded():
    words = [0x380, 0x37D, 0x319, 0x141, 0x019, 0]
    assert [ticks_per_sample(word) for word in words] == [512, 500, 100, 130, 25, 1]


def test_a_bench_keeps_to_loopback_and_to_its_own_radios():
    with pytest.raises(ValueError, match="loopback"):
        Radio(address="radio.invalid")
    radio = Radio(address="127.0.0.30")
    with pytest.raises(ValueError, match="its own address"):
        Bench(radios=(radio, radio))
    with pytest.raises(ValueError, match="unknown radio"):
        Bench(radios=(radio,), links=(Link(transmitter="127.0.0.31", receiver=radio.address),))
    bench = Bench(radios=(radio,))
    with Emulator(bench), pytest.raises(DeviceError, match="Stop any other emulator"):
        Emulator(bench)


@pytest.mark.uhd
def test_emulate_starts_the_papers_bench_and_takes_faults():
    addresses = "--receiver", "127.0.0.30", "--transmitter", "127.0.0.31"
    with start_command(
        "emulate", *addresses, "--board", "sbx", "--faults", stdin=subprocess.PIPE
    ) as process:
        output, _ = process.communicate("127.0.0.31 lose 3\n127.0.0.31 melt\n")
    assert process.returncode == 0
    assert "uhd:addr=127.0.0.30 --transmitter uhd:addr=127.0.0.31 --carrier 900MHz" in output
    state, refusal = map(json.loads, output.splitlines()[-2:])
    assert state["transmitting"] is False
    assert "'melt' is not a fault" in refusal["error"]
