import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import minimize

from calibration.arrays import wrap_rad
from hwtrack import ArrayTracker
from hwtrack.arrays.precoders import beamform, least_leakage, zero_force
from hwtrack.arrays.prediction import ArrayPrediction
from tests.support.arrays import CARRIER_HZ, OCXO, PERIOD_S, R_RAD2, TrueArray

seeds = st.integers(0, 2**32)


def random_channel(seed, nr, nt):
    return np.random.default_rng(seed).normal(size=(nr, nt, 2)) @ [1, 1j]


def uncertain(channel, variances_rad2):
    known = ArrayPrediction.of_channel(channel)
    return replace(known, covariance_rad2=lambda receiver: np.diag(variances_rad2) + 0.5)


def decibels(power):
    return 10 * np.log10(power)


def test_a_beam_reaches_the_known_optimum_under_each_limit():
    channel = random_channel(0, 2, 6)
    gain = np.abs(channel[1])
    total = beamform(channel, 1, total_power=2.0).weights
    assert total == pytest.approx(math.sqrt(2) * channel[1].conj() / np.linalg.norm(gain))
    each = beamform(channel, 1, total_power=None, transmitter_power=[1, 4, 1, 0, 1, 1]).weights
    assert channel[1] @ each == pytest.approx(gain @ [1, 2, 1, 0, 1, 1], rel=2e-3)
    # With both limits the optimum is the conjugate, clipped.
    clipped = np.minimum(gain, np.median(gain))
    both = beamform(channel, 1, total_power=clipped @ clipped, transmitter_power=clipped.max() ** 2)
    assert channel[1] @ both.weights == pytest.approx(gain @ clipped, rel=2e-3)


@pytest.mark.slow
@given(seeds, st.integers(1, 3), st.integers(1, 4), st.sampled_from([None, 0.05, 0.2]))
def test_zero_forcing_keeps_its_nulls_and_its_limits(seed, beams, nulls, each):
    channel = random_channel(seed, beams + nulls, 8)
    weights = zero_force(channel, range(beams), range(beams, beams + nulls), transmitter_power=each)
    received, powers = channel @ weights.weights, np.abs(weights.weights) ** 2
    assert np.abs(received[beams:]).max() < 1e-6
    assert received[:beams] == pytest.approx(np.full(beams, abs(received[0])), abs=1e-6)
    assert max(powers.sum(), powers.max() / (each or np.inf)) == pytest.approx(1)


def test_zero_forcing_is_the_projection_of_the_conjugate():
    channel = random_channel(1, 4, 7)
    allowed = null_space(channel[1:])
    best = np.linalg.norm(channel[0] @ allowed)
    assert channel[0] @ zero_force(channel, 0, [1, 2, 3]).weights == pytest.approx(best)


@pytest.mark.parametrize("seed", range(3))
def test_zero_forcing_with_a_limit_on_each_transmitter_matches_a_general_optimiser(seed):
    channel = random_channel(seed, 3, 6)
    allowed = null_space(channel[1:])

    def weights(x):
        return allowed @ (x[:4] + 1j * x[4:])

    limit = {"type": "ineq", "fun": lambda x: 1 - np.abs(weights(x)) ** 2}
    best = -minimize(lambda x: -(channel[0] @ weights(x)).real, np.zeros(8), constraints=limit).fun
    ours = zero_force(channel, 0, [1, 2], total_power=None, transmitter_power=1).weights
    assert abs(channel[0] @ ours) == pytest.approx(best, rel=3e-3)


@settings(max_examples=25)
@given(seeds, st.sampled_from([None, 0.15]))
def test_least_leakage_keeps_zero_forcings_beam_and_leaks_less(seed, each):
    variances_rad2 = np.random.default_rng(seed).uniform(0.001, 0.2, 8)
    prediction = uncertain(random_channel(seed, 4, 8), variances_rad2)
    steered = [
        f(prediction, 0, [1, 2, 3], transmitter_power=each) for f in (zero_force, least_leakage)
    ]
    forced, least = (prediction.expected_power(steering.weights) for steering in steered)
    assert decibels(least[0] / forced[0]) == pytest.approx(0, abs=0.2)
    assert least[1:].sum() / least[0] < forced[1:].sum() / forced[0] * 1.003
    powers = np.abs(steered[1].weights) ** 2
    assert max(powers.sum(), powers.max() / (each or np.inf)) <= 1 + 1e-9


def test_least_leakage_silences_a_transmitter_whose_phase_is_lost():
    prediction = uncertain(np.exp(1j * np.angle(random_channel(2, 3, 8))), [1e6] + [0.001] * 7)
    forced, least = (f(prediction, 0, [1, 2]).weights for f in (zero_force, least_leakage))
    assert abs(least[0]) < 1e-6
    gain_db = decibels(prediction.expected_power(forced) / prediction.expected_power(least))
    assert gain_db[1:].min() > 15


