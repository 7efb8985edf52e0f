"""Simulated clocks against allantools and closed forms, and the kernels against numpy."""

import allantools
import numpy as np
import pytest
from scipy import stats

from calibration.interpolation import interpolate
from sim_backend.numerics.kernels import ComplexNormals, add_on_carrier, between_knots, walk_states
from sim_backend.oscillator import Oscillator, OscillatorSettings, Swing

KNOTS = 400_000
TAUS_S = np.array([1.0, 4.0, 32.0, 256.0])


def run(seed=0, step_s=1.0, **settings):
    oscillator = Oscillator(OscillatorSettings(**settings), np.random.SeedSequence(seed), step_s)
    return oscillator.knots(0, KNOTS)


def allan_deviation(time_error_s):
    return allantools.oadev(time_error_s, rate=1.0, data_type="phase", taus=TAUS_S)[1]


def assert_close_within_its_scatter(measured, expected, bias=0.0):
    assert np.all(abs(measured / expected - 1) < bias + 3 * np.sqrt(TAUS_S / KNOTS))


@pytest.mark.parametrize(("q1_s", "q2_hz"), [(1e-21, 0), (0, 1e-24), (1e-21, 1e-23)])
def test_two_state_noise_is_exact_even_at_one_step(q1_s, q2_hz):
    measured = allan_deviation(run(q1_s=q1_s, q2_hz=q2_hz))
    assert_close_within_its_scatter(measured, np.sqrt(q1_s / TAUS_S + q2_hz * TAUS_S / 3))


def test_flicker_frequency_noise_is_a_floor_beside_white_noise():
    measured = allan_deviation(run(q1_s=1e-22, flicker_floor=1e-11, flicker_span_s=(1.0, 1e3)))
    assert_close_within_its_scatter(measured, np.sqrt(1e-22 / TAUS_S + 1e-22), bias=0.03)


def test_flicker_phase_noise_has_its_spectrum():
    time_error_s = run(flicker_phase_s2=1e-24, flicker_span_s=(0.1, 1e4))
    frequency_hz = np.fft.rfftfreq(KNOTS)
    window = np.hanning(KNOTS)
    density = 2 * abs(np.fft.rfft(time_error_s * window)) ** 2 / (window**2).sum()
    band = (frequency_hz > 1e-3) & (frequency_hz < 1e-2)
    assert (density * frequency_hz)[band].mean() == pytest.approx(1e-24, rel=0.15, abs=0)


def test_offset_drift_and_periodic_terms_are_their_closed_forms():
    time_s = np.arange(KNOTS) * 1e-3
    drifting = run(step_s=1e-3, offset_ppm=2, drift_hz=1e-9)
    np.testing.assert_allclose(drifting, 2e-6 * time_s + 0.5e-9 * time_s**2, rtol=1e-9)
    swinging = run(step_s=1e-3, periodic=(Swing(frequency_hz=50.0, rms_s=1e-12),))
    line_s = np.sqrt(2) * abs(np.mean(swinging * np.exp(-2j * np.pi * 50 * time_s)))
    assert [line_s, swinging.std()] == pytest.approx([1e-12, 1e-12], rel=1e-6, abs=0)


def test_noise_is_gaussian_white_and_circular():
    noise = ComplexNormals(np.random.default_rng(1)).draw(500_000, rms=3.0).astype(complex) / 3
    assert stats.kstest(noise.view(float), "norm").pvalue > 0.01
    assert np.sum(abs(noise.view(float)) > 4) == pytest.approx(63, abs=30)
    products = [noise * noise, *(noise[lag:] * noise[:-lag].conj() for lag in (1, 2, 3, 64))]
    assert max(abs(product.mean()) for product in products) < 0.012


def test_kernels_match_plain_numpy():
    random = np.random.default_rng(2)
    cycles = random.uniform(-1e6, 1e6, 1001)
    envelope = np.exp(1j * random.normal(size=1001)).astype(np.complex64)
    received = np.ones(1001, np.complex64)
    add_on_carrier(received, envelope, 0.6 - 0.8j, cycles)
    expected = 1 + (0.6 - 0.8j) * envelope * np.exp(2j * np.pi * cycles)
    assert abs(received - expected).max() < 1e-6

    knots, values = np.cumsum(random.uniform(0.5, 2, 50)), random.normal(size=50)
    time_s = np.linspace(knots[0], knots[-1], 333)
    assert between_knots(time_s, knots, values) == pytest.approx(np.interp(time_s, knots, values))

    transition, steps, state = random.normal(size=(3, 3)), random.normal(size=(5, 3)), np.ones(3)
    walked = steps.copy()
    walk_states(state, transition, walked)
    assert walked == pytest.approx(np.vstack([state, walked[:-1]]) @ transition.T + steps)


@pytest.mark.parametrize("cycles_per_sample", [0.0, 0.01, -0.2, 0.3])
def test_interpolation_is_good_to_70_db(cycles_per_sample):
    samples = np.exp(2j * np.pi * cycles_per_sample * np.arange(100, 300)).astype(np.complex64)
    positions = np.linspace(110, 290, 5001)
    error = interpolate(samples, 100, positions) - np.exp(
        2j * np.pi * cycles_per_sample * positions
    )
    assert abs(error).max() < 10 ** (-70 / 20)
    assert not interpolate(samples, 100, np.array([50.5, 91.0, 308.0, 400.0])).any()
