import math

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from calibration.clock import ClockModel
from calibration.noise.model import (
    GaussMarkov,
    NoiseModel,
    Periodic,
    flicker_frequency,
    flicker_phase,
)
from calibration.noise.sampled import sampled, steady_variance_s2

SILENT = ClockModel(0.0, 0.0)
RICH = NoiseModel(
    ClockModel(0.3, 0.02),
    (GaussMarkov(3.0, 0.5),),
    (GaussMarkov(0.7, 0.2),),
    drift_hz=0.01,
    q3_hz3=1e-4,
    periodic=(Periodic(0.11, 0.8, 0.02),),
)


def test_discretization_matches_van_loans_exponential():
    rates, diffusion = RICH.dynamics.rates, RICH.dynamics.diffusion
    size = len(rates)
    block = expm(1.7 * np.block([[-rates, diffusion], [np.zeros_like(rates), rates.T]]))
    transition = block[size:, size:].T
    assert RICH.transition(1.7) == pytest.approx(transition, abs=1e-11)
    assert RICH.process_noise(1.7) == pytest.approx(transition @ block[:size, size:], abs=1e-11)


def test_an_interval_of_a_million_time_constants_gives_white_frequency_noise():
    noise = NoiseModel(SILENT, (GaussMarkov(1e-3, 1e-22),)).process_noise(1e3)
    assert noise[0, 0] / (2 * 1e-22 * 1e-3 * 1e3) == pytest.approx(1, rel=1e-5)
    assert noise[2, 2] / 1e-22 == pytest.approx(1)


@pytest.mark.parametrize("tau_s", [0.3, 2.0, 40.0])
def test_allan_variance_is_that_of_the_state_space(tau_s):
    transition, noise = RICH.transition(tau_s), RICH.process_noise(tau_s)
    row, eye = RICH.dynamics.observation, np.eye(len(noise))
    first, second = row @ (transition - eye) @ (transition - eye), row @ (transition - 2 * eye)
    square = first @ RICH.dynamics.covariance @ first + (first @ RICH.initial_state()) ** 2
    square += second @ noise @ second + row @ noise @ row
    assert RICH.allan_variance(tau_s) == pytest.approx(square / (2 * tau_s**2))


def test_flicker_frequency_is_flat_at_its_floor():
    model = NoiseModel(SILENT, flicker_frequency(5e-12, 1.0, 1e4))
    deviation = np.sqrt(model.allan_variance(np.geomspace(1, 1e4, 30)))
    assert deviation / 5e-12 == pytest.approx(1, rel=0.03)


def test_flicker_phase_has_a_one_over_f_spectrum():
    model = NoiseModel(SILENT, flicker_phase=flicker_phase(2.0, 1.0, 1e4))
    frequency = np.geomspace(1e-4, 0.01, 20)
    assert 2 * sampled(model, 1.0).spectrum_s2(frequency) == pytest.approx(2 / frequency, rel=0.05)


def test_a_sine_has_the_textbook_allan_deviation():
    tau_s = np.array([0.4, 2.5, 7.0])
    model = NoiseModel(SILENT, periodic=(Periodic(0.1, 3 / math.sqrt(2)),))
    expected = 2 * 3 * np.sin(math.pi * 0.1 * tau_s) ** 2 / tau_s
    assert np.sqrt(model.allan_variance(tau_s)) == pytest.approx(expected)


def test_scaling_and_adding_act_on_the_variance():
    steady = NoiseModel(RICH.clock, RICH.flicker_frequency, periodic=RICH.periodic)
    assert RICH.scaled(3).allan_variance(2.0) == pytest.approx(3 * RICH.allan_variance(2.0))
    assert (steady + steady).allan_variance(2.0) == pytest.approx(2 * steady.allan_variance(2.0))
    assert steady.name == "three-term + flicker frequency + periodic"


def test_steady_state_matches_scipy():
    step = sampled(RICH, 2.0)
    row = step.observation
    peer = solve_discrete_are(step.transition.T, row[:, None], step.noise, [[0.4]])
    assert steady_variance_s2(RICH, 0.4, 2.0) == pytest.approx(row @ peer @ row, rel=1e-8)


def test_means_of_white_frequency_noise_act_like_a_negative_r():
    # P² = q·(P + r), with r = −q/6.
    expected = (1 + math.sqrt(1 / 3)) / 2
    assert steady_variance_s2(ClockModel(1, 0), 0, 1, averaging_s=1) == pytest.approx(expected)


@pytest.mark.parametrize(
    "make", [lambda: GaussMarkov(0, 1), lambda: Periodic(1, -1), lambda: flicker_phase(1, 2, 1)]
)
def test_impossible_terms_are_refused(make):
    with pytest.raises(ValueError, match="must be"):
        make()


def test_terms_may_come_in_a_list():
    hum = Periodic(50.0, 1e-12)
    assert NoiseModel(SILENT, periodic=[hum]).transition(1.0).shape == (4, 4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((SILENT, 1e-11), r"hwtrack\.flicker_frequency"), (({},), "must be a ClockModel, not dict")],
)
def test_a_part_of_the_wrong_kind_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        NoiseModel(*arguments)
