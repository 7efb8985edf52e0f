"""The reported model, on noise that is made from its spectrum with plain numpy."""

import math

import numpy as np
import pytest

from calibration.fitting.fit import fit_noise
from calibration.noise.best import POOR_P_VALUE, fit_model
from calibration.record import PhaseRecord
from tests.support.links import power_law
from tests.support.three_terms import sigmas_from, three_term_record

POINTS, PERIOD_S = 20_000, 0.01
R_S2, Q1_S, Q2_HZ = 1e-23, 3e-21, 4e-20
TIME_S = PERIOD_S * np.arange(POINTS)


def fitted(extra_s=0.0, seed=0):
    random = np.random.default_rng(seed)
    time_error_s = three_term_record(random, POINTS, PERIOD_S, R_S2, Q1_S, Q2_HZ) + extra_s
    fit = fit_noise(time_error_s, PERIOD_S)
    return fit_model(PhaseRecord(time_error_s, "s", PERIOD_S), fit), fit


def flicker_s(floor, seed=0):
    """A spectrum h/f of fractional frequency has the Allan variance 2·ln 2·h."""
    frequency = floor / math.sqrt(2 * math.log(2)) * power_law(POINTS, -1, seed + 100)
    return PERIOD_S * np.cumsum(frequency)


def worst_sigmas(model):
    return max(abs(sigmas_from(model.q1_s, Q1_S)), abs(sigmas_from(model.q2_hz, Q2_HZ)))


def test_three_terms_are_left_as_they_are_and_the_others_bounded():
    model, fit = fitted()
    assert (model.name, model.periodic) == ("three-term", ())
    assert (model.q1_s.value, model.q2_hz.value) == (fit.q1_s.value, fit.q2_hz.value)
    assert model.flicker_floor.is_upper_bound
    assert abs(sigmas_from(model.drift_hz, 0.0)) < 3
    assert model.p_value > POOR_P_VALUE


def test_the_clock_is_recovered_from_behind_a_drift_and_a_spur():
    model, fit = fitted(2e-9 * TIME_S**2 / 2 + 3e-11 * np.sin(math.tau * 7.3 * TIME_S))
    assert model.name == "three-term + drift + periodic"
    assert worst_sigmas(model) < 3 < worst_sigmas(fit) / 5
    assert abs(sigmas_from(model.drift_hz, 2e-9)) < 3
    (line,) = model.periodic
    assert line.frequency_hz == pytest.approx(7.3, abs=0.01)
    assert abs(sigmas_from(line.rms_s, 3e-11 / math.sqrt(2))) < 3


def test_a_flicker_floor_is_measured():
    model, fit = fitted(flicker_s(4e-10))
    assert "flicker frequency" in model.name
    assert abs(sigmas_from(model.flicker_floor, 4e-10)) < 3
    assert model.flicker_floor.value == pytest.approx(4e-10, rel=0.1)
    assert worst_sigmas(model) < 3 < worst_sigmas(fit)


@pytest.mark.slow
def test_intervals_allow_for_flicker_that_is_too_weak_to_see():
    pairs = [fitted(flicker_s(6e-11, seed), seed) for seed in range(12)]
    unseen = [(model, fit) for model, fit in pairs if model.name == "three-term"]
    assert len(unseen) >= 4
    for model, fit in unseen:
        assert model.q1_s.low < fit.q1_s.low
        assert model.q2_hz.low < fit.q2_hz.low
    assert max(worst_sigmas(model) for model, _ in pairs) < 3


def test_h_coefficients_are_the_textbooks():
    """Riley's table: AVAR = 3·fh·h2/(2πτ)² + h0/(2τ) + 2·ln 2·h-1 + (2π)²·τ·h-2/6."""
    model = fitted(flicker_s(4e-10))[0]
    h, tau_s = {name: term.value for name, term in model.h.items()}, np.array([0.05, 0.5, 5])
    textbook = 3 * h["h2"] / (2 * PERIOD_S) / (math.tau * tau_s) ** 2 + h["h0"] / (2 * tau_s)
    textbook += 2 * math.log(2) * h["h-1"] + math.tau**2 * tau_s * h["h-2"] / 6
    truth = 3 * R_S2 / tau_s**2 + Q1_S / tau_s + 4e-10**2 + Q2_HZ * tau_s / 3
    assert textbook / truth == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_spectrum_that_no_terms_can_make_is_a_poor_fit_with_wider_intervals():
    echo_s = 2e-11 * np.random.default_rng(5).standard_normal(POINTS + 9)
    model, plain = fitted(echo_s[9:] + echo_s[:-9])[0], fitted()[0]
    assert model.p_value < POOR_P_VALUE
    assert model.q1_s.high - model.q1_s.low > 3 * (plain.q1_s.high - plain.q1_s.low)
