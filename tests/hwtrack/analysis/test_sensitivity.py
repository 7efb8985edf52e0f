"""The shakes are closed forms written here, not the simulator's."""

import math
from dataclasses import replace

import numpy as np
import pytest

from calibration.clock import ClockModel
from calibration.phase_filter import PhaseFilter
from calibration.record import PhaseRecord
from hwtrack.analysis.sensitivity.estimate import estimate_sensitivity
from hwtrack.sources.acceleration_log import AccelerationLog
from tests.support.motion import LIGHT_M_S, clock_noise_s, write_log

GAMMA = np.array([1e-10, -6e-11, 3e-11])
DIRECTION = np.array([0.6, 0.0, 0.8])
THREE_TONES = [(3.0, (8, 0, 0)), (7.3, (0, 8, 0)), (17.0, (0, 0, 8))]


def recording(tones, seed=0, duration_s=12.0, period_s=0.004, averaged=False, late_s=0.0):
    random = np.random.default_rng(seed)
    time_s, reading_s = np.arange(0, duration_s, period_s), np.arange(0, duration_s, 0.01)
    reading_s += random.uniform(0, 1e-3, len(reading_s))
    error_s = clock_noise_s(ClockModel(2e-22, 2e-21), period_s, len(time_s), random)
    error_s += 1e-6 * time_s + random.normal(0, 2e-12, len(time_s))
    readings = random.normal((0.1, -0.2, 9.9), 0.01, (len(reading_s), 3))
    for frequency_hz, amplitude in tones:
        rate, gain = math.tau * frequency_hz, np.sinc(frequency_hz * period_s * averaged)
        readings += np.outer(np.cos(rate * reading_s), amplitude)
        error_s += gain * GAMMA @ amplitude * np.sin(rate * time_s) / rate
        error_s -= gain * DIRECTION @ amplitude * np.cos(rate * time_s) / rate**2 / LIGHT_M_S
    record = PhaseRecord(error_s, "s", period_s, filter=PhaseFilter(period_s * averaged))
    return record, AccelerationLog(reading_s + late_s, readings)


def sigmas(estimates, truths=GAMMA):
    return [(e.value - t) / (e.high - e.value) for e, t in zip(estimates, truths, strict=True)]


@pytest.mark.slow
def test_gamma_lies_within_its_interval_as_often_as_it_should():
    found = [estimate_sensitivity(*recording(THREE_TONES, seed)) for seed in range(40)]
    misses = np.array([sigmas(result.axes) for result in found])
    assert np.mean(np.abs(misses) < 1) == pytest.approx(0.683, abs=0.1)
    assert np.abs(misses).max() < 4
    assert all(axis.high - axis.low < 3e-12 for axis in found[0].axes)
    assert not found[0].warnings
    toward = sum(np.multiply(part.axis, part.line_of_sight.value) for part in found[0].shaken)
    np.testing.assert_allclose(toward, DIRECTION, atol=0.1)


def test_points_that_are_averages_do_not_shrink_it():
    record, log = recording(THREE_TONES, duration_s=60, period_s=0.02, averaged=True)
    assert np.abs(sigmas(estimate_sensitivity(record, log).axes)).max() < 3
    as_instants = estimate_sensitivity(replace(record, filter=PhaseFilter()), log)
    assert sigmas(as_instants.axes)[2] < -5


def test_gaps_and_breaks_in_either_recording_are_skipped():
    record, log = recording(THREE_TONES, duration_s=20)
    record.phase[700:760] = np.nan
    record.phase[3001:] += 1e-6
    kept = (log.time_s < 15) | (log.time_s > 15.7)
    log.acceleration_m_s2[400, 1] = np.nan
    found = estimate_sensitivity(
        replace(record, breaks=np.array([3001])),
        AccelerationLog(log.time_s[kept], log.acceleration_m_s2[kept]),
    )
    assert np.abs(sigmas(found.axes)).max() < 3
    assert found.axes[0].high - found.axes[0].low < 3e-12


def test_only_what_was_shaken_is_revealed():
    along_y = estimate_sensitivity(*recording(THREE_TONES[1:2]))
    assert [axis is not None for axis in along_y.axes] == [False, True, False]
    assert "1 of 3 directions" in along_y.warnings[0]

    oblique = estimate_sensitivity(*recording([(5.0, (6, 8, 0))]))
    (part,) = oblique.shaken
    assert oblique.axes == (None, None, None)
    np.testing.assert_allclose(part.axis, (0.6, 0.8, 0), atol=1e-3)
    assert abs(sigmas([part.sensitivity_s2_m], [GAMMA @ (0.6, 0.8, 0)])[0]) < 3


def test_late_timestamps_feign_gamma_along_the_line_of_sight():
    found = estimate_sensitivity(*recording(THREE_TONES[:1], duration_s=60, late_s=0.003))
    assert found.axes[0].value - GAMMA[0] == pytest.approx(0.6 * 0.003 / LIGHT_M_S, rel=0.2)


def test_recordings_that_reveal_nothing_say_why():
    with pytest.raises(ValueError, match="no shaking above its noise"):
        estimate_sensitivity(*recording([]))
    with pytest.raises(ValueError, match="check --accelerometer-start"):
        estimate_sensitivity(*recording(THREE_TONES, late_s=100))


def test_the_command_reads_two_logs(cli, tmp_path):
    record, log = recording(THREE_TONES)
    np.savetxt(tmp_path / "phase.txt", record.phase)
    write_log(
        tmp_path / "g.csv", log.time_s + 1.7e9, log.acceleration_m_s2 / 9.80665, "t,x_g,y_g,z_g"
    )
    command = (
        "sensitivity",
        "phase.txt",
        "--kind",
        "time",
        "--rate",
        250,
        "--accelerometer",
        "g.csv",
    )
    assert "--accelerometer-start" in cli(*command).stderr
    axes = cli(*command, "--accelerometer-start", 1.7e9, "--json").json["sensitivity"]["axes_s2_m"]
    np.testing.assert_allclose([axis["value"] for axis in axes], GAMMA, atol=2e-12)
    assert "--sensitivity=" in cli(*command, "--accelerometer-start", 1.7e9).stdout
