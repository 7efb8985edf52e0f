"""Separating many oscillators, from records and from an array's own soundings."""

import tomllib
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import hwtrack
from calibration.noise.separate import separate_models
from calibration.record import PhaseRecord
from tests.support.loop import EXAMPLES, small_config, small_table
from tests.support.n210 import require_pyuhd
from tests.support.three_terms import sigmas_from, three_term_record

pytestmark = pytest.mark.slow
POINTS = 8000
Q1 = {"a": 1.0, "b": 3.0, "c": 0.7, "d": 2.0}


def clocks(rng):
    return {name: 1e-11 * np.cumsum(rng.normal(0, q1**0.5, POINTS)) for name, q1 in Q1.items()}


def record(phase_s):
    return PhaseRecord(phase_s, "s", 1.0)


def flicker_phase_s(rng, floor):
    """Its one-sided spectrum of frequency is floor² / (2 ln 2 · f)."""
    level = floor**2 / (2 * np.log(2)) / np.fft.rfftfreq(4 * POINTS)[1:]
    white = np.fft.rfft(rng.normal(size=4 * POINTS))
    return np.cumsum(np.fft.irfft(white * np.append(0, np.sqrt(level / 2)))[:POINTS])


def test_a_chain_of_simultaneous_records_of_any_sign_separates():
    x = clocks(np.random.default_rng(1))
    chain = {("a", "b"): x["a"] - x["b"], ("b", "c"): x["c"] - x["b"], ("c", "d"): x["c"] - x["d"]}
    hat = hwtrack.separate_oscillators({pair: record(each) for pair, each in chain.items()})
    assert hat.simultaneous
    assert not any(profile.tracking for profile in hat.profiles)
    for found in ([each.fit for each in hat.profiles], hat.models):
        assert [each.q1_s.value * 1e22 for each in found] == pytest.approx([*Q1.values()], rel=0.15)


def test_separate_records_need_an_odd_loop():
    rng = np.random.default_rng(2)
    records = {(i, j): record(clocks(rng)[i] - clocks(rng)[j]) for i, j in ("ab", "bc", "cd")}
    with pytest.raises(ValueError, match="odd length"):
        hwtrack.separate_oscillators(records)
    with pytest.raises(ValueError, match="links c, d to a"):
        hwtrack.separate_oscillators({pair: records[pair] for pair in [*records][::2]})
    records["c", "a"] = record((clocks(rng)["c"] - clocks(rng)["a"])[:6000])
    hat = hwtrack.separate_oscillators(records)
    assert not hat.simultaneous
    assert [row["q1_s"] * 1e22 for row in hat.rows()] == pytest.approx([*Q1.values()], rel=0.25)


def test_flicker_and_a_line_go_to_the_oscillators_that_have_them():
    x = clocks(rng := np.random.default_rng(3))
    x["b"] += flicker_phase_s(rng, 2e-11)
    x["c"] += 2e-11 * np.sqrt(2) * np.sin(2 * np.pi * 0.083 * np.arange(POINTS))
    hat = hwtrack.separate_oscillators({("a", n): record(x["a"] - x[n]) for n in "bcd"})
    a, b, c, d = hat.models
    assert b.flicker_floor.value == pytest.approx(2e-11, rel=0.15)
    assert c.periodic[0].frequency_hz == pytest.approx(0.083, rel=0.01)
    assert c.periodic[0].rms_s.value == pytest.approx(2e-11, rel=0.2)
    assert a.name == d.name == "three-term"
    assert hat.profiles[1].best_model.noise == b.noise
    assert "model-mismatch" not in [finding["code"] for finding in hat.findings]


