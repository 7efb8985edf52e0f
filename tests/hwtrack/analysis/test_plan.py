import math
from dataclasses import replace

import numpy as np
import pytest

from calibration.arrays import wrap_rad
from calibration.clock import ClockModel
from hwtrack import ArrayTracker
from hwtrack.sources.profiles import save_profile
from tests.support.arrays import CARRIER_HZ, OCXO, PERIOD_S, R_RAD2, TrueArray, profile_of

PAPER = ("--q1", 2.31e-21, "--q2", 6.8e-23, "--carrier", "900MHz", "--r-rad2", R_RAD2)
TABLE_1_MAX = ClockModel(3.02e-21, 6.31e-18)


@pytest.fixture
def plan(cli, monkeypatch):
    """The JSON of a plan, without the time that its plot takes."""
    monkeypatch.setattr("hwtrack.report.plan_figure.write_plan", lambda plan, folder: folder)
    return lambda *arguments: cli("plan", *arguments, "--json").json


@pytest.fixture
def saved(tmp_path):
    def save(profile, name="profile.json"):
        save_profile(profile, tmp_path / name)
        return tmp_path / name

    return save


def figures(row):
    return [row["rms_deg"], row["ideal_beam_db"] - row["beam_db"], row["null_db"]]


@pytest.mark.parametrize(
    ("carrier_hz", "period", "expected"),
    [(15e6, "2s", [42.804, 2.111, -3.69]), (900e6, "50ms", [13.180, 0.206, -12.88])],
)
def test_a_links_profile_gives_the_reference_values(plan, saved, carrier_hz, period, expected):
    path = saved(profile_of(TABLE_1_MAX.scaled(2), r_rad2=3.3e-8, carrier_hz=15e6))
    result = plan(path, "--carrier", carrier_hz, "--update-period", period)
    assert figures(result["plan"][0]) == pytest.approx(expected, rel=2e-3)
    assert "--halve" in result["assumptions"][0]


def test_halving_moves_half_the_error_to_the_receiver_where_it_cancels(plan, saved):
    path = saved(profile_of(TABLE_1_MAX.scaled(2), r_rad2=3.3e-8))
    (row,) = plan("--profile", path, "--halve", "--update-period", "50ms")["plan"]
    assert row["rms_deg"] == pytest.approx(13.180, rel=1e-3)
    assert 10 ** (row["null_db"] / 10) == pytest.approx(
        1 - math.exp(-(math.radians(13.180) ** 2) / 2), rel=1e-3
    )


def test_the_papers_array(plan):
    (row,) = plan(*PAPER, "--receivers", 5, "--update-period", 0.25)["plan"]
    assert math.radians(row["rms_deg"]) ** 2 == pytest.approx(0.0462364, rel=1e-5)
    assert 10 ** (row["null_db"] / 10) == pytest.approx(-math.expm1(0.0216699 - 0.0462364), 1e-5)
    assert not row["slips_likely"]


@pytest.mark.slow
def test_forecasts_with_latency_and_unequal_clocks_match_a_tracked_array(plan, saved):
    clocks = [OCXO.scaled(size) for size in (0.3, 1, 2, 4)]
    paths = [saved(profile_of(clock, 1), f"{i}.json") for i, clock in enumerate(clocks)]
    options = ("--receiver", paths[1], "--receivers", 2, "--update-period", PERIOD_S)
    (row,) = plan(*paths, *options, "--latency", PERIOD_S)["plan"]

    rng = np.random.default_rng(0)
    tracker, truth = (
        ArrayTracker(clocks, [OCXO] * 2, R_RAD2, CARRIER_HZ),
        TrueArray(rng, clocks, [OCXO] * 2),
    )
    predictions, beams, nulls = {}, [], []
    for step in range(2000):
        tracker.update(step * PERIOD_S, wrap_rad(truth.observe(step * PERIOD_S)))
        predictions[step + 2] = tracker.predict((step + 2) * PERIOD_S)
        if step > 100:
            # Forecasts hold for the average channel, so each instant gets another null.
            errors = np.exp(1j * (truth.phase_at(truth.time_s) - predictions[step].phase_rad))
            arriving = np.exp(1j * rng.uniform(0, math.tau, 4))
            arriving -= arriving.mean()
            beams.append(abs(errors[0].sum()) ** 2 / 4)
            nulls.append(abs(errors[1] @ arriving / np.linalg.norm(arriving)) ** 2)
    assert 10 * math.log10(np.mean(beams)) == pytest.approx(row["beam_db"], abs=0.03)
    assert 10 * math.log10(np.mean(nulls)) == pytest.approx(row["null_db"], abs=0.4)


def test_a_forecast_beyond_what_the_record_can_check_is_called_so(plan, saved):
    path = saved(replace(profile_of(OCXO), points=20_000))  # 20 s
    assert plan(path, "--update-period", 0.9)["warnings"] == []
    (warning,) = plan(path, "--update-period", 0.9, "--latency", 0.2)["warnings"]
    assert "more than 1 s ahead" in warning


def test_calibrated_profiles_change_the_forecast(plan, saved):
    errors_deg = [
        plan(saved(profile_of(OCXO, variance_factor=factor)), "--update-period", 1)["plan"][0][
            "rms_deg"
        ]
        for factor in (None, 0.25)
    ]
    assert errors_deg[1] == pytest.approx(errors_deg[0] / 2)


