"""TIE RMS, thinned windows, and taus that are bridged across missing frequency readings."""

import allantools
import numpy as np
import pytest

from calibration.offset import mean_slope
from calibration.record import PhaseRecord
from calibration.stability import rare
from calibration.stability.deviation import deviation
from drivers.logs.log import Log
from hwtrack.extraction.records.from_log import record_from_log

WHITE = np.random.default_rng(8).standard_normal(30_000)


def test_tie_rms_of_a_ramp_spans_no_gap():
    ramp = 3e-9 * np.arange(60.0)
    ramp[20], ramp[21:] = np.nan, ramp[21:] + 1
    result = deviation(ramp, 2.0, "tierms", factors=[1, 25])
    assert result.value == pytest.approx([3e-9, 75e-9], rel=1e-6)
    assert result.terms.tolist() == [19 + 38, 14]


@pytest.mark.parametrize("statistic", ["mtotdev", "htotdev"])
@pytest.mark.parametrize("sums", [0, 1, 2])
def test_thinning_is_stated_and_costs_little(monkeypatch, statistic, sums):
    phase = WHITE[:8000]
    for _ in range(sums):
        phase = np.cumsum(phase)
    whole = deviation(phase, 1, statistic, False, factors=[4, 64])
    monkeypatch.setattr(rare, "_MOST_PRODUCTS", 1)
    thinned = deviation(phase, 1, statistic, False, factors=[4, 64])
    assert thinned.value == pytest.approx(whole.value, rel=0.02)
    assert ([row["stride"] for row in thinned.rows()], whole.notes) == ([1, 8], [])
    assert "From 64 s on" in thinned.notes[0]


@pytest.mark.parametrize("statistic", ["oadev", "adev", "mdev", "ohdev", "totdev"])
@pytest.mark.parametrize("walk", [0, 0.1])
def test_frequent_losses_of_frequency_readings_leave_the_long_taus(statistic, walk):
    readings = 1e-7 + 1e-11 * (WHITE + walk * np.cumsum(WHITE[::-1]))
    lost = np.arange(len(readings)) % 6 == 5
    record = record_from_log(Log(np.where(lost, np.nan, readings), "fractional", 1.0))
    taus = [1, 30, 200]
    found = deviation(record.phase, 1, statistic, factors=taus, breaks=record.breaks, summed=True)
    _, expected, *_ = getattr(allantools, statistic)(readings - 1e-7, data_type="freq", taus=taus)
    assert found.value == pytest.approx(expected, rel=0.1, abs=0)
    assert found.bridged.tolist() == [False, True, True]
    assert np.all((found.low < found.value) & (found.value < found.high))
    assert "From 30 s on" in found.notes[0]


def test_a_rare_loss_or_a_long_one_is_not_bridged():
    readings = WHITE[:3000].copy()
    readings[700] = readings[1500:2400] = np.nan
    record = record_from_log(Log(readings, "fractional", 1.0))
    found = deviation(record.phase, 1, factors=[1, 100, 1000], breaks=record.breaks, summed=True)
    assert (found.tau_s.tolist(), found.notes) == ([1, 100], [])


def test_the_mean_offset_of_a_wandering_clock_is_its_mean():
    readings = 4e-9 * np.cos(np.linspace(0, 2 * np.pi, 1000, endpoint=False)) + 7e-13
    summed = record_from_log(Log(readings, "fractional", 2.0))
    assert mean_slope(summed) == pytest.approx(7e-13, rel=1e-6, abs=0)
    assert mean_slope(PhaseRecord(summed.phase, "s", 2.0)) == pytest.approx(7e-13, rel=1e-6, abs=0)


def test_white_time_error_gives_the_slope_of_its_line():
    phase = 1e-12 * np.arange(1000) + 1e-9 * WHITE[:1000]
    expected = np.polyfit(np.arange(1000), phase, 1)[0]
    assert mean_slope(PhaseRecord(phase, "s", 1.0)) == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_wild_reading_does_not_move_the_nominal_frequency():
    readings_hz = np.append(1.05e7, 1e7 + 1e-3 * WHITE[:100])
    assert record_from_log(Log(readings_hz, "frequency", 1.0)).carrier_hz == pytest.approx(
        1e7, abs=0.01
    )
