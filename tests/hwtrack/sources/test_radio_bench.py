"""From the command line, through real libuhd and software N210s, to phase records and fits."""

import json
import os
import signal

import numpy as np
import pytest
from msgspec.structs import replace
from sigmf import sigmffile

from drivers.captures.sigmf_writer import SigmfWriter
from drivers.streams import SampleSource
from hwtrack.extraction.records.from_samples import make_extractor, record_from_samples
from hwtrack.sources.opening import load_record
from hwtrack.sources.radio_bench import BenchSettings, open_radio
from hwtrack.sources.stored_records import load_saved_record
from sim_backend.n210.bench import Bench, Generator, Radio, two_radio_bench
from sim_backend.oscillator import OscillatorSettings
from tests.support.n210 import (
    BASIC,
    HF_TONE_HZ,
    PERFECT_BENCH,
    SBX,
    UHF_TONE_HZ,
    Listener,
    emulate,
    phase_spread_rad,
)

pytestmark = pytest.mark.uhd

RECEIVER, TRANSMITTER = "127.0.0.40", "127.0.0.41"


@pytest.fixture(scope="module")
def perfect():
    with emulate(PERFECT_BENCH) as emulator:
        yield emulator


@pytest.mark.parametrize(
    ("board", "carrier", "offset_hz"), [("basic", "15MHz", 2667), ("sbx", "900MHz", 42_000)]
)
def test_the_two_radio_bench_recovers_the_emulated_clocks(cli, board, carrier, offset_hz):
    with emulate(two_radio_bench(RECEIVER, TRANSMITTER, board)) as emulator:
        radios = f"uhd:addr={RECEIVER}", "--transmitter", f"uhd:addr={TRANSMITTER}"
        result = cli("characterize", *radios, "--carrier", carrier, "--duration", 6, "--json").json
        assert not emulator.state(TRANSMITTER)["transmitting"]
    assert result["signal"]["offset_hz"] == pytest.approx(offset_hz, rel=2e-3)
    assert result["record"]["slips"] == 0
    # Each run hears another stretch of the clocks, so the 68 % intervals are widened to five sigma.
    for name, truth in {"q1_s": 2e-21, "q2_hz": 9e-18}.items():
        value, low, high = (result["fit"][name][key] for key in ("value", "low", "high"))
        assert high / low < 1.5
        assert value * (low / value) ** 5 < truth < value * (high / value) ** 5


@pytest.mark.parametrize(
    ("address", "carrier", "tone_hz"), [(BASIC, "15MHz", HF_TONE_HZ), (SBX, "900MHz", UHF_TONE_HZ)]
)
def test_absolute_frequency_is_right_to_a_millihertz(perfect, cli, address, carrier, tone_hz):
    result = cli("extract", f"uhd:{address}", "--carrier", carrier, "--duration", 1, "--json").json
    assert result["signal"]["frequency_hz"] == pytest.approx(tone_hz, abs=1e-4)


def test_record_keeps_settings_and_serials(perfect, cli, tmp_path):
    tuning = "--carrier", "900MHz", "--gain", 3, "--lo-offset", "-2MHz"
    assert cli("record", f"uhd:{SBX}", *tuning, "--duration", 0.2, "-o", "x").status == 0
    sigmffile.fromfile(tmp_path / "x.sigmf-meta").validate()
    settings = json.loads((tmp_path / "x.sigmf-meta").read_text())["global"]["hwtrack:settings"]
    assert (settings["serial"], settings["gain_db"]) == ("SW00000C", 3)
    assert settings["lo_hz"] == pytest.approx(898e6, abs=6200)


def test_a_radio_needs_a_carrier_and_an_address(cli):
    assert "--carrier 15MHz" in cli("extract", f"uhd:{BASIC}").stderr
    assert "would broadcast" in cli("extract", "uhd:", "--carrier", "15MHz").stderr