@pytest.mark.parametrize(
    ("option", "limit", "index"),
    [("--error", 10, 0), ("--beam-loss", 0.1, 1), ("--null-depth", 20, 2)],
)
def test_the_longest_period_just_meets_its_target(plan, option, limit, index):
    (answer,) = plan("sim:n210-900mhz", "--latency", "5ms", option, limit)["longest"]
    again = plan("n210-900mhz", "--latency", "5ms", "--update-period", answer["update_period_s"])
    assert abs(figures(again["plan"][0])[index]) == pytest.approx(limit, rel=1e-4)


def test_a_target_in_closed_form(plan):
    (answer,) = plan("--q1", 1e-22, "--carrier", "1GHz", "--error", 5)["longest"]
    expected_s = math.radians(5) ** 2 / (2 * 1e-22 * (math.tau * 1e9) ** 2)
    assert answer["update_period_s"] == pytest.approx(expected_s, rel=1e-4)


def test_targets_that_no_period_or_every_period_meets(plan):
    result = plan("n210-900mhz", "--null-depth", 30, "--latency", 1)
    assert (result["longest"][0]["update_period_s"], result["longest"][0]["met"]) == (None, False)
    assert any("no update period" in warning for warning in result["warnings"])
    (answer,) = plan("n210-900mhz", "--beam-loss", 11)["longest"]
    assert (answer["update_period_s"], answer["met"]) == (None, True)


def test_slips_are_counted_as_a_tracker_makes_them(plan):
    result = plan(*PAPER, "--transmitters", 2, "--update-period", 0.25, "--update-period", 5)
    short, long = result["plan"]
    assert (short["slips_likely"], long["slips_likely"]) == (False, True)
    assert "Cycle slips are likely" in result["warnings"][0]
    surprises = np.random.default_rng(0).normal(size=100_000)
    surprises *= math.sqrt(math.radians(long["rms_deg"]) ** 2 + R_RAD2)
    expected = np.mean(np.abs(surprises) > math.pi) * 2 * 3600 / 5
    assert long["slips_per_hour"] == pytest.approx(expected, rel=0.1)


def test_datasheet_points_give_back_their_clock(plan):
    points = [f"{tau}={math.sqrt(2.31e-21 / tau + 6.8e-23 * tau / 3)}" for tau in (0.1, 1, 100)]
    result = plan("--adev", ",".join(points[:2]), "--adev", points[2], *PAPER[4:])
    assert "q1 = 2.31e-21 s and q2 = 6.8e-23 Hz" in result["assumptions"][0]
    flat = plan("--adev", "10ms=1e-11,1s=1e-11,100s=1e-11", "--carrier", "1GHz")
    assert "fit these points poorly" in flat["warnings"][0]
    assert "One tau" in plan("--adev", "1s=1e-11", "--carrier", "1GHz")["warnings"][0]


def test_measurement_noise_follows_the_measuring_time(plan):
    def r_rad2(*options):
        return plan("n210-15mhz", "--update-period", 1, *options)["plan"][0]["r_rad2"]

    assert r_rad2() == pytest.approx(2.5e-8)
    assert r_rad2("--measuring-time", "64us") == pytest.approx(2.5e-7)
    assert r_rad2("--cn0", 40, "--measuring-time", "10ms") == pytest.approx(0.005)
    assert "longer than some" in plan("ocxo", "--update-period", "1ms")["warnings"][0]


def test_a_profile_with_no_carrier_needs_one(cli, plan, saved):
    path = saved(replace(profile_of(OCXO), carrier_hz=None))
    assert "--carrier" in cli("plan", path).stderr
    assert plan(path, "--carrier", 450e6)["plan"][0]["r_rad2"] == pytest.approx(R_RAD2 / 4)


@pytest.mark.slow
def test_the_table_and_the_plot(cli, tmp_path):
    sweep = ("--transmitters", 4, "--transmitters", 16, "--carrier", "2.4GHz", "--carrier", "15MHz")
    outcome = cli("plan", "n210-900mhz", *sweep, "--null-depth", 25)
    assert outcome.status == 0
    assert outcome.stdout.count("16 × 1  2.4 GHz") > 5
    assert outcome.stdout.split("a null 25 dB deep")[1].count("-25.0 dB") == 4
    assert (tmp_path / "hwtrack-plan" / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give the clocks in one way"),
        (("ocxo", "--q1", 1e-21), "Give the clocks in one way"),
        (("absent.json",), "no profile absent.json"),
        (("--adev", "1e-11"), "TAU=DEVIATION"),
        (("--adev", "1s=-1"), "a fraction"),
        (("ocxo", "n210-15mhz"), "different carriers"),
        (("ocxo", "ocxo", "--transmitters", 3), "2 clocks for 3 transmitters"),
        (("ocxo", "--transmitters", 1), "from 2 to"),
        (("ocxo", "--latency", -1), "--latency"),
        (("ocxo", "--tracker", "best"), "unified, local"),
        (("ocxo", "--beam-loss", 0), "beam loss"),
        (("ocxo", "--cn0", 40, "--r-rad2", 1), "not both"),
        (("--q1", 1e-21, "--carrier", 1e9, "--cn0", 40), "--measuring-time"),
    ],
)
def test_bad_requests_are_named(cli, arguments, message):
    outcome = cli("plan", *arguments)
    assert outcome.status == 2
    assert message in outcome.stderr
