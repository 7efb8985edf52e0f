"""`hwtrack track` on replays and simulators."""

import json
import math
import signal
import time
from pathlib import Path

import allantools
import numpy as np
import pytest

from calibration.clock import ClockModel
from calibration.estimates import Estimate, NoiseFit
from calibration.profile import Profile
from hwtrack.sources.profiles import save_profile
from sim_backend.presets import PRESETS
from tests.support.live import column, messages, tracked
from tests.support.n210 import start_command


def write_profile(clock, r_s2, period_s, carrier_hz=None):
    terms = (Estimate(value, value, value) for value in (r_s2, clock.q1_s, clock.q2_hz))
    fit = NoiseFit(*terms, adequate=True, p_value=1.0, method="likelihood")
    profile = Profile(fit=fit, carrier_hz=carrier_hz, period_s=period_s, measuring_time_s=period_s)
    save_profile(profile, Path("profile.json"))
    return "profile.json"


def test_table_1_s_best_link_has_the_reference_error_at_50_ms(cli):
    Path("link.toml").write_text(
        "carrier_hz = 900e6\nrate_hz = 4e3\ntone_hz = 500\n"
        "r_rad2 = 1.6e-8\nmeasuring_time_s = 0.64e-3\n"
        "transmitter = {q1_s = 1.4e-22, q2_hz = 2.62e-18}\n"
        "receiver = {q1_s = 1.4e-22, q2_hz = 2.62e-18}\n"
    )
    periods = ("--period", "1ms", "--update-period", "50ms", "--update-period", "2")
    lines = tracked(cli, "sim:link.toml", "--duration", 90, *periods)
    summary = lines["summary"]
    fast, slow = summary["tracking"]
    assert fast["measured_rms_deg"] == pytest.approx(6.829, rel=0.06)
    assert fast["model_rms_deg"] == pytest.approx(6.829, rel=0.06)
    assert fast["coverage95"] == pytest.approx(0.95, abs=0.015)
    assert summary["fit"]["q2_hz"]["value"] == pytest.approx(2 * 2.62e-18, rel=0.15)
    assert (slow["update_period_s"], slow["updates"]) == (2, 43)
    assert any("lose count of whole cycles" in warning for warning in summary["warnings"])
    assert not any(seen["locked"] for seen in lines["observation"] if seen["update_period_s"] == 2)


def test_a_profile_is_used_from_the_first_point_and_never_refitted(cli):
    link = PRESETS["n210-15mhz"].link
    profile = write_profile(link, 2.5e-8 / (math.tau * 15e6) ** 2, 0.64e-3, 15e6)
    lines = tracked(cli, "sim:n210-15mhz", "--duration", 3, "--profile", profile)
    assert len(lines["observation"]) == lines["summary"]["record"]["points"]
    assert lines["observation"][0]["predicted_rad"] is None
    assert {line["fit"]["q1_s"]["value"] for line in lines["stability"]} == {link.q1_s}
    assert lines["summary"]["signal"]["offset_hz"] == pytest.approx(2666.7, abs=0.3)
    thermal_dbhz = -10 * math.log10(2 * 2.5e-8 * 0.64e-3)
    assert lines["summary"]["signal"]["cn0_dbhz"] == pytest.approx(thermal_dbhz, abs=0.5)
    assert lines["health"][-1]["level_dbfs"] == pytest.approx(-6.02, abs=0.02)


@pytest.mark.parametrize("with_profile", [False, True])
def test_a_time_log_with_no_carrier_is_tracked_in_seconds(cli, with_profile):
    # Errors of many seconds, and a steep slope: nothing here may be taken for a wrapped angle.
    time_error_s = np.random.default_rng(0).normal(0, 10.0, 3000) + 50.0 * np.arange(3000)
    np.savetxt("log.txt", time_error_s)
    profile = ("--profile", write_profile(ClockModel(0, 0), 100.0, 1.0)) if with_profile else ()
    lines = tracked(cli, "log.txt", "--kind", "time", "--rate", 1, *profile)
    summary = lines["summary"]
    assert summary["tracking"][0]["measured_rms_s"] == pytest.approx(10, rel=0.05)
    assert summary["signal"]["fractional_offset"] == pytest.approx(50, rel=1e-3)
    assert summary["lock"]["losses"] == 0
    assert lines["time-observation"][-1]["time_error_s"] == time_error_s[-1]
    expected = allantools.oadev(time_error_s, taus=[1, 2, 4])[1]
    assert column(summary["stability"]["oadev"][:3], "value") == pytest.approx(expected, rel=0.01)


