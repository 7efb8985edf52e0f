import math

import numpy as np
import pytest

from calibration.clock import ClockModel
from hwtrack.tracking import forecast
from hwtrack.tracking.replay import track

BEST, WORST = (1.6e-8, 1.4e-22, 2.62e-18), (3.3e-8, 3.02e-21, 6.31e-18)


@pytest.mark.parametrize(
    ("carrier_hz", "period_s", "column", "rms_deg", "loss_db", "null_db"),
    [
        (15e6, 2.0, BEST, 27.575, 0.894, -6.85),
        (15e6, 2.0, WORST, 42.804, 2.111, -3.69),
        (900e6, 0.05, BEST, 6.829, 0.055, -18.51),
        (900e6, 0.05, WORST, 13.180, 0.206, -12.88),
    ],
)
def test_david_and_browns_links(carrier_hz, period_s, column, rms_deg, loss_db, null_db):
    r_rad2, clock, scale = (
        column[0],
        ClockModel(*column[1:]).scaled(2),
        (math.tau * carrier_hz) ** 2,
    )
    variance = forecast.steady_variance_s2(clock, r_rad2 / scale, period_s) * scale
    assert math.degrees(math.sqrt(variance)) == pytest.approx(rms_deg, abs=6e-4)
    assert 10 * math.log10(10 / forecast.beam_gain(variance, 10)) == pytest.approx(
        loss_db, abs=6e-4
    )
    assert 10 * math.log10(forecast.null_power(variance)) == pytest.approx(null_db, abs=6e-3)
    run = track(np.zeros(200), period_s, clock=clock, r_rad2=r_rad2, carrier_hz=carrier_hz)
    assert run.variance_rad2[-1] == pytest.approx(variance, rel=1e-9)


def test_with_no_frequency_walk_the_error_is_a_random_walks():
    after = (math.sqrt(5) - 1) / 2  # q1·T = r = 1
    found = forecast.steady_variance_s2(ClockModel(1, 0), 1, 1, [0, 0.5, 1])
    assert found == pytest.approx([after, after + 0.5, after + 1])


def test_targets_invert_gain_and_depth():
    assert forecast.beam_gain(forecast.variance_for_beam_loss_rad2(1, 8), 8) == pytest.approx(
        8 * 10**-0.1
    )
    assert forecast.null_power(forecast.variance_for_null_depth_rad2(20)) == pytest.approx(0.01)
    assert forecast.variance_for_beam_loss_rad2(4, 2) == math.inf


def test_longest_period():
    assert forecast.longest_period_s(lambda period_s: period_s**3, 27) == pytest.approx(3, rel=1e-5)
    assert forecast.longest_period_s(lambda period_s: 2 + period_s, 1) is None
    assert forecast.longest_period_s(lambda period_s: 0.5, 1) == math.inf