def test_too_many_nulls_are_refused_or_regularised():
    channel = random_channel(3, 5, 4)
    with pytest.raises(ValueError, match=r"1 \+ 3 here, with only 3 sending"):
        zero_force(channel, 0, [1, 2, 3], transmitter_power=[1, 1, 0, 1])
    steering = least_leakage(channel, 0, [1, 2, 3, 4])
    assert np.linalg.norm(steering.weights) == pytest.approx(1)
    assert "shallow" in steering.warnings[0]


@pytest.mark.parametrize("apart", [0, 1e-12, 1e-6, 1e-3])
def test_nearly_parallel_channels_never_give_huge_weights(apart):
    channel = random_channel(4, 3, 6)
    channel[1] = 2j * channel[0] + apart * channel[1]
    least = least_leakage(channel, 0, [1])
    assert np.linalg.norm(least.weights) <= 1 + 1e-9
    assert least.warnings
    if apart < 1e-9:
        with pytest.raises(ValueError, match="parallel"):
            zero_force(channel, 0, [1])
    else:
        assert "nearly parallel" in zero_force(channel, 0, [1]).warnings[0]
    between_nulls = zero_force(channel, 2, [0, 1])
    assert np.abs(channel[:2] @ between_nulls.weights).max() < 1e-5
    assert abs(channel[2] @ between_nulls.weights) > 1


def test_weights_turn_so_that_nulls_hold_between_updates():
    transmitters_hz, receivers_hz = np.array([3e4, -1e4, 77.0, 4e3]), np.array([[500.0], [-2e4]])
    offsets_hz = transmitters_hz - receivers_hz
    tracker = ArrayTracker([OCXO] * 4, [OCXO] * 2, R_RAD2, CARRIER_HZ, frequency_hz=offsets_hz)
    channel = random_channel(5, 2, 4)
    tracker.update(1.0, np.angle(channel), magnitude=np.abs(channel))
    times_s = np.array([1.5, 1.50123, 2.71])
    later = channel * np.exp(1j * math.tau * offsets_hz * (times_s[:, None, None] - 1.0))
    received = np.einsum("tmn,tn->tm", later, zero_force(tracker.predict(1.5), 1, 0).at(times_s))
    assert np.abs(received[:, 0]).max() < 1e-8
    assert received[:, 1] == pytest.approx(np.full(3, abs(received[0, 1])))


@pytest.mark.slow
def test_expected_powers_match_a_tracked_array():
    rng = np.random.default_rng(6)
    sides = [OCXO.scaled(size) for size in (0.2, 0.2, 1, 1, 3, 3)], [OCXO.scaled(2)] * 3
    tracker, truth = ArrayTracker(*sides, R_RAD2, CARRIER_HZ), TrueArray(rng, *sides)
    magnitude = rng.uniform(0.5, 2, (3, 6))
    expected, measured, naive = [], [], []
    for step in range(1, 1000):
        tracker.update(truth.time_s, wrap_rad(truth.observe(truth.time_s)), magnitude=magnitude)
        prediction = tracker.predict(step * PERIOD_S)
        channel = magnitude * np.exp(1j * truth.phase_at(step * PERIOD_S))
        if step % 50 == 4:
            steering = least_leakage(prediction, 0, [1, 2])
            arriving = prediction.channel[0] * steering.weights
        if step > 3:
            weights = arriving / prediction.channel[0]
            expected.append(prediction.expected_power(weights))
            measured.append(np.abs(channel @ weights) ** 2)
            naive.append(prediction.incoherent_power(weights)[1] * prediction.variance_rad2.mean())
    assert decibels(np.mean(measured, 0)) == pytest.approx(decibels(np.mean(expected, 0)), abs=0.4)
    assert decibels(np.mean(naive) / np.mean(measured, 0)[1]) > 2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([], [1]), {}, "beams is empty"),
        ((0, [0]), {}, "both a beam and a null"),
        ((0, [3]), {}, "numbered 0 to 2"),
        ((0.5, []), {}, "numbers of receivers"),
        ((0, []), {"total_power": None}, "unlimited"),
        ((0, []), {"total_power": -1}, "total_power"),
        ((0, []), {"transmitter_power": [1, 1]}, "1 or 4 numbers"),
        ((0, []), {"transmitter_power": 0}, "No transmitter"),
    ],
)
def test_bad_requests_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        zero_force(random_channel(0, 3, 4), *arguments, **options)
