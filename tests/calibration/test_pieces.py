"""Work that is done a piece at a time gives what the whole would, in bounded memory."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import periodogram

import hwtrack
from calibration.fitting.adequacy import whiteness_test
from calibration.noise.calibrated import TrackingModel
from calibration.noise.model import NoiseModel
from calibration.noise.periodogram import Periodogram
from calibration.pieces import bridge
from calibration.record import PhaseRecord
from calibration.stability.spectrum import phase_noise
from hwtrack.analysis.checking.replays import replay, replay_pieces
from hwtrack.report.record_figures import frequency_figure, phase_figure
from hwtrack.tracking.screening.screen import screen
from tests.support.links import CLOCK, R_RAD2, link, record_of

POINTS = np.arange(600_000)


def test_gaps_are_bridged_with_lines():
    series = np.array([np.nan, 1, np.nan, np.nan, 4, 0, np.nan])
    bridge(series, np.isnan(series))
    assert series.tolist() == [1, 1, 2, 3, 4, 0, 0]


def test_a_long_records_figures_show_all_of_it():
    swing_rad = 3 * np.sin(np.arange(400_001) * np.pi / 20_000)
    phase_rad = swing_rad + 0.1 * np.arange(400_001)
    phase_rad[200_000:] += 1000
    record = PhaseRecord(phase_rad, "rad", 1e-3, 1e7, breaks=np.array([200_000]))
    time_min, drawn_rad = phase_figure(record).axes[0].lines[0].get_data()
    assert np.nanmax(np.abs(drawn_rad - 3 * np.sin(3 * np.pi * time_min))) < 0.1
    time_min, drawn_mhz = frequency_figure(record).axes[0].lines[0].get_data()
    assert np.abs(drawn_mhz - 75 * np.cos(3 * np.pi * time_min)).max() < 0.2


@pytest.mark.slow
def test_a_long_periodogram_is_scipys():
    phase = np.random.default_rng(0).standard_normal((1 << 19) + 1).cumsum()
    ours = Periodogram(phase, np.empty(0, int)).power
    theirs = periodogram(np.diff(phase), window="hann")[1] / 2
    assert ours[8:-1] == pytest.approx(theirs[8:-1], rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("cycles", [0.0, 2.5e-6, 1e-4, 2e-3])
def test_a_long_series_is_tested_for_whiteness_at_every_frequency(cycles):
    white = np.random.default_rng(1).standard_normal(len(POINTS))
    wave = np.sqrt(cycles + 1e-4) * 3 * np.sin(2 * np.pi * cycles * POINTS)
    assert whiteness_test((white + wave).astype(np.float32), 0)[1] == (not cycles)


def test_replays_carry_on_across_their_pieces():
    measured = link(100_000)[1]
    measured[33_330:33_340] = np.nan
    measured[66_666:] += 50
    record, model = record_of(measured, breaks=np.array([66_666])), NoiseModel(CLOCK)
    arguments, limits = (record, TrackingModel(model, R_RAD2), 3), {"most_updates": 10**6}
    whole = replay(*arguments, **limits)
    parts = list(replay_pieces(*arguments, **limits, most_replays=16))
    assert len(parts) == 3
    np.testing.assert_allclose(np.hstack([p.scores for p in parts]), whole.scores, atol=0.01)


@pytest.mark.slow
def test_steps_are_found_and_mended_in_every_piece():
    healthy = link(len(POINTS))[1]
    faint, gains = np.arange(5000, 600_000, 20_000), np.arange(1500, 600_000, 3000)
    gain_db = np.searchsorted(gains, POINTS, "right") % 2
    phase = healthy + 0.13 * np.searchsorted(faint, POINTS, "right") + 0.06 * gain_db
    phase += 0.5 * np.maximum(POINTS - 199_999, 0)  # just where two pieces meet
    amplitude = 10 ** (gain_db / 20) + np.random.default_rng(0).normal(0, 1e-3, len(POINTS))
    screening = screen(record_of(phase, amplitude=amplitude.astype(np.float32)))
    times_s = {
        kind: [event.time_s for event in screening.events if event.kind == kind]
        for kind in ("gain step", "phase step", "frequency step")
    }
    assert times_s["gain step"] == pytest.approx(gains, abs=1)
    assert times_s["frequency step"] == pytest.approx([200_000], abs=1)
    assert len(times_s["phase step"]) >= 25
    assert all(np.abs(faint - time_s).min() <= 1 for time_s in times_s["phase step"])
    left = np.abs(np.diff(screening.record.phase - healthy))
    assert np.count_nonzero(left > 0.05) <= 5


@pytest.mark.parametrize("broken", [False, True])
def test_a_long_records_spectrum_is_its_closed_form(broken):
    phase = link(len(POINTS), rate=40.0)[1] + 2e-3 * np.sin(2 * np.pi * 0.123 * POINTS)
    if broken:
        phase[90_000:90_020], phase[200_000:] = np.nan, phase[200_000:] + 1e6
    noise = phase_noise(phase, 1.0, breaks=[200_000] * broken)
    steps = 4 * np.sin(np.pi * noise.offset_hz) ** 2
    density = R_RAD2 + CLOCK.q1_s / steps + CLOCK.q2_hz * (1 - steps / 6) / steps**2
    errors_db = noise.level_dbc_hz - 10 * np.log10(density)
    assert noise.offset_hz[0] < 2e-5 < 0.4 < noise.offset_hz[-1]
    assert np.abs(errors_db[noise.offset_hz > 3e-3]).max() < 1
    assert abs(errors_db[noise.offset_hz < 3e-3].mean()) < 1.5
    (spur,) = noise.spurs
    assert (spur.offset_hz, spur.level_dbc) == pytest.approx((0.123, -60), rel=0.015)


@pytest.mark.slow
def test_characterize_holds_few_copies_of_a_record():
    def peak_bytes(points):
        record = record_of(link(points)[1])
        tracemalloc.start()
        hwtrack.characterize(record)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(40_000)  # loads what is loaded once
    assert peak_bytes(1_500_000) - peak_bytes(500_000) < 2.5 * 8 * 1_000_000
