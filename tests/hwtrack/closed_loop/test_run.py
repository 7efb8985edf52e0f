"""`hwtrack array` and `run_array`, as their users call them."""

import time

import numpy as np
import pytest

from calibration.clock import ClockModel
from hwtrack.closed_loop.loading import config_from_table, load_array_config
from hwtrack.closed_loop.messages import Forecast, Soundings, Weights
from hwtrack.closed_loop.run import run_array
from hwtrack.runtime.messaging.array_status import ArrayStatus, Control
from hwtrack.sources.profiles import save_profile
from tests.support.arrays import profile_of
from tests.support.loop import EXAMPLES, Recorder, ideal_beam_db, small_config, small_table, states

FIGURE_7, N210 = EXAMPLES / "array-10x5.toml", EXAMPLES / "array-n210.toml"


@pytest.mark.slow
def test_figure_7_at_sample_level_with_the_papers_measurement_noise():
    recorder = Recorder()
    result = run_array(load_array_config(FIGURE_7), duration_s=30, audience=recorder).to_json()
    array, ideal_db = result["array"], ideal_beam_db(load_array_config(FIGURE_7))
    assert ideal_db == pytest.approx(7.78, abs=0.02)
    assert array["beam_db"] == pytest.approx(ideal_db, abs=0.3)
    assert array["beam_db"] == pytest.approx(array["ideal_beam_db"], abs=0.3)
    assert array["null_db"] == pytest.approx(-17.7, abs=1.0)
    assert result["warnings"] == []

    # Channels stand still, so two links of each of two receivers sum to noise alone.
    phases_rad = np.full((2000, 5, 10), np.nan)
    for message in recorder.messages:
        if isinstance(message, Soundings):
            row = [link.pulse.phase_rad if link.pulse else np.nan for link in message.links]
            phases_rad[message.frame, int(message.sender[2:]) - 1] = row
    loops = np.exp(1j * np.diff(np.diff(phases_rad, axis=1), axis=2))
    noise_rad = np.angle(loops * np.nanmean(loops, axis=0).conj())
    assert np.degrees(np.nanstd(noise_rad) / 2) == pytest.approx(10.0, abs=0.7)


@pytest.mark.slow
def test_the_table_and_the_seed(cli):
    arguments = "array", N210, "--simulate", "--duration", "3.5s", "--seed"
    first, again, other = (cli(*arguments, seed).stdout for seed in (1, 1, 2))
    assert first == again != other
    assert first.splitlines()[2].split()[::3] == ["Beam", "4.21"]


def test_ctrl_c_keeps_what_was_measured():
    def press(time_s):
        if time_s > 3:
            raise KeyboardInterrupt

    result = run_array(small_config(settle_s=10), duration_s=np.inf, progress=press)
    assert result.null_db < -25
    assert "before settle_s" in result.warnings[0]


def test_a_watched_simulation_keeps_to_real_time_and_obeys():
    class Visitor(Recorder):
        present = True

        def controls(self):
            return [Control(node_out="rx2", tracker="local")]

    visitor, started_s = Visitor(), time.monotonic()
    run_array(small_config(), duration_s=2.5, audience=visitor)
    assert time.monotonic() - started_s > 2.3
    statuses = [message for message in visitor.messages if isinstance(message, ArrayStatus)]
    assert 15 <= len(statuses) <= 27
    assert {link.state for link in statuses[0].links} == {"acquiring"}
    last = statuses[-1]
    assert (last.controllable, last.tracker, states(last)["rx2"]) == (True, "local", "out")
    assert [link.state for link in last.links] == ["locked"] * 3 + ["lost"] * 3
    assert abs(last.links[0].error_rad) < 5 * last.links[0].sd_rad
    assert any(isinstance(message, Weights) for message in visitor.messages)


@pytest.mark.slow
def test_a_profiles_calibration_scales_the_forecast(tmp_path):
    def stated_rad(variance_factor):
        profile = profile_of(ClockModel(2e-22, 2e-22), variance_factor=variance_factor)
        save_profile(profile, tmp_path / "profile.json")
        table, recorder = small_table(halve_links=True), Recorder()
        for node in table["transmitters"] + table["receivers"]:
            node["profile"] = "profile.json"
        run_array(config_from_table(table, tmp_path / "a.toml"), duration_s=3, audience=recorder)
        return [m for m in recorder.messages if isinstance(m, Forecast)][-1].sd_rad[0][0]

    assert stated_rad(4.0) / stated_rad(None) == pytest.approx(2.0, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"simulation": {"link_gain_db": -90}}, "No transmitter joined"),
        (
            {"clock": {"q1_s": 1e-22, "q2_hz": 1e-19}, "stale_error_deg": 1},
            "no prediction was good",
        ),
    ],
)
def test_an_array_that_forms_no_beam_says_why(changes, cause):
    result = run_array(small_config(**changes), duration_s=3)
    assert result.beam_db is None
    assert cause in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("array", N210, "--simulate", "--duration", 0.1), 1, "No beam was formed"),
        (("array", N210, "--node", "tx9"), 2, "no node 'tx9'. The array has tx1"),
        (("array", N210, "--simulate", "--emulate"), 2, "Choose one"),
        (("array", FIGURE_7, "--node", "tx1"), 2, "hwtrack emulate"),
        (("array", "absent.toml"), 2, "absent.toml"),
        (("emulate", FIGURE_7), 2, "`transmitters[0].radio`"),
        (("emulate", N210, "--board", "sbx"), 2, "leave those options out"),
    ],
)
def test_errors_name_their_cause(cli, arguments, status, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.stdout) == (status, "")
    assert message in outcome.stderr


@pytest.mark.parametrize(
    ("endpoint", "message"), [("", "set `receivers[1].endpoint`"), ("tcp://host:5604", "keys")]
)
def test_nodes_apart_need_endpoints_and_beyond_loopback_keys(cli, tmp_path, endpoint, message):
    path = tmp_path / "array.toml"
    path.write_text(N210.read_text().replace("tcp://127.0.0.1:5604", endpoint))
    outcome = cli("array", path, "--node", "tx1")
    assert outcome.status == 2
    assert message in outcome.stderr
