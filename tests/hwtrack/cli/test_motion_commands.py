"""Moving nodes through `track`, `array` and `plan`, from samples."""

import json
import math
import threading
from pathlib import Path

import pytest

from calibration.estimates import Estimate, NoiseFit
from calibration.profile import Profile
from hwtrack.runtime.messaging.sockets import Publisher, Subscriber
from hwtrack.sources.accelerometers import Acceleration
from sim_backend.motion import SimulatedAccelerometer
from sim_backend.presets import open_simulator
from tests.support.motion import write_log
from tests.support.sockets import is_subscribed_to

EXAMPLES = Path(__file__).parents[3] / "examples"
LINK = EXAMPLES / "moving-link.toml"
KNOWN = ("--direction", "1,0,0", "--sensitivity=1e-10,-6e-11,3e-11")


@pytest.fixture
def track(cli, tmp_path):
    """Track the example with a profile at rest, and return the summary."""
    terms = (Estimate(value, value, value) for value in (1.25e-25, 2e-22, 2e-23))
    profile = Profile(
        fit=NoiseFit(*terms, True, 1.0, "stated"), period_s=0.0125, measuring_time_s=0.0125
    )
    (tmp_path / "rest.json").write_bytes(profile.to_json())

    def run(*options):
        usual = ("--profile", "rest.json", "--update-period", 0.5, "--json")
        outcome = cli("track", f"sim:{LINK}", *usual, *options)
        assert outcome.status == 0, outcome.stderr
        return json.loads(outcome.stdout.splitlines()[-1])

    return run


def readings():
    return SimulatedAccelerometer(open_simulator(LINK).truth.scenario.motion, 0).until(40)


@pytest.mark.slow
def test_track_reaches_the_papers_error_from_samples_and_a_csv_log(track, tmp_path):
    write_log(tmp_path / "a.csv", *readings())
    for options in (("sim",), ("a.csv", *KNOWN)):
        summary = track("--accelerometer", *options)
        (row,) = summary["tracking"]
        assert row["measured_rms_deg"] == pytest.approx(3.664, rel=0.2)
        assert row["model_rms_deg"] == pytest.approx(3.664, rel=0.2)
        assert summary["warnings"] == []


@pytest.mark.slow
def test_track_learns_a_direction_that_it_was_not_given(track, tmp_path):
    write_log(tmp_path / "a.csv", *readings())
    guess = ("--accelerometer", "a.csv", "--direction", "0.7,0.7,0")
    summaries = [track(*guess, *more) for more in (["--learn-coupling"], [])]
    (learnt,), (fixed,) = (summary["tracking"] for summary in summaries)
    left_out = ["was left out" in " ".join(summary["warnings"]) for summary in summaries]
    assert left_out == [False, True]
    assert learnt["measured_rms_deg"] < 14  # the learning is scored too
    assert 20 < fixed["measured_rms_deg"] < 35  # 28° with no sensor


class PatientSubscriber(Subscriber):
    """Waits for its first message, because the simulator runs far faster than real time."""

    patience_s = 60

    def receive(self):
        timeout_s, self.patience_s = self.patience_s, 0
        return super().receive(timeout_s)


def test_track_takes_a_zeromq_stream(track, monkeypatch):
    monkeypatch.setattr("hwtrack.sources.accelerometers.Subscriber", PatientSubscriber)
    time_s, values = readings()
    ready, endpoints, done = threading.Event(), [], threading.Event()

    def sensor():
        with Publisher("tcp://127.0.0.1:*") as publisher:
            endpoints.append(publisher.endpoint)
            ready.set()
            if is_subscribed_to(publisher, 60):
                publisher.publish(Acceleration(time_s=time_s, acceleration_m_s2=values))
                done.wait(200)

    thread = threading.Thread(target=sensor)
    thread.start()
    try:
        ready.wait(60)
        summary = track("--accelerometer", f"zmq:{endpoints[0]}", *KNOWN)
    finally:
        done.set()
        thread.join()
    assert summary["tracking"][0]["measured_rms_deg"] == pytest.approx(3.664, rel=0.2)


def test_track_says_when_the_readings_were_of_no_use(track, cli, tmp_path):
    time_s, values = readings()
    write_log(tmp_path / "late.csv", time_s + 1000, values)
    warnings = track("--accelerometer", "late.csv", "--direction", "1,0,0", "--duration", 5)[
        "warnings"
    ]
    assert any("No accelerometer reading" in warning for warning in warnings)
    assert any("No --sensitivity" in warning for warning in warnings)
    for options, cause in [
        (("--accelerometer", "late.csv"), "need --direction"),
        (("--accelerometer", "late.csv", "--direction", "1,0"), "three numbers"),
        (("--accelerometer", "sim"), "[motion] table"),
        (("--jerk", "1"), "need --accelerometer"),
    ]:
        outcome = cli("track", "sim:ocxo", *options)
        assert (outcome.status, cause in outcome.stderr) == (2, True), outcome.stderr


@pytest.mark.slow
def test_the_moving_array_example_learns_to_hold_the_papers_null(cli):
    array = cli("array", EXAMPLES / "array-moving.toml", "--duration", 14, "--json").json["array"]
    assert array["beam_db"] == pytest.approx(array["ideal_beam_db"], abs=0.05)
    assert array["null_db"] < -23.89  # the paper's, just before an update


@pytest.mark.slow
@pytest.mark.parametrize(
    ("option", "rms_deg", "beam_db", "null_db"),
    [
        ("--moving", 28.19, 9.066, -6.67),
        ("--accelerometer-rate=100 --bias-walk=0", 3.664, 9.984, -23.89),
    ],
)
def test_plan_gives_the_reference_values(cli, option, rms_deg, beam_db, null_db):
    clocks = ("--q1", 1e-22, "--q2", 1e-23, "--r-rad2", 4e-24 * (math.tau * 900e6) ** 2)
    result = cli(
        "plan", *clocks, "--carrier", "900MHz", "--update-period", 0.5, *option.split(), "--json"
    ).json
    (row,) = result["plan"]
    assert row["rms_deg"] == pytest.approx(rms_deg, rel=5e-4)
    assert (row["beam_db"], row["null_db"]) == pytest.approx((beam_db, null_db), abs=0.006)
    assert "moves" in result["assumptions"][-1]
