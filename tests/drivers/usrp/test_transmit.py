"""Timed transmission through real libuhd, heard by the same radio or by another."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

from drivers.streams import Block
from drivers.usrp.radio import open_transceiver
from drivers.usrp.settings import RadioSettings
from sim_backend.n210.bench import Bench, Link, Radio
from tests.support.n210 import Listener, emulate, phase_spread_rad, start_command, wait_until

pytestmark = pytest.mark.uhd

LOOPED = "127.0.0.20"
SETTINGS = RadioSettings(carrier_hz=15e6)
RATE_HZ = SETTINGS.rate_hz
TONE_HZ = 3e3
LEAD = round(0.3 * RATE_HZ)


@pytest.fixture(scope="module")
def looped():
    radio = Radio(address=LOOPED, noise_dbfs_hz=None)
    bench = Bench(radios=(radio,), links=(Link(transmitter=LOOPED, receiver=LOOPED),))
    with emulate(bench) as emulator:
        yield emulator


def tone(start, count):
    cycles = TONE_HZ / RATE_HZ * np.arange(start, start + count)
    return Block(start, (0.5 * np.exp(2j * np.pi * cycles),))


def test_samples_leave_at_their_index_and_phase_survives_every_interruption(looped):
    source, sink = open_transceiver(LOOPED, SETTINGS, SETTINGS)
    with source, sink:
        heard = Listener(source)

        def listen_past(index):
            heard.read_until(lambda: heard.blocks and heard.blocks[-1].end > index + 100)

        first = sink.now_index + LEAD
        sent = [tone(first, 5000), tone(first + 5100, 5000), tone(first + 20_001, 5000)]
        for block in sent:  # a short pause, then a long one, and then an underflow
            sink.write(block)
        listen_past(sent[-1].end)
        wait_until(lambda: sink.underflows == 1)

        catching_up = tone(sent[-1].end, sink.now_index + LEAD - sent[-1].end)
        sink.write(catching_up)
        listen_past(catching_up.end)
        wait_until(lambda: sink.underflows == 2)
        late = sink.late_samples

        looped.inject(LOOPED, "lose-transmit")
        start = sink.now_index + LEAD
        for index in range(start, start + 2 * LEAD, 2000):
            sink.write(tone(index, 2000))
            listen_past(index - LEAD)
        listen_past(start + 2 * LEAD)

    index, samples = heard.against_tone(source.info.centre_hz + TONE_HZ)
    on_air = abs(samples) > 0.25
    expected = [np.arange(block.index, block.end) for block in sent]
    expected.append(np.arange(catching_up.index + late, catching_up.end))
    assert late > 0
    assert np.array_equal(index[on_air & (index < start)], np.concatenate(expected))
    assert on_air[index >= start].sum() > LEAD / 4
    assert phase_spread_rad(samples[on_air]) < 1e-3
    with pytest.raises(ValueError, match="must ascend"):
        sink.write(tone(first, 10))


@pytest.mark.parametrize("fate", [signal.SIGINT, signal.SIGKILL])
def test_the_tone_stops_when_its_command_is_interrupted_or_killed(looped, fate):
    with start_command("transmit", f"uhd:addr={LOOPED}", "--carrier", "15MHz") as process:
        try:
            wait_until(lambda: looped.state(LOOPED)["transmitting"])
        finally:
            process.send_signal(fate)
        output, errors = process.communicate()
    wait_until(lambda: not looped.state(LOOPED)["transmitting"], timeout_s=5)
    assert "Sending a tone at 15001999.9907 Hz" in errors
    if fate == signal.SIGINT:
        assert (process.returncode, output.split()[:2]) == (0, ["Stopped", "after"])


def test_transmit_sends_for_its_duration(looped, cli):
    before = looped.state(LOOPED)["samples_sent"]
    arguments = "--carrier", "60MHz", "--tone", "-100kHz", "--duration", "0.5", "--json"
    result = cli("transmit", f"uhd:{LOOPED}", *arguments).json
    state = looped.state(LOOPED)
    assert result["tone"]["frequency_hz"] == pytest.approx(59.9e6, abs=0.012)
    assert not state["transmitting"]
    assert 0.1 < (state["samples_sent"] - before) / (4 * RATE_HZ) < 3


def test_one_radio_can_be_its_own_transmitter(looped, cli):
    radios = f"uhd:{LOOPED}", "--transmitter", f"uhd:addr={LOOPED}", "--transmit-tone", "-5kHz"
    result = cli("extract", *radios, "--carrier", "15MHz", "--duration", 1, "--json").json
    assert result["signal"]["offset_hz"] == pytest.approx(-5e3, abs=1e-4)


def test_the_self_test_transmits_only_when_asked_and_hears_its_own_tone(looped, cli):
    test = "doctor", f"uhd:{LOOPED}", "--self-test", "--duration", 0.3
    before = looped.state(LOOPED)["samples_sent"]
    cli(*test)
    assert cli(*test, "--transmit").status == 2  # it names no frequency
    assert looped.state(LOOPED)["samples_sent"] == before
    cli(*test, "--transmit", "--carrier", "21MHz")
    checks = json.loads(Path("hwtrack-self-test.json").read_text())["checks"]
    status = {check["name"]: check["status"] for check in checks}
    assert [status[name] for name in ("low_rate", "recovery", "transmit", "loopback")] == ["ok"] * 4
