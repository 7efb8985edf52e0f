"""A fitted GPSDO and a missing pulse, through real libuhd."""

import time

import pytest

from drivers.usrp.radio import open_receiver
from drivers.usrp.settings import RadioSettings
from hwtrack.sources.radio_bench import BenchSettings, open_radio
from sim_backend.n210.bench import Bench, Radio
from sim_backend.n210.gpsdo import START_UTC_S
from tests.support.n210 import emulate

pytestmark = pytest.mark.uhd

WITH_GPSDO, FIRST, SECOND = "127.0.0.60", "127.0.0.61", "127.0.0.62"


@pytest.fixture(scope="module")
def bench():
    radios = [Radio(address=address, board="sbx") for address in (FIRST, SECOND)]
    with emulate(
        Bench(radios=(Radio(address=WITH_GPSDO, gpsdo=True), *radios), links=())
    ) as radios:
        radios.started_s = time.monotonic()
        yield radios


def test_a_fitted_gpsdo_is_not_what_is_measured(bench):
    with open_receiver(WITH_GPSDO, RadioSettings(carrier_hz=25e6)) as source:
        assert bench.state(WITH_GPSDO)["clock_source"] == "internal"
        assert source.info.epoch_utc_s == pytest.approx(time.time(), abs=2)
    settings = source.info.settings
    assert (settings["clock_source"], settings["time_source"]) == ("internal", "none")
    assert "has a GPSDO, and runs on its own oscillator" in source.info.notes[0]


def test_a_gpsdo_that_is_asked_for_gives_the_time(bench):
    settings = RadioSettings(carrier_hz=25e6, clock_source="gpsdo", time_source="gpsdo")
    with open_receiver(WITH_GPSDO, settings) as source:
        now_utc_s = START_UTC_S + time.monotonic() - bench.started_s
        assert source.info.epoch_utc_s == pytest.approx(now_utc_s, abs=0.6)
    assert source.warnings == []


def test_a_gpsdo_without_satellites_is_not_called_locked(bench, cli):
    bench.inject(WITH_GPSDO, "unlock-gps")
    outcome = cli("doctor", WITH_GPSDO, "--clock-source", "gpsdo")
    bench.inject(WITH_GPSDO, "mend")
    text = " ".join(outcome.stdout.split())
    assert outcome.status == 1
    assert "with clock source gpsdo." in text
    assert "had no lock to GPS" in text


def test_a_second_radio_without_a_pulse_fails_the_doctor(bench, cli):
    bench.inject(SECOND, "no-pps")
    outcome = cli("doctor", f"uhd:addr0={FIRST},addr1={SECOND}", "--time-source", "external")
    bench.inject(SECOND, "mend")
    assert outcome.status == 1
    assert "one after the first sees no pulse" in " ".join(outcome.stdout.split())


def test_the_transmitter_has_references_and_a_mode_of_its_own(bench):
    settings = BenchSettings(
        transmitter=SECOND,
        transmit_clock_source="external",
        transmit_time_source="external",
        transmit_integer_n=True,
    )
    with open_radio(FIRST, settings, rate_hz=None, carrier_hz=915e6) as source:
        receiver, transmitter = bench.state(FIRST), bench.state(SECOND)
    assert (receiver["clock_source"], receiver["integer_n"]) == ("internal", False)
    assert (transmitter["clock_source"], transmitter["transmit_integer_n"]) == ("external", True)
    assert source.info.settings["transmitter_time_source"] == "external"
    assert source.warnings == []
