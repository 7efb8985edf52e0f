import math

import numpy as np
import pytest

from hwtrack.closed_loop.air.frame import Frame
from hwtrack.closed_loop.air.pulses import LOG_NOISE_BIAS, SampleHistory, tone

RATE_HZ, WIDTH_S = 195_312.5, 2e-4


def measured(waveform, time_s=0.01, frequency_hz=0.0, samples=4000):
    history = SampleHistory(RATE_HZ)
    history.append(0, waveform(np.arange(samples) / RATE_HZ))
    time_s = np.atleast_1d(time_s)
    return history.project(time_s, np.full(len(time_s), frequency_hz), WIDTH_S)


def gaussian(height, centre_s, frequency_hz):
    def waveform(time_s):
        offset_s = time_s - centre_s
        return height * np.exp(
            -(offset_s**2) / 2 / WIDTH_S**2 + 2j * np.pi * frequency_hz * offset_s
        )

    return waveform


def noise(deviation):
    random = np.random.default_rng(1)
    return lambda time_s: deviation * random.standard_normal((len(time_s), 2)) @ [1, 1j] / 2**0.5


def test_height_is_exact_between_samples_and_far_off_the_centre():
    seen = measured(gaussian(0.3 * np.exp(2j), 0.0100013, 45e3), 0.0100013, 45e3)
    assert seen.height[0] == pytest.approx(0.3 * np.exp(2j), abs=1e-6)


@pytest.mark.parametrize(("late_s", "offset_hz"), [(1e-6, 3.0), (-2e-4, 0.0), (1e-4, -700.0)])
def test_offsets_of_time_and_frequency_are_exact(late_s, offset_hz):
    seen = measured(gaussian(1.0, 0.01 + late_s, 1e4 + offset_hz), frequency_hz=1e4)
    assert seen.late_s[0] == pytest.approx(late_s, abs=1e-8)
    assert seen.offset_hz[0] == pytest.approx(offset_hz, abs=0.05)
    assert seen.misshape[0] < 1e-3


def test_magnitude_does_not_suffer_from_small_offsets():
    seen = measured(gaussian(1.0, 0.01 + 0.3 * WIDTH_S, 0.0))
    assert abs(seen.height[0]) < 0.98
    assert seen.magnitude(np.zeros(1))[0] == pytest.approx(1.0, abs=1e-3)


def test_noise_is_that_of_a_matched_filter():
    centres_s = (np.arange(3000) + 0.5) * 8 * WIDTH_S
    seen = measured(noise(0.1), centres_s, samples=940_000)
    variance = 0.1**2 / (math.sqrt(math.pi) * WIDTH_S * RATE_HZ)
    assert np.var(seen.height) == pytest.approx(variance, rel=0.06)
    assert np.exp(np.log(seen.noise).mean() + LOG_NOISE_BIAS) == pytest.approx(variance, rel=0.04)
    assert np.mean(seen.disturbance(variance) > 0) < 0.01


def test_a_tone_in_a_slot_counts_as_disturbance():
    seen = measured(lambda time_s: np.ones(len(time_s)))
    assert seen.misshape[0] == pytest.approx(0.707, abs=0.005)
    assert seen.disturbance(1e-6)[0] == pytest.approx(abs(seen.height[0]) ** 2, rel=0.01)


@pytest.mark.parametrize("count", [1, 2, 99, 100, 5001])
def test_the_quick_tone_equals_the_plain_one(count):
    plain = np.exp(2j * np.pi * (1e6 + 0.3 - 0.231 * np.arange(count)))
    np.testing.assert_allclose(tone(1e6 + 0.3, -0.231, count), plain, atol=1e-8)


def test_a_gap_drops_the_samples_before_it():
    history = SampleHistory(RATE_HZ)
    history.append(0, np.ones(10))
    history.append(10, np.ones(10))
    assert (history.first, history.end) == (0, 20)
    history.append(25, np.ones(10))
    assert (history.first, history.end) == (25, 35)


def test_the_payload_keeps_out_of_the_slots():
    frame = Frame(period_s=0.05, slot_s=1e-3, slots=3)
    assert not frame.payload_envelope(0.35 + np.linspace(1e-9, 3e-3, 50)).round(12).any()
    flat_s = frame.payload_start_s(7) + np.linspace(0, frame.payload_s, 50)
    np.testing.assert_allclose(frame.payload_envelope(flat_s), 1.0)


def test_projections_equal_plain_sums_over_hermite_functions():
    samples = noise(1.0)(np.arange(4000)).astype(np.complex64)
    history = SampleHistory(RATE_HZ)
    history.append(7000, samples)
    centre_s, frequency_hz, side_hz = 9000.3 / RATE_HZ, 1234.5, 39e3
    seen = history.project_with_sides(np.array([centre_s]), [frequency_hz], WIDTH_S, side_hz)
    offset_s = (7000 + np.arange(4000)) / RATE_HZ - centre_s
    inside = np.argsort(abs(offset_s))[: round(8 * WIDTH_S * RATE_HZ)]
    x = offset_s[inside] / WIDTH_S
    for band, shift_hz in zip(seen, (0, -side_hz, side_hz), strict=True):
        still = samples[inside] * np.exp(-2j * np.pi * (frequency_hz + shift_hz) * offset_s[inside])
        for order, got in enumerate(band.orders[:, 0]):
            shape = np.polynomial.Hermite.basis(order)(x) * np.exp(-(x**2) / 2)
            scale = math.sqrt(2**order * math.factorial(order) * math.pi) * WIDTH_S * RATE_HZ
            assert got == pytest.approx(shape @ still / scale, abs=1e-9)
