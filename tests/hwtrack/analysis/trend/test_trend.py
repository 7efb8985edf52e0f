"""`trend` on clocks that numpy made, whose ageing, warm-up and temperature are known."""

import numpy as np
import pytest

from benchmarks.trend_signals import DAY_S, integrated_s, noise_s, room_celsius, through_mass
from calibration.record import PhaseRecord
from calibration.trend.fit import find_warm_up
from hwtrack.analysis.trend.measuring import trend

pytestmark = pytest.mark.slow
PERIOD_S = 10.0
TIME_S = PERIOD_S * np.arange(6000)
AGEING = -2e-10 * TIME_S / DAY_S


def clock(frequency, noise="all four", seed=0, period_s=PERIOD_S):
    random = np.random.default_rng(seed)
    phase = integrated_s(frequency, period_s) + noise_s(random, noise, len(frequency), period_s)
    return PhaseRecord(phase, "s", period_s)


def codes(result):
    return {finding["code"] for finding in result.findings}


def holds(estimate, truth, share):
    reach = 3 * (estimate.high - estimate.low) / 2
    return abs(estimate.value - truth) < reach and estimate.value / truth == pytest.approx(1, share)


def test_a_steady_clock_raises_no_alarm_and_its_holdover_is_as_measured():
    result = trend(clock(4e-6 + AGEING))
    assert (result.warm_up_s, result.ageing) == (0, "linear")
    assert codes(result) == {"beyond-record"}
    assert holds(result.ageing_per_day, -2e-10, 0.03)
    minute, ten, *_, day = result.rows()
    for row in (minute, ten):
        assert row["measured_s"] / row["expected_s"] == pytest.approx(1, abs=0.15)
        assert row["holds"]
    assert (day["horizon_s"], day["measured_s"]) == (DAY_S, None)
    assert day["expected_s"] / (2e-10 * DAY_S / 2) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "warming",
    [
        -2e-7 * np.exp(-TIME_S / 150),
        1e-7 * np.exp(-TIME_S / 90) + 2e-9 * np.exp(-TIME_S / 900),
        5e-8 * np.exp(-TIME_S / 300) * np.cos(TIME_S / 130),
        3e-7 * np.clip(1 - TIME_S / 700, 0, None) + 1e-9 * np.exp(-TIME_S / 500),
    ],
    ids=["exponential", "two stages", "overshoot", "ramp"],
)
def test_any_warm_up_is_told_from_ageing(warming):
    result = trend(clock(AGEING + warming))
    assert result.settled
    assert np.abs(warming[result.warm_up_s < TIME_S]).max() < 1e-11
    assert result.warm_up_s < 2 * TIME_S[np.abs(warming) > 3e-13][-1]
    assert holds(result.ageing_per_day, -2e-10, 0.05)


def test_a_warm_up_that_outlasts_the_record_is_said_to():
    result = trend(clock(AGEING + 1e-8 * np.exp(-TIME_S / 15_000)))
    assert not result.settled
    assert "warm-up" in codes(result)


@pytest.mark.parametrize("cycle_s", [900, 7000, 30_000, DAY_S])
def test_a_room_s_cycle_is_no_warm_up(cycle_s):
    for turn in (0.7, 2.0):
        assert not find_warm_up(clock(1e-10 * np.cos(2 * np.pi * TIME_S / cycle_s + turn)))


def test_an_unmeasured_temperature_widens_the_ageing_and_is_told():
    result = trend(clock(AGEING + 1e-10 * np.sin(2 * np.pi * TIME_S / 50_000 + 1)))
    ageing = result.ageing_per_day
    assert abs(ageing.value + 2e-10) < 2 * (ageing.high - ageing.value)
    assert any("slow changes" in warning for warning in result.warnings)


def test_logarithmic_ageing_is_given_at_the_end():
    time_s = 300.0 * np.arange(8000)
    result = trend(clock(4e-9 * np.log1p(time_s / (3 * DAY_S)), period_s=300.0))
    assert (result.ageing, result.warm_up_s) == ("logarithmic", 0)
    assert holds(result.ageing_per_day, 4e-9 / (3 + time_s[-1] / DAY_S), 0.03)
    assert result.ageing_age_s / DAY_S == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(("kind", "lag_s"), [("thermal", 400), ("delay", 250), ("delay", -120)])
