"""`soapy:` and the self-test, against a stand-in for SoapySDR."""

import json
import time
from pathlib import Path

import pytest

from drivers.errors import InputError
from drivers.soapy.worker.stamps import SampleClock, Stamp, stamps_are_true
from hwtrack.cli.main import run
from hwtrack.sources.opening import open_samples
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.radio_bench import BenchSettings
from tests.support.n210 import Listener, phase_spread_rad

DONGLE = "soapy:driver=rtlsdr"


def listen(duration_s=0.05, **options):
    with open_samples(DONGLE, SourceOptions(**{"carrier_hz": 100e6} | options)) as source:
        heard = Listener(source)
        heard.read(duration_s)
    return source, heard


def test_a_dongle_gets_a_rate_that_it_has_and_no_automatic_gain_or_dc_notch(mock_radio):
    calls = mock_radio()
    source, heard = listen()
    assert (source.info.rate_hz, source.warnings, heard.gaps) == (250e3, [], [])
    assert calls("setGainMode") == calls("setDCOffsetMode") == [[False]]
    assert "losses can only be inferred" in source.info.notes[-1]
    assert source.info.epoch_utc_s == pytest.approx(time.time(), abs=60)


def test_requests_that_a_driver_would_merely_echo_are_kept_in_its_range(mock_radio):
    mock_radio()
    source, _ = listen(carrier_hz=10e6, rate_hz=400e3, bench=BenchSettings(gain_db=70))
    info = source.info
    assert (info.centre_hz, info.rate_hz, info.settings["gain_db"]) == (24e6, 300e3, 49.6)
    assert [warning.code for warning in source.warnings] == ["overridden"] * 3


@pytest.mark.parametrize("reports", [True, False])
def test_time_stamps_make_a_loss_an_exact_gap(mock_radio, reports):
    mock_radio(stamps="true", losses={30: 1003}, reports=reports)
    source, heard = listen(0.5)
    assert (heard.gaps, source.warnings) == ([(1003, False)], [])
    assert phase_spread_rad(heard.against_tone(100e6 + 250e3 / 8)[1]) < 1e-5


@pytest.mark.parametrize("stamps", ["none", "doubled"])
def test_without_true_stamps_an_overflow_begins_a_segment(mock_radio, stamps):
    mock_radio(stamps=stamps, losses={30: 1003})
    source, heard = listen(0.5)
    assert [new_segment for _, new_segment in heard.gaps] == [True]
    assert [warning.code for warning in source.warnings] == ["restart"]


def test_stamps_that_only_count_within_a_buffer_prove_nothing():
    stamps = (
        Stamp(100, (400 * buffer + 100 * part) * 1000, fragment=not part)
        for buffer in range(9)
        for part in range(2)
    )
    assert not stamps_are_true(stamps.__next__, 1e6)


def test_a_reported_loss_that_the_stamps_do_not_show_is_uncounted():
    clock = SampleClock(1e6, stamped=True)
    clock.place(Stamp(100, 0))
    assert not clock.place(Stamp(100, 100_000))[1]
    clock.note_loss()
    assert clock.place(Stamp(100, 200_000))[1]


@pytest.mark.parametrize(
    ("spec", "bench", "cause"),
    [
        ("soapy:", {}, "needs its driver"),
        ("soapy:driver=uhd", {}, "would broadcast"),
        (DONGLE, {"transmitter": DONGLE}, "only receive"),
        (DONGLE, {"lo_offset_hz": 1e5}, "no digital tuner"),
        (DONGLE, {"clock_source": "external"}, "no clock source 'external'"),
        (DONGLE, {"subdevice": "1"}, "numbers below 1"),
    ],
)
def test_what_cannot_be_done_is_refused(mock_radio, spec, bench, cause):
    mock_radio()
    with pytest.raises(InputError, match=cause):
        open_samples(spec, SourceOptions(carrier_hz=100e6, bench=BenchSettings(**bench)))


@pytest.mark.slow
def test_the_doctor_searches_only_when_told_to(mock_radio, cli):
    calls = mock_radio(type="b200")
    assert "SoapySDR" not in cli("doctor").stdout
    absent = cli("doctor", "soapy:driver=lime")
    assert (absent.status, "soapysdr-module-lms7" in absent.stdout) == (1, True)
    assert {hint for [hint] in calls("enumerate")} == {"driver=lime"}
    found = cli("doctor", "soapy:", "--discover")
    assert (found.status, f"Found {DONGLE},serial=00000001" in found.stdout) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "problems"),
    [
        ({"stamps": "true"}, {}),
        ({"losses": {20: 50}, "amplitude": 1}, {"low_rate": "1 break", "level": "clips"}),
        ({"pace": 2, "amplitude": 0}, {"low_rate": "some is lost", "level": "is zero"}),
    ],
)
def test_the_self_test_writes_what_it_found(mock_radio, cli, faults, problems):
    mock_radio(**faults)
    outcome = cli("doctor", DONGLE, "--self-test", "--duration", 0.4, "-o", "mine.json")
    saved = json.loads(Path("mine.json").read_text())
    assert (saved["version"], saved["radios"][0]["model"]) == (1, "R820T")
    assert (outcome.status, saved["passed"]) == (bool(problems), not problems)
    checks = {check["name"]: check for check in saved["checks"]}
    assert checks["recovery"]["status"] == "ok"
    assert "1.024 MS/s and 900 MHz" in checks["high_rate"]["finding"]
    for name, words in problems.items():
        assert (checks[name]["status"], words in checks[name]["finding"]) == ("problem", True)


def test_the_self_test_of_an_absent_radio_still_writes_its_file(mock_radio, cli):
    mock_radio()
    assert cli("doctor", "soapy:driver=hackrf", "--self-test").status == 1
    assert "finds no radio" in Path("hwtrack-self-test.json").read_text()


def test_a_dongle_is_recorded_under_its_own_name(mock_radio, tmp_path):
    mock_radio()
    path = tmp_path / "dongle.sigmf-meta"
    run(["record", DONGLE, "--carrier", "100MHz", "--duration", "0.05", "-o", str(path)])
    named = json.loads(path.read_text())["global"]["core:hw"]
    assert "serial" in named
    assert "USRP" not in named
