import numpy as np
import pytest

from calibration.arrays import wrap_rad
from hwtrack.closed_loop.messages import LinkReading, Sounded, Soundings
from hwtrack.closed_loop.nodes.replay import ReplayingTracker
from tests.support.loop import small_config

CONFIG = small_config(channel_wander_deg=0)
FREQUENCY_HZ = np.array([0.3, -1.1, 0.7]) - np.array([[0.0], [0.4]])
CHANNEL_RAD = np.array([[0.1, 2.0, -1.0], [3.0, -2.5, 0.4]])


def true_phase_rad(frame):
    return CHANNEL_RAD + 2 * np.pi * FREQUENCY_HZ * CONFIG.frame.observed_s(frame)


def soundings(frame, row, moved_rad=0.0):
    phase_rad = true_phase_rad(frame)[row] + np.random.default_rng([frame, row]).normal(0, 0.02, 3)
    phase_rad[0] += moved_rad
    links = [
        LinkReading(
            state="locked",
            tuning=1,
            frequency_hz=frequency_hz,
            frequency_sd_hz=0.1,
            pulse=Sounded(phase_rad=float(wrap_rad(phase)), r_rad2=4e-4, magnitude=1.0, late_s=0.0),
        )
        for phase, frequency_hz in zip(phase_rad, FREQUENCY_HZ[row], strict=True)
    ]
    return Soundings(sender=f"rx{row + 1}", boot=1, count=frame, epoch=1, frame=frame, links=links)


def predicted(messages, frame):
    tracking = ReplayingTracker(CONFIG)
    for message in messages:
        tracking.add(message)
        tracking.catch_up()
    return tracking.links.tracker.predict(CONFIG.frame.observed_s(frame))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_late_reordered_and_repeated_soundings_give_the_same_state_as_punctual_ones(seed):
    random = np.random.default_rng(seed)
    kept = [soundings(frame, row) for frame in range(2, 40) for row in (0, 1)]
    kept = [message for message in kept if random.random() > 0.2]
    shuffled = sorted(kept + kept[::7], key=lambda message: message.frame + random.uniform(0, 10))
    assert [message.frame for message in shuffled] != sorted(m.frame for m in shuffled)
    punctual, late = predicted(kept, 41), predicted(shuffled, 41)
    np.testing.assert_allclose(late.phase_rad, punctual.phase_rad, atol=1e-9)
    np.testing.assert_allclose(late.variance_rad2, punctual.variance_rad2, rtol=1e-9)
    assert np.abs(wrap_rad(late.phase_rad - true_phase_rad(41))).max() < 0.05


def test_soundings_from_long_ago_are_dropped():
    punctual = [soundings(frame, 0) for frame in range(2, 40)]
    with_ancient = predicted([*punctual, soundings(3, 1)], 40)
    np.testing.assert_array_equal(with_ancient.phase_rad, predicted(punctual, 40).phase_rad)


def test_a_channel_that_changes_is_learnt_anew():
    moved = [
        soundings(frame, row, moved_rad=float(frame >= 60 and row == 1))
        for frame in range(2, 80)
        for row in (0, 1)
    ]
    error_rad = wrap_rad(predicted(moved, 80).phase_rad - true_phase_rad(80))
    np.testing.assert_allclose(error_rad, [[0, 0, 0], [1, 0, 0]], atol=0.06)
