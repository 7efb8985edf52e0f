"""A bench's faults, as real libuhd delivers them from a software N210."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.radio.process import start_worker
from drivers.usrp.radio import open_receiver
from drivers.usrp.settings import RadioSettings
from hwtrack.sources.radio_bench import BenchSettings, open_radio
from sim_backend.faults import settings as faults
from sim_backend.faults.settings import ReceiveFaults, TransmitFaults
from sim_backend.n210.bench import Bench, Generator, Link, Radio
from tests.support.n210 import Listener, emulate, start_command

MIXING, SENDING, STEPPING, QUIET = (f"127.0.0.{host}" for host in range(160, 164))
CARRIER_HZ, TONE_HZ, NEAR_HZ = 900e6, 3000.0, 925e6 + 15


def sbx(address, **settings):
    return Radio(address=address, board="sbx", noise_dbfs_hz=None, **settings)


BENCH = Bench(
    radios=(
        sbx(QUIET),
        sbx(
            MIXING,
            receive_faults=ReceiveFaults(iq_phase_deg=2, lo_leakage_dbfs=-32, dc_notch_hz=15.2),
        ),
        sbx(
            SENDING,
            transmit_faults=TransmitFaults(
                iq_phase_deg=4, lo_leakage_dbfs=-42, spurs=(faults.SynthesizerSpur(700, -45),)
            ),
        ),
        sbx(
            STEPPING,
            receive_faults=ReceiveFaults(
                gain_steps=faults.GainSteps(interval_s=0.03, step_db=2),
                unmarked_losses=faults.UnmarkedLosses(interval_s=0.03, samples=5),
            ),
        ),
    ),
    generators=(
        Generator(name="tone", frequency_hz=CARRIER_HZ + TONE_HZ),
        Generator(name="near", frequency_hz=NEAR_HZ),
    ),
    links=(
        Link(transmitter="tone", receiver=MIXING),
        Link(transmitter="tone", receiver=STEPPING),
        Link(transmitter="near", receiver=MIXING),
        Link(transmitter=SENDING, receiver=QUIET),
    ),
)


@pytest.fixture(scope="module")
def emulator():
    with emulate(BENCH) as running:
        yield running


def heard_from(source):
    with source:
        heard = Listener(source)
        heard.read(0.5)
    return heard


def line_dbfs(heard, offset_hz):
    _, samples = heard.against_tone(CARRIER_HZ + offset_hz)
    late = samples[len(samples) // 2 :]
    return 20 * np.log10(abs(np.average(late, weights=np.blackman(len(late)))) + 1e-12)


def image_db(phase_deg):
    return 20 * np.log10(np.tan(np.radians(phase_deg) / 2))


@pytest.mark.uhd
@pytest.mark.parametrize(("lo_offset_hz", "in_band"), [(20e3, True), (5e6, False)])
def test_image_and_leakage_lie_about_the_lo_so_an_offset_removes_them(
    emulator, lo_offset_hz, in_band
):
    settings = RadioSettings(carrier_hz=CARRIER_HZ, lo_offset_hz=lo_offset_hz)
    heard = heard_from(open_receiver(MIXING, settings))
    lo_hz = emulator.state(MIXING)["receive_lo_hz"] - CARRIER_HZ
    tone_dbfs, mirror_dbfs = line_dbfs(heard, TONE_HZ), line_dbfs(heard, 2 * lo_hz - TONE_HZ)
    assert tone_dbfs == pytest.approx(-12.04, abs=0.05)
    if in_band:
        assert mirror_dbfs - tone_dbfs == pytest.approx(image_db(2), abs=0.1)
        assert line_dbfs(heard, lo_hz) == pytest.approx(-32, abs=0.1), "the driver stops the notch"
    else:
        assert max(mirror_dbfs, line_dbfs(heard, lo_hz)) < -90


@pytest.mark.uhd
def test_a_transmitting_radio_sends_its_image_leakage_and_spurs(emulator):
    bench = BenchSettings(transmitter=f"uhd:addr={SENDING}", lo_offset_hz=20e3)
    heard = heard_from(open_radio(f"addr={QUIET}", bench, rate_hz=None, carrier_hz=CARRIER_HZ))
    lo_hz = emulator.state(SENDING)["transmit_lo_hz"] - CARRIER_HZ
    tone_dbfs, *others_dbfs = (
        line_dbfs(heard, offset_hz) for offset_hz in (2000, 2 * lo_hz - 2000, lo_hz, 1300, 2700)
    )
    expected_dbfs = [tone_dbfs + image_db(4), -42, tone_dbfs - 45, tone_dbfs - 45]
    assert others_dbfs == pytest.approx(expected_dbfs, abs=0.1)


@pytest.mark.uhd
def test_plain_pyuhd_leaves_the_notch_on_which_takes_the_leakage_and_half_a_near_tone(emulator):
    with start_worker() as worker:
        python = worker.hello["python"]
    probe = [python, Path(__file__).with_name("notch_probe.py"), MIXING, str(NEAR_HZ - 15)]
    printed = subprocess.run(probe, capture_output=True, text=True, check=True).stdout
    mean, spread = json.loads(printed.splitlines()[-1])
    assert mean < 1e-4
    assert spread == pytest.approx(0.25 * 15 / np.hypot(15, 15.2), rel=0.01)


@pytest.mark.uhd
def test_gain_steps_and_losses_that_no_time_stamp_shows(emulator):
    heard = heard_from(open_receiver(STEPPING, RadioSettings(carrier_hz=CARRIER_HZ)))
    _, samples = heard.against_tone(CARRIER_HZ + TONE_HZ)
    level = 10 * np.log10(abs(samples) / 0.25)
    assert np.ptp(level) > 0.9
    assert level == pytest.approx(np.rint(level), abs=0.01)
    lost = np.diff(np.unwrap(np.angle(samples))) / (2 * np.pi * TONE_HZ) * heard.info.rate_hz
    assert heard.gaps == []
    assert lost.max() > 4.9
    assert lost == pytest.approx(5 * np.rint(lost / 5), abs=0.02)


@pytest.mark.slow
def test_emulate_takes_a_scenario_and_the_boards_that_it_needs():
    addresses = "--receiver", "127.0.0.164", "--transmitter", "127.0.0.165"
    arguments = "emulate", *addresses, "--scenario", "n210-faulty", "--faults"
    with start_command(*arguments, stdin=subprocess.PIPE) as process:
        output, _ = process.communicate("")
    assert process.returncode == 0
    assert "sbx" in output
    assert "--carrier 900MHz" in output