class FaultyRun(SampleSource):
    """Three seconds of a radio, saved as they pass, with faults on the way."""

    def __init__(self, radio, writer, inject):
        super().__init__(radio.info)
        self._radio, self._writer, self._inject = radio, writer, inject

    def blocks(self):
        faults = [("lose", 1), ("lose", 16), ("overflow", 1)]
        due_s, broken, previous = 1.5, True, None
        for block in self._radio.blocks():
            self._writer.write(block)
            yield block
            now_s = block.end / self.info.rate_hz
            if previous and block.index != previous.end:
                due_s, broken = now_s + 0.3, True
            if broken and now_s > due_s:
                if not faults:
                    return
                self._inject(*faults.pop(0))
                broken = False
            previous = block


def test_faults_make_gaps_and_no_steps_and_a_replay_gives_the_same_record(perfect, tmp_path):
    path = tmp_path / "run.sigmf-meta"
    with (
        open_radio(BASIC, BenchSettings(), rate_hz=None, carrier_hz=15e6) as radio,
        SigmfWriter(path, radio.info) as writer,
    ):
        run = FaultyRun(radio, writer, lambda *fault: perfect.inject(BASIC, *fault))
        live = record_from_samples(run, make_extractor(run.info))
    assert (live.gaps, len(live.breaks), live.slips) == (3, 1, 0)
    residual_rad = live.phase - 2 * np.pi * (HF_TONE_HZ - live.carrier_hz) * live.time_s
    for segment in live.segments():
        assert np.nanmax(residual_rad[segment]) - np.nanmin(residual_rad[segment]) < 1e-4

    replay = load_record(path)
    np.testing.assert_allclose(replay.phase, live.phase, rtol=0, atol=1e-9)
    assert np.array_equal(replay.breaks, live.breaks)
    assert (replay.carrier_hz, replay.period_s) == (live.carrier_hz, live.period_s)


def test_a_transmitter_that_is_reopened_begins_a_new_segment():
    bench = two_radio_bench(RECEIVER, TRANSMITTER, "sbx")
    quiet = {"oscillator": OscillatorSettings(), "noise_dbfs_hz": None}
    bench = replace(bench, radios=tuple(replace(radio, **quiet) for radio in bench.radios))
    settings = BenchSettings(transmitter=f"uhd:{TRANSMITTER}")
    with emulate(bench), open_radio(RECEIVER, settings, rate_hz=None, carrier_hz=900e6) as source:
        heard = Listener(source)
        heard.read(0.2)
        os.kill(source.transmitter.radio.worker_process_id, signal.SIGKILL)
        heard.read_into_segment(1)
        heard.read_until(lambda: abs(heard.blocks[-1].samples()).min() > 0.2)
    for segment in (0, 1):
        _, samples = heard.against_tone(source.info.centre_hz + 2e3, segment)
        assert phase_spread_rad(samples[abs(samples) > 0.2][20:-20]) < 1e-3  # the edges ring
    assert "reopened" in " ".join(source.warnings)


def test_the_difference_of_two_channels_cancels_the_radios_clock(cli, tmp_path):
    radio = Radio(address=RECEIVER, oscillator=OscillatorSettings(q2_hz=1e-15))
    bench = Bench(radios=(radio,), generators=(Generator(name="split", frequency_hz=HF_TONE_HZ),))
    with emulate(bench):
        source = f"uhd:{RECEIVER}", "--carrier", "15MHz", "--subdevice", "A:A A:B"
        assert cli("record", *source, "--duration", 2, "-o", "two").status == 0
    for channel in ("0", "0-1"):
        options = "--channel", channel, "--period", "0.64ms", "-o", f"{channel}.npz"
        assert cli("extract", "two.sigmf-meta", *options).status == 0
    single, difference = (load_saved_record(tmp_path / f"{name}.npz") for name in ("0", "0-1"))
    assert np.nanstd(single.phase) > 0.05
    # Two channels, each at half the amplitude for which r is 2.5e-8 rad².
    assert np.nanvar(difference.phase) == pytest.approx(2 * 4 * 2.5e-8, rel=0.25)
