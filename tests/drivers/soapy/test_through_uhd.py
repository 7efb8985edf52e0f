"""Real SoapySDR, through its UHD module and real libuhd, against software N210s."""

import pytest

from drivers.radio.checks import check_library
from drivers.radio.process import SOAPY
from hwtrack.sources.opening import open_samples
from hwtrack.sources.options import SourceOptions
from sim_backend.n210.bench import two_radio_bench
from tests.support.n210 import (
    PERFECT_BENCH,
    SBX,
    UHF_TONE_HZ,
    Listener,
    emulate,
    phase_spread_rad,
)
from tests.support.namespace import on_loopback_alone

pytestmark = pytest.mark.uhd

RECEIVER, TRANSMITTER = "127.0.0.70", "127.0.0.71"


def require_soapy():
    if (check := check_library(SOAPY)).status != "ok":
        pytest.skip(check.text)


@on_loopback_alone
def test_characterize_agrees_with_uhd(cli):
    require_soapy()
    options = "--transmitter", TRANSMITTER, "--carrier", "15MHz", "--duration", 4, "--json"
    with emulate(two_radio_bench(RECEIVER, TRANSMITTER, "basic")):
        soapy, uhd = (
            cli("characterize", f"{way}type=usrp2,addr={RECEIVER}", *options).json
            for way in ("soapy:driver=uhd,", "uhd:")
        )
    for name, tolerance in {"frequency_hz": 2.0, "cn0_dbhz": 0.5}.items():  # the clocks wander
        assert soapy["signal"][name] == pytest.approx(uhd["signal"][name], abs=tolerance)
    # Each hears another stretch of the clocks, so the 68 % intervals are widened to five sigma.
    for name in ("r_s2", "q1_s", "q2_hz"):
        ours, theirs = soapy["fit"][name], uhd["fit"][name]
        sigma = (theirs["high"] / theirs["low"]) ** (2**0.5 / 2)
        assert sigma < 1.5
        assert sigma**-5 < ours["value"] / theirs["value"] < sigma**5


@on_loopback_alone
def test_lost_packets_are_exact_gaps_and_an_overflow_begins_a_segment():
    require_soapy()
    spec, options = f"soapy:driver=uhd,type=usrp2,addr={SBX}", SourceOptions(carrier_hz=900e6)
    with emulate(PERFECT_BENCH) as emulator, open_samples(spec, options) as source:
        heard = Listener(source)
        heard.read(0.05)
        assert source.warnings == []
        for gaps, packets in enumerate((3, 16), 1):
            emulator.inject(SBX, "lose", packets)
            heard.read_until(lambda gaps=gaps: len(heard.gaps) == gaps)
        emulator.inject(SBX, "overflow")
        heard.read_into_segment(1)
        state = emulator.state(SBX)
    assert heard.gaps[:2] == [(3 * 363, False), (16 * 363, False)]
    assert [new_segment for _, new_segment in heard.gaps[2:]] == [True]
    assert source.info.centre_hz == pytest.approx(state["receive_centre_hz"], abs=1e-6)
    assert state["receive_lo_hz"] == pytest.approx(905e6)
    for segment in (0, 1):
        assert phase_spread_rad(heard.against_tone(UHF_TONE_HZ, segment)[1]) < 1e-3
