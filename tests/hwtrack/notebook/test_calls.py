"""The bench from Python: whole records, keywords, errors and reprs."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hwtrack
from hwtrack.notebook.arguments import restated

RATE_HZ, CARRIER_HZ, Q1_S = 20_000.0, 433e6, 5e-21


@pytest.fixture(scope="module")
def samples():
    rng, count = np.random.default_rng(11), 600_000
    time_error_s = np.cumsum(rng.standard_normal(count)) * np.sqrt(Q1_S / RATE_HZ)
    cycles = 1500 * np.arange(count) / RATE_HZ + CARRIER_HZ * time_error_s
    noise = 2e-3 * (rng.standard_normal(count) + 1j * rng.standard_normal(count))
    return (0.3 * np.exp(2j * np.pi * cycles) + noise).astype(np.complex64)


@pytest.fixture(scope="module")
def record(samples):
    return hwtrack.extract(samples, rate_hz=RATE_HZ, carrier_hz=CARRIER_HZ)


def codes(result):
    return [finding["code"] for finding in result.findings]


def test_a_whole_record_is_fitted_with_its_filter(record):
    whole = hwtrack.fit_noise(record)
    forgetful = hwtrack.fit_noise(record.time_error_s, record.period_s)
    assert whole.q1_s.value == pytest.approx(Q1_S, rel=0.04, abs=0)
    assert forgetful.q1_s.value < 0.9 * Q1_S
    assert whole.findings == []


def test_each_call_gives_its_commands_answer(record, cli):
    hwtrack.save_record(record, "unit.npz")
    printed = cli("stability", "unit.npz", "--statistic", "mdev", "--json").json
    assert hwtrack.deviation(record, "mdev").rows() == printed["stability"]["mdev"]
    printed = cli("spectrum", "unit.npz", "--json").json
    assert hwtrack.phase_noise(record).rows() == printed["spectrum"]
    assert hwtrack.fit_noise(record).q1_s.value == printed["fit"]["q1_s"]["value"]


@pytest.mark.parametrize("name", ["deviation", "phase_noise", "fit_noise"])
def test_a_step_is_a_finding_of_each(record, name):
    call = getattr(hwtrack, name)
    stepped = replace(record, phase=record.phase + 1.0 * (np.arange(len(record)) > 2000))
    assert "steps" in codes(call(stepped))
    assert codes(call(record)) == []
    assert len(pd.DataFrame(call(record).rows())) >= 3


def test_factors_choose_a_records_taus(record):
    taus_s = hwtrack.deviation(record, factors=[3, 70]).tau_s
    assert taus_s == pytest.approx(record.period_s * np.array([3, 70]))


@pytest.mark.parametrize("name", ["deviation", "phase_noise", "fit_noise"])
def test_a_period_goes_with_bare_points_only(record, name):
    with pytest.raises(ValueError, match="carries its own period_s"):
        getattr(hwtrack, name)(record, 0.5)
    with pytest.raises(ValueError, match="need period_s"):
        getattr(hwtrack, name)(record.phase)


def test_samples_in_memory_are_sent_to_extract(samples):
    with pytest.raises(ValueError, match=r"hwtrack\.extract"):
        hwtrack.load_record(samples)


def test_an_error_names_the_argument_that_then_works(samples, tmp_path, cli):
    samples[:60_000].tofile(path := tmp_path / "unit.cf32")
    with pytest.raises(ValueError, match="`rate_hz`") as raised:
        hwtrack.load_record(path)
    assert "--" not in str(raised.value)
    assert "--rate" in cli("extract", path).stderr
    loaded = hwtrack.load_record(str(path), rate_hz=RATE_HZ)
    assert loaded.tone_offset_hz == pytest.approx(1500, abs=1)
    with pytest.raises(ValueError, match="no setting `rate`"):
        hwtrack.load_record(path, rate=RATE_HZ)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Give --carrier 10MHz.", "Give `carrier_hz=10000000`."),
        ("Use --period 50ms or longer.", "Use `period_s=0.05` or longer."),
        ("Try --channel 0-1, or --stop.", 'Try `channel="0-1"`, or `duration_s`.'),
        ("Choose another -o.", "Choose another `output`."),
        ("No file a--b/--rate.csv; -5 dB.", "No file a--b/--rate.csv; -5 dB."),
    ],
)
def test_flags_are_restated(message, expected):
    names = ["carrier_hz", "period_s", "channel", "duration_s", "output"]
    assert restated(message, names) == expected


def test_public_functions_keep_their_signatures_and_pickle():
    assert pickle.loads(pickle.dumps(hwtrack.load_record)) is hwtrack.load_record
    assert "spec" in inspect.signature(hwtrack.load_record).parameters


@pytest.mark.slow
def test_a_plan_from_python_is_the_commands(cli):
    plan = hwtrack.plan("n210-900mhz", transmitters=[4, 8], null_depth_db=17)
    flags = "--transmitters", 4, "--transmitters", 8, "--null-depth", 17
    assert plan.rows() == cli("plan", "n210-900mhz", *flags, "--json").json["plan"]


def test_a_plan_takes_a_clock_and_agrees_with_the_closed_form():
    clock = hwtrack.ClockModel(3e-22, 0.0)
    (row,) = hwtrack.plan(clock, carrier_hz=1e9, update_period_s=0.1, tracker="individual").rows()
    assert np.radians(row["rms_deg"]) == pytest.approx(2e9 * np.pi * np.sqrt(6e-22 * 0.1), rel=1e-3)
    with pytest.raises(ValueError, match="`carrier_hz=900000000`"):
        hwtrack.plan(clock)
    with pytest.raises(ValueError, match="carrier_hz cannot be as large"):
        hwtrack.plan(clock, carrier_hz=1e300)


def test_an_absurd_flag_is_a_usage_error(cli):
    outcome = cli("plan", "n210-900mhz", "--carrier", "1e300")
    assert outcome.status == 2
    assert "Internal" not in outcome.stderr


@pytest.mark.slow
def test_tracking_hands_on_each_message(record, tmp_path):
    hwtrack.save_record(record, path := tmp_path / "unit.npz")
    messages = []
    result = hwtrack.track_source(path, update_periods_s=[0.02], on_message=messages.append)
    errors = [m["error_rad"] for m in messages if m["type"] == "observation" and m["error_rad"]]
    expected_rad = 2 * np.pi * CARRIER_HZ * np.sqrt(Q1_S * 0.02)
    assert np.std(errors) == pytest.approx(expected_rad, rel=0.1)
    assert messages[-1] == result.to_json()
    assert result.rows()[0]["update_period_s"] == pytest.approx(0.02, abs=record.period_s / 2)


def test_an_estimate_formats_with_its_interval():
    assert f"{hwtrack.Estimate(2.04, 1.5, 2.5):.1f}" == "2.0 (1.5 to 2.5)"
    assert f"{hwtrack.Estimate(0.1, 0.0, 2.5):.1f}" == "< 2.5"


def test_a_column_may_be_a_number(tmp_path):
    table = np.random.default_rng(2).standard_normal((200, 3)) * 1e-9
    np.savetxt(path := tmp_path / "three.txt", table)
    record = hwtrack.load_record(path, column=2, kind="time", rate_hz=1)
    assert record.time_error_s == pytest.approx(table[:, 1], abs=1e-20)


@pytest.mark.parametrize(
    "setting",
    [{"duration_s": -1}, {"rate_hz": "1k"}, {"carrier_hz": 1e300}, {"start_s": float("nan")}],
)
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        hwtrack.load_record("sim:ocxo", **setting)


def time_log(seed=0, count=1000):
    walk_s = 1e-11 * np.random.default_rng(seed).standard_normal(count).cumsum()
    return hwtrack.PhaseRecord(walk_s, "s", 1.0, 10e6)


def test_a_result_folder_is_a_source_everywhere_and_is_not_overwritten(cli):
    hwtrack.save_record(time_log(), "unit/phase.npz")
    assert len(hwtrack.load_record("unit")) == 1000
    assert cli("export", "unit", "--json").json["export"]["rows"] == 1000
    assert cli("extract", "unit", "--duration", "10", "-o", "unit/phase.npz").status == 2
    assert len(hwtrack.load_record("unit")) == 1000


def test_a_record_takes_options_as_its_file_does(tmp_path):
    hwtrack.save_record(record := time_log(), tmp_path / "unit.npz")
    options = hwtrack.SourceOptions(start_s=100, duration_s=400, period_s=2)
    for measure in (hwtrack.measure_stability, hwtrack.measure_spectrum):
        held, read = (measure(source, options) for source in (record, tmp_path / "unit.npz"))
        assert len(held.prepared.record) == 200
        assert held.rows() == read.rows()


def test_track_states_the_offset_of_a_time_log_that_other_commands_do(tmp_path):
    hwtrack.save_record(record := time_log(), tmp_path / "unit.npz")
    end_to_end_hz = 10e6 * (record.phase[-1] - record.phase[0]) / 999
    signal = hwtrack.track_source(tmp_path / "unit.npz", update_periods_s=10).summary.signal
    assert signal["offset_hz"] == pytest.approx(end_to_end_hz, rel=1e-6, abs=0)


def test_times_may_be_text_an_array_or_one_number():
    pairs = [time_log(seed, 200) for seed in range(3)]
    hat = hwtrack.three_cornered_hat(*pairs, "MDEV", taus="1,10s")
    assert (hat.statistic, hat.deviations[0].tau_s.tolist()) == ("mdev", [1, 10])
    assert [row["tau_s"] for row in hwtrack.measure_stability(pairs[0], taus=10).rows()] == [10]
    checked = hwtrack.check_tracking(pairs[0], np.array([1.0, 2.0]))
    assert [row.update_period_s for row in checked.rows] == [1, 2]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda log: hwtrack.three_cornered_hat(log, log, log, "MTIE"), "not a variance"),
        (lambda log: hwtrack.three_cornered_hat(log, log, log, taus=[-1]), "must be positive"),
        (lambda log: hwtrack.three_cornered_hat(log, log, log, sources=["x"]), "each of the 3"),
        (lambda log: hwtrack.deviation(log, factors=[0, 2]), "factors must be"),
        (lambda log: hwtrack.at_period(log, float("nan")), "period_s must be"),
        (lambda log: hwtrack.characterize("unit.npz"), "load_record"),
        (lambda log: hwtrack.acquire("sim:ocxo", "run", speed=-1), "speed must be"),
        (lambda log: hwtrack.plan("ocxo", transmitters=2.5), "whole number"),
        (lambda log: hwtrack.inspect_units("unit.npz", "out"), "list of sources"),
    ],
)
def test_an_odd_argument_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(time_log())


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_batch_goes_on_past_a_unit_that_fails(tmp_path):
    hwtrack.save_record(time_log(), tmp_path / "a.npz")
    batch = hwtrack.inspect_units(
        [tmp_path / "a.npz", tmp_path / "b.npz"], tmp_path / "o", workers=1
    )
    assert [row["verdict"] for row in batch.rows()] == [None, "error"]
    assert codes(batch)[0] == "failed"
    assert (tmp_path / "o/units.csv").exists()
