"""The fault benchmark's judge must be able to say no."""

import math
from dataclasses import replace

import pytest

import hwtrack
from benchmarks.faults.mixtures import draw_mixture
from benchmarks.faults.plain import PlainLink
from benchmarks.faults.trial import Trial, run_trial, true_null_db
from hwtrack.analysis.misfit import THREE_TERMS_MISFIT


@pytest.mark.slow
def test_a_clean_capture_scores_its_promise_and_twice_the_period_does_not(tmp_path):
    mixture = draw_mixture(3)
    assert mixture.plain
    assert not mixture.faults
    trial = run_trial(mixture, tmp_path)
    assert trial.right
    assert trial.null_holds

    scenario = mixture.scenario
    options = hwtrack.SourceOptions(rate_hz=scenario.rate_hz, carrier_hz=scenario.carrier_hz)
    record = hwtrack.load_record(tmp_path / "capture.cf32", options)
    truth_rad = PlainLink(scenario, mixture.seed).phase_rad(record.time_s)
    profile = hwtrack.load_profile(tmp_path)
    slow_db = true_null_db(record, truth_rad, profile, 2 * trial.period_s, [(0, math.inf)])
    # Random-walk frequency noise rules here, and its error grows as the period cubed.
    assert slow_db == pytest.approx(trial.null_db - 9, abs=1)
    assert not replace(trial, null_db=slow_db).null_holds


@pytest.mark.parametrize(
    ("code", "message", "excused"),
    [
        ("model-mismatch", "", True),
        ("model-mismatch", THREE_TERMS_MISFIT, False),
        ("steps", "", False),
        ("cycles", "", False),
    ],
)
def test_only_findings_on_the_model_excuse_a_wrong_one(code, message, excused):
    trial = Trial(draw_mixture(0), [{"code": code, "message": message}], sigmas=(0.5, -3.2))
    assert (trial.right, trial.right_or_doubted) == (False, excused)