def test_a_recording_made_while_tracking_replays_to_the_same_result(cli):
    Path("lossy.toml").write_text(
        'preset = "n210-15mhz"\nlosses = [{start_s = 3, samples = 150000}]\n'
    )
    live = tracked(cli, "sim:lossy.toml", "--duration", 5, "--record", "run.sigmf-meta")
    replay = tracked(cli, live["summary"]["files"]["capture"])
    assert [change["state"] for change in live["lock"]] == ["locked", "lost", "reacquired"]
    assert replay["lock"] == live["lock"]
    assert replay["summary"]["record"]["missing_s"] == pytest.approx(0.768, abs=0.002)
    errors = (column(lines["observation"], "error_rad") for lines in (live, replay))
    np.testing.assert_allclose(*errors, atol=1e-6)


def test_a_paced_replay_takes_its_time_and_tells_the_news(cli):
    np.savetxt("log.txt", np.random.default_rng(0).normal(0, 0.01, 300))
    log = ("log.txt", "--kind", "phase", "--rate", 10, "--carrier", "10MHz")
    started_s = time.monotonic()
    paced = cli("track", *log, "--speed", 30)
    assert time.monotonic() - started_s > 0.95
    assert "s  locked" in paced.stderr
    assert "never lost" in paced.stdout
    assert paced.stdout == cli("track", *log).stdout


@pytest.mark.slow
def test_ctrl_c_ends_an_endless_run_with_its_summary_and_recording(tmp_path):
    capture = tmp_path / "run.sigmf-meta"
    with start_command("track", "sim:ocxo", "--speed", 20, "--json", "--record", capture) as run:
        next(line for line in run.stdout if json.loads(line)["type"] == "observation")
        run.send_signal(signal.SIGINT)
        summary = messages(run.stdout.read())[-1]
    assert (run.returncode, summary["lock"]["state"], summary["warnings"]) == (0, "locked", [])
    assert capture.with_suffix(".sigmf-data").stat().st_size == 4 * summary["signal"]["samples"]


def test_an_accelerometer_cuts_the_error_of_a_moving_link(cli):
    Path("moving.toml").write_text(
        "carrier_hz = 900e6\nrate_hz = 8e3\ntone_hz = 500\ncn0_dbhz = 80\n"
        "transmitter = {q1_s = 1e-22, q2_hz = 1e-22}\nreceiver = {q1_s = 1e-22, q2_hz = 1e-22}\n"
        "[motion]\n"
    )
    profile = write_profile(ClockModel(2e-22, 2e-22), 5e-6 / (math.tau * 900e6) ** 2, 1e-3, 900e6)
    run = ("sim:moving.toml", "--duration", 20, "--period", "1ms", "--update-period", 0.5)
    alone = tracked(cli, *run)["summary"]["tracking"][0]
    aided = tracked(cli, *run, "--profile", profile, "--accelerometer", "sim")
    assert aided["summary"]["tracking"][0]["measured_rms_deg"] < alone["measured_rms_deg"] / 5


@pytest.mark.parametrize(
    ("rows", "arguments", "cause"),
    [
        (100, ["--update-period", "10ms"], "shorter than the 1 s between"),
        (100, ["--record", "run.sigmf-meta"], "is a log of phase"),
        (100, ["--speed", 0], "--speed must be a positive"),
        (100, ["--profile", "log.txt"], "Cannot use log.txt"),
        (100, ["--publish", "udp://5000"], "not a ZeroMQ endpoint"),
        (5, [], "too short"),
    ],
)
def test_mistakes_are_named(cli, rows, arguments, cause):
    np.savetxt("log.txt", np.random.default_rng(0).normal(0, 1e-9, rows))
    outcome = cli("track", "log.txt", "--kind", "time", "--rate", 1, *arguments)
    assert outcome.status == 2
    assert cause in outcome.stderr


def test_noise_alone_is_refused(cli):
    np.random.default_rng(0).normal(size=40_000).astype("<f4").tofile("noise.cf32")
    outcome = cli("track", "noise.cf32", "--rate", "10k")
    assert outcome.status == 2
    assert "No steady tone" in outcome.stderr


@pytest.mark.slow
def test_the_hermes_lite_log_gives_its_published_offset_and_an_honest_band(cli, data):
    (log,) = (data / "sdr-phase-hermes-lite").glob("*.f32")
    options = ("--kind", "phase", "--rate", 10, "--carrier", "10MHz", "--update-period", 10)
    summary = tracked(cli, log, *options)["summary"]
    assert summary["signal"]["offset_hz"] == pytest.approx(-0.0035762787, abs=1e-8)
    assert summary["tracking"][0]["coverage95"] == pytest.approx(0.95, abs=0.01)
    assert summary["lock"]["losses"] == 0


def test_dcf77_stays_locked_through_its_second_marks(cli, data):
    (capture,) = (data / "iq-kiwisdr-dcf77").glob("*DF0KL*")
    summary = tracked(cli, capture)["summary"]
    assert summary["signal"]["offset_hz"] == pytest.approx(0.0067, abs=0.0005)
    assert (summary["lock"]["state"], summary["lock"]["losses"]) == ("locked", 0)
