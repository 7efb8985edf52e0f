"""The trend's mathematics, against dense least squares and closed forms."""

import numpy as np
import pytest

from benchmarks.trend_signals import integrated_s, noise_s
from calibration.clock import ClockModel
from calibration.noise.model import NoiseModel, Periodic, flicker_frequency
from calibration.record import PhaseRecord
from calibration.trend.blocks import Blocks
from calibration.trend.holdover import holdover_errors_s, holdover_variance_s2, rms
from calibration.trend.regression import Regression
from calibration.trend.terms import linear_ageing


def ageing_of(phase, period_s=1.0, **facts):
    blocks = Blocks(PhaseRecord(phase, "s", period_s, **facts))
    return Regression(blocks, {"ageing": linear_ageing()}).estimate("ageing")


def test_under_a_random_walk_the_slope_is_from_end_to_end_with_the_known_error():
    points, q2 = 20_000, 1e-24
    widths = []
    for seed in range(5):
        frequency = np.sqrt(q2) * np.random.default_rng(seed).standard_normal(points).cumsum()
        found = ageing_of(frequency.cumsum())
        widths.append((found.high - found.value) / np.sqrt(q2 / points))
        end_to_end = (frequency[-40:].mean() - frequency[0]) / points
        assert found.value == pytest.approx(end_to_end, abs=0.3 * np.sqrt(q2 / points))
    assert np.median(widths) == pytest.approx(1, abs=0.2)


def test_under_white_frequency_noise_it_is_near_the_plain_line():
    time_s = np.arange(20_000.0)
    frequency = 1e-15 * time_s + 1e-12 * np.random.default_rng(1).standard_normal(len(time_s))
    error = 1e-12 * np.sqrt(12 / len(time_s) ** 3)
    found = ageing_of(frequency.cumsum())
    assert found.value == pytest.approx(np.polyfit(time_s, frequency, 1)[0], abs=error)
    assert error < found.high - found.value < 6 * error


@pytest.mark.parametrize("breaks", [3, 900])
def test_gaps_and_breaks_leave_the_slope(breaks):
    random, time_s = np.random.default_rng(2), np.arange(20_000.0)
    phase = integrated_s(1e-7 + 2e-15 * time_s, 1.0) + noise_s(random, "white", len(time_s), 1.0)
    starts = np.sort(random.choice(np.arange(1, len(time_s)), breaks, replace=False))
    phase += random.standard_normal(breaks + 1)[np.searchsorted(starts, time_s, side="right")]
    phase[4000:7000] = phase[::37] = np.nan
    found = ageing_of(phase, breaks=starts)
    assert abs(found.value - 2e-15) < 3 * (found.high - found.value) < 1e-16


@pytest.mark.parametrize("tau_s", [3.0, 500.0])
def test_holdover_after_learning_as_long_is_the_allan_variance(tau_s):
    terms = {"drift_hz": 1e-15, "periodic": (Periodic(1e-3, 1e-10),)}
    noise = NoiseModel(ClockModel(1e-22, 1e-28), flicker_frequency(1e-12, 1, 1e4), **terms)
    variance_s2 = holdover_variance_s2(noise, 1e-21, 1e-15, tau_s, np.array([tau_s]))
    assert variance_s2[0] / noise.allan_variance(tau_s, 1e-21) == pytest.approx(2 * tau_s**2)


def test_holdover_after_a_short_learning_is_what_a_plain_clock_does():
    phase = noise_s(np.random.default_rng(3), "random walk", 400_000, 1.0)
    noise = NoiseModel(ClockModel(1e-24, 3e-26))
    expected_s2 = holdover_variance_s2(noise, 0.0, 0.0, 200.0, np.array([10.0]))[0]
    errors_s = holdover_errors_s(PhaseRecord(phase, "s", 1.0), 200, 10)
    assert rms(errors_s) / np.sqrt(expected_s2) == pytest.approx(1, abs=0.06)