def test_an_array_measures_its_clocks_and_plans_with_them(cli):
    table = small_table(lead_s=0.01, update_period_s=0.05, transmitters_ppm=(20, -3))
    del table["clock"]
    truth = {"tx1": 1e-21, "tx2": 4e-21, "rx1": 2e-21, "rx2": 6e-21}
    for node in table["transmitters"] + table["receivers"]:
        node["simulated"]["q1_s"] = truth[node["name"]]
    Path("rack.toml").write_text(tomli_w.dumps(table))
    assert "--calibrate" in cli("array", "rack.toml").stderr
    done = hwtrack.run_experiment(
        "rack.toml", calibrate=True, calibration_s=25, duration_s=10, output="run"
    )
    for profile, q1_s in zip(done.calibration.hat.profiles, truth.values(), strict=True):
        assert abs(sigmas_from(profile.fit.q1_s, q1_s)) < 2.5
        assert profile.fit.q1_s.high < 1.4 * profile.fit.q1_s.value
    assert "cycles" not in [finding["code"] for finding in done.findings]
    plan = hwtrack.plan_array(done.files["config"])
    assert done.result.null_db == pytest.approx(plan.forecast_null_db, abs=1.2)
    assert not plan.findings
    assert "Null" in cli("plan", done.files["config"]).stdout


def test_clocks_too_poor_for_the_soundings_are_reported(tmp_path):
    config = small_config(transmitters_ppm=(1, 2), clock={"q1_s": 6e-20, "q2_hz": 0.0})
    found = hwtrack.calibrate_array(config, tmp_path, duration_s=17)
    assert "cycles" in [finding["code"] for finding in found.findings]
    assert found.config.nodes[0].simulated.q1_s == 6e-20


def test_what_cannot_be_calibrated_or_planned_is_said(tmp_path):
    with pytest.raises(ValueError, match="third radio"):
        hwtrack.calibrate_array(small_config(transmitters_ppm=(0,), receivers_ppm=(0,)), tmp_path)
    with pytest.raises(ValueError, match="128 soundings"):
        hwtrack.calibrate_array(small_config(), tmp_path, duration_s=2)
    assert hwtrack.plan_array(EXAMPLES / "array-n210.toml").findings[0]["code"] == "guessed"
    plan = hwtrack.plan_array(small_config(stale_error_deg=0.01))
    assert (plan.forecast_null_db, plan.findings[0]["code"]) == (None, "no-beam")


@pytest.mark.uhd
def test_one_call_takes_software_n210s_of_unknown_clocks_to_a_null(tmp_path):
    require_pyuhd()
    table = tomllib.loads((EXAMPLES / "array-n210.toml").read_text())
    table |= {"lead_s": 0.7, "update_period_s": 0.1, "timeout_s": 2}
    del table["transmitters"][2]
    for node in table["transmitters"] + table["receivers"]:
        node["simulated"] |= node.pop("clock")
    (tmp_path / "rack.toml").write_text(tomli_w.dumps(table))
    done = hwtrack.run_experiment(
        tmp_path / "rack.toml",
        output=tmp_path / "run",
        calibrate=True,
        calibration_s=25,
        duration_s=12,
        emulate=True,
    )
    assert len(done.calibration.rows()) == 4
    assert done.result.null_db < -10
    assert Path(done.files["report"]).stat().st_size > 10_000


def test_the_hat_command_takes_named_pairs(cli):
    x = clocks(np.random.default_rng(4))
    for name in "bcd":
        hwtrack.save_record(record(x["a"] - x[name]), f"{name}.npz")
    assert "two names" in cli("hat", "b.npz", "c.npz", "--pairs", "a:b").stderr
    assert cli("hat", "b.npz", "c.npz", "d.npz", "--pairs", "a:b,a:c,a:d", "-o", ".").status == 0
    assert hwtrack.load_profile("d.json").clock.q1_s * 1e22 == pytest.approx(Q1["d"], rel=0.15)


def test_clean_clocks_get_no_further_terms_and_honest_intervals():
    rng, ends, errors = np.random.default_rng(7), [*combinations(range(5), 2)], []
    for _ in range(16):
        x = [three_term_record(rng, 1200, 1, 0, 1e-22, 3e-24) for _ in range(5)]
        pairs = [record(x[i] - x[j] + 3e-12 * rng.normal(size=1200)) for i, j in ends]
        models = separate_models(pairs, ends, together=True)
        assert {model.name for model in models} == {"three-term"}
        errors += [sigmas_from(model.q2_hz, 3e-24) for model in models]
    assert np.mean(np.array(errors) < 1) == pytest.approx(0.68, abs=0.12)
