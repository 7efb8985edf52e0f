"""The public recordings, against the answers listed with them."""

import numpy as np
import pytest

from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions

KIWI = "iq-kiwisdr-dcf77/20171127T104156Z_77500_{}_iq.wav"


@pytest.mark.parametrize(
    ("station", "samples", "offset_hz"), [("DF0KL", 351744, 0.0067), ("F1JEK", 348160, 0.0113)]
)
def test_dcf77(cli, data, station, samples, offset_hz):
    result = cli("extract", data / KIWI.format(station), "--json").json
    assert result["signal"]["samples"] == samples
    assert result["signal"]["offset_hz"] == pytest.approx(offset_hz, abs=1e-4)
    assert result["signal"]["frequency_hz"] == pytest.approx(77500 + offset_hz, abs=1e-4)
    assert result["record"]["slips"] == 0


def test_dcf77_phase_stays_on_a_line(data):
    record = load_record(data / KIWI.format("DF0KL"), SourceOptions(period_s=0.05))
    present = ~np.isnan(record.phase)
    time_s, phase_rad = record.time_s[present], record.phase[present]
    assert np.std(phase_rad - np.polyval(np.polyfit(time_s, phase_rad, 1), time_s)) < 0.07


def test_voyager_is_weak_and_unlocked_at_first(cli, data):
    result = cli("extract", data / "iq-voyager1/carrier_0011.c64", "--rate", 9.99945, "--json").json
    assert result["signal"]["offset_hz"] == pytest.approx(0, abs=1e-4)
    assert result["signal"]["cn0_dbhz"] == pytest.approx(20, abs=2)
    assert result["record"]["missing_s"] == pytest.approx(6, abs=1.5)


@pytest.mark.parametrize("span", [(), ("--start", 6, "--stop", 14)])
def test_a_real_tone_between_fsk_bursts(cli, data, span):
    result = cli("extract", data / "audio-websdr-dcf39/sample.wav", *span, "--json").json
    assert result["signal"]["offset_hz"] == pytest.approx(1399.806, abs=2e-3)
    assert (result["record"]["gaps"] == 0) == bool(span)


def test_stereo_audio_with_a_low_tone(cli, data):
    result = cli("extract", data / "audio-vor/177deg_short_1.wav", "--json").json
    assert result["signal"]["frequency_hz"] == pytest.approx(30.2, abs=0.15)


def test_wwv_fades(cli, data):
    path = data / "iq-wwv-grape/extracted/wwv_25000kHz_10sps.sc16"
    result = cli("extract", path, "--rate", 10, "--json").json
    assert abs(result["signal"]["offset_hz"]) < 0.1
    assert 0 < result["record"]["missing_s"] < 360


@pytest.mark.slow
@pytest.mark.parametrize("channel", [4, 6])
def test_carriers_that_fade_deeply_are_still_carriers(cli, data, channel):
    result = cli("extract", data / "iq-wwv-grape", "--channel", channel, "--json").json
    assert abs(result["signal"]["offset_hz"]) < 0.5
    assert result["record"]["missing_s"] < 1200
    assert "gaps" in {finding["code"] for finding in result["findings"]}


@pytest.mark.parametrize(
    "arguments",
    [
        ["wav-no-carrier/dfmIQ.wav"],
        ["sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"],
        ["iq-wwv-grape/extracted/noise_2500kHz_10sps.sc16", "--rate", 10],
    ],
)
def test_recordings_with_no_carrier_are_refused(cli, data, arguments):
    outcome = cli("characterize", data / arguments[0], *arguments[1:], "--json")
    assert (outcome.status, outcome.stdout) == (2, "")
    assert "No steady tone" in outcome.stderr
