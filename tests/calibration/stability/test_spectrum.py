import numpy as np
import pytest
from scipy import signal

from calibration.phase_filter import PhaseFilter
from calibration.stability.spectrum import phase_noise
from tests.support.three_terms import three_term_record

PERIOD_S, POINTS = 1e-3, 60_000
TIME_S = PERIOD_S * np.arange(POINTS)


def noisy(r=1e-8, q1=0.0, q2=0.0):
    return three_term_record(np.random.default_rng(0), POINTS, PERIOD_S, r, q1, q2)


def test_three_slopes_have_their_textbook_levels():
    r, q1, q2 = 1e-10, 1e-4, 1e-2
    noise = phase_noise(noisy(r, q1, q2) + 300 * TIME_S, PERIOD_S)
    low_offsets = noise.offset_hz < 100
    omega = 2 * np.pi * noise.offset_hz
    expected = 10 * np.log10(r * PERIOD_S + q1 / omega**2 + q2 / omega**4)
    inside = (noise.low_dbc_hz < expected) & (expected < noise.high_dbc_hz)
    assert 0.5 < inside[low_offsets].mean() < 0.85
    assert abs(np.median((noise.level_dbc_hz - expected)[low_offsets])) < 0.3
    assert np.all(np.diff(noise.offset_hz) > 0)
    assert noise.spurs == ()


def test_is_half_of_scipys_one_sided_density():
    phase = signal.lfilter([1], [1, -0.9], noisy())
    offset_hz, density = signal.welch(phase, 1 / PERIOD_S, nperseg=256)
    noise = phase_noise(phase, PERIOD_S)
    expected = 10 * np.log10(np.interp(noise.offset_hz, offset_hz, density) / 2)
    np.testing.assert_allclose(noise.level_dbc_hz[-15:], expected[-15:], atol=0.6)


def test_spurs_are_listed_once_and_left_out_of_the_noise():
    # 125 Hz is where one window length hands over to the next.
    peaks_rad = {1.7: 1e-4, 50: 2e-5, 125: 1e-3, 333.3: 3e-2}
    lines = sum(peak * np.sin(2 * np.pi * hz * TIME_S) for hz, peak in peaks_rad.items())
    noise = phase_noise(noisy() + lines, PERIOD_S)
    assert [spur.offset_hz for spur in noise.spurs] == pytest.approx(list(peaks_rad), rel=2e-3)
    expected_dbc = [20 * np.log10(peak / 2) for peak in peaks_rad.values()]
    assert [spur.level_dbc for spur in noise.spurs] == pytest.approx(expected_dbc, abs=0.5)
    np.testing.assert_allclose(noise.level_dbc_hz[noise.offset_hz > 10], -110, atol=1.5)


def test_a_spur_is_corrected_for_the_filter():
    averaged = 1e-3 * np.sinc(400 * PERIOD_S) * np.sin(2 * np.pi * 400 * TIME_S)
    (spur,) = phase_noise(noisy() + averaged, PERIOD_S, filter=PhaseFilter(PERIOD_S)).spurs
    assert spur.level_dbc == pytest.approx(20 * np.log10(1e-3 / 2), abs=0.1)


def test_gaps_and_breaks_leave_the_level_alone():
    phase = noisy() + 5.0 * (np.arange(POINTS) >= 40_000)
    phase[::501] = phase[10_000:13_000] = np.nan
    noise = phase_noise(phase, PERIOD_S, breaks=[40_000])
    assert np.median(noise.level_dbc_hz) == pytest.approx(-110, abs=0.3)
    assert noise.offset_hz[0] < 0.3
    assert noise.spurs == ()


@pytest.mark.parametrize(
    ("phase", "cause"),
    [
        ([], "at least"),
        (np.ones(20), "at least"),
        (np.ones(99), "straight"),
        ([np.inf] * 99, "inf"),
    ],
)
def test_bad_input_names_its_cause(phase, cause):
    with pytest.raises(ValueError, match=cause):
        phase_noise(phase, 1)