def test_a_temperature_coefficient_and_its_lag(kind, lag_s):
    longer_s = PERIOD_S * np.arange(-6000, 7000)
    celsius = room_celsius(longer_s, np.random.default_rng(5))
    felt = np.interp(longer_s - lag_s, longer_s, celsius)
    felt = through_mass(celsius, lag_s, PERIOD_S) if kind == "thermal" else felt
    record = clock(AGEING + 7e-11 * felt[6000:12000])
    result = trend(record, np.round(celsius[6000:12000:3], 2), TIME_S[::3])
    assert (result.temperature_lag_kind, result.warm_up_s) == (kind, 0)
    assert result.temperature_per_k.value / 7e-11 == pytest.approx(1, abs=0.02)
    assert result.temperature_lag_s.value == pytest.approx(lag_s, abs=12)
    assert result.ageing_per_day.value / -2e-10 == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("sensor", "share", "told"),
    [
        (lambda k: k + 0.2 * np.random.default_rng(1).standard_normal(len(k)), 0.04, ""),
        (lambda k: np.where(np.arange(len(k)) % 1700 == 99, 85, k), 0.02, "4 wild readings"),
        (lambda k: np.round(4 * k) / 4, 0.1, "takes only"),
    ],
    ids=["noisy", "wild", "coarse"],
)
def test_a_poor_thermometer_does_not_shrink_the_coefficient(sensor, share, told):
    celsius = room_celsius(TIME_S, np.random.default_rng(9))
    result = trend(clock(AGEING + 6e-10 * celsius, "random walk"), sensor(celsius))
    assert result.temperature_per_k.value / 6e-10 == pytest.approx(1, abs=share)
    said = [each["message"] for each in result.findings if each["code"] == "temperature"]
    assert [told in message for message in said] == [True] * bool(told)


def test_a_steady_rise_of_temperature_cannot_be_told_from_ageing():
    result = trend(clock(AGEING), 20 + TIME_S / 30_000)
    assert any("hardly be told apart" in warning for warning in result.warnings)


def test_a_temperature_of_no_effect_gives_no_lag_and_its_holes_are_told():
    celsius = room_celsius(TIME_S, np.random.default_rng(6))
    celsius[:300] = celsius[2000:2600] = np.nan
    result = trend(clock(AGEING), celsius)
    per_k = result.temperature_per_k
    assert result.temperature_lag_s is None
    assert abs(per_k.value) < 3 * (per_k.high - per_k.value) < 2e-12
    assert "temperature" in codes(result)


def test_a_clock_that_worsens_shows_when_and_fails_its_holdover():
    loudness = np.where(TIME_S < 40_000, 1e-12, 6e-12)
    frequency = loudness * np.random.default_rng(7).standard_normal(len(TIME_S))
    result = trend(PhaseRecord(PERIOD_S * frequency.cumsum(), "s", PERIOD_S))
    first, *_, last = (row for row in result.dynamic if row["tau_s"] == PERIOD_S)
    assert [first["value"] / 1e-12, last["value"] / 6e-12] == pytest.approx([1, 1], abs=0.12)
    assert result.holdover[0].holds is False
    assert "model-mismatch" in codes(result)


@pytest.mark.parametrize(
    ("points", "temperature", "cause"),
    [
        (12, (), "too short"),
        (6000, (np.full(6000, 21.5),), "never changes"),
        (6000, (np.arange(50.0),), "50 temperatures for 6000 times"),
        (6000, (np.arange(50.0), 3 * DAY_S + np.arange(50.0)), "same day"),
    ],
)
def test_what_cannot_give_a_trend_is_refused(points, temperature, cause):
    with pytest.raises(ValueError, match=cause):
        trend(clock(AGEING[:points]), *temperature)


def write_log(path, headings, stamps, *columns):
    rows = (",".join(map(str, row)) for row in zip(stamps, *columns, strict=True))
    path.write_text("\n".join([headings, *rows]) + "\n")


def test_another_log_is_joined_by_utc_and_fahrenheit_is_converted(cli, tmp_path):
    wide_s = np.arange(-5000, 70_000, 60.0)
    celsius = room_celsius(wide_s, np.random.default_rng(8))
    record = clock(AGEING - 5e-11 * np.interp(TIME_S, wide_s, celsius))
    noon = np.datetime64("2026-03-01T12:00:00")
    write_log(tmp_path / "x.csv", "UTC,Time error (s)", noon + TIME_S.astype(int), record.phase)
    room = noon + wide_s.astype(int), 0 * celsius + 40, 1.8 * celsius + 32
    write_log(tmp_path / "room.csv", "Date,Humidity (%),Temperature (°F)", *room)
    out = cli("trend", "x.csv", "--temperature", "room.csv", "--json").json
    assert out["trend"]["temperature_per_k"]["value"] / -5e-11 == pytest.approx(1, abs=0.02)
    assert out["trend"]["temperature_lag_s"]["value"] == pytest.approx(0, abs=15)
    assert {finding["code"] for finding in out["findings"]} == {"beyond-record"}
    assert all((tmp_path / path).stat().st_size for path in out["files"].values())
    refused = cli("trend", "x.csv", "--temperature", "rooom.csv")
    assert refused.status == 2
    assert "no file, and no column" in refused.stderr


@pytest.mark.parametrize("command", [("characterize",), ("stability", "--remove-drift")])
def test_a_warm_up_is_noticed_and_the_named_start_avoids_it(cli, command):
    np.savetxt("x.txt", clock(AGEING + 4e-8 * np.exp(-TIME_S / 700)).phase)

    def warm_ups(*more):
        out = cli(*command, "x.txt", "--kind", "time", "--rate", 0.1, "--json", *more).json
        return [each["message"] for each in out["findings"] if each["code"] == "warm-up"]

    (message,) = warm_ups()
    start_s = float(message.split("--start ")[1].split()[0])
    assert 5000 < start_s < 12_000
    assert warm_ups("--start", start_s) == []
