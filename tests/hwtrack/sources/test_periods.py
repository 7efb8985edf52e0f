"""Averaging stored records down, to a period or to one noise bandwidth."""

from dataclasses import replace

import numpy as np
import pytest

import hwtrack
from drivers.findings import code_of
from hwtrack.sources.periods import at_period, in_common_bandwidth
from tests.support.tones import extracted, tone

RATE_HZ = 20_000


def white(duration_s=20, image=0.0, period_s=None):
    samples = tone(333.3, RATE_HZ, duration_s, 80)
    return extracted(samples + np.float32(image) * samples.conj(), RATE_HZ, period_s=period_s)


def scatter_rad2(record):
    line = np.polyval(np.polyfit(record.time_s, record.phase, 1), record.time_s)
    return np.var(record.phase - line)


@pytest.mark.parametrize("image", [0, 0.02])
def test_white_phase_noise_is_its_density_times_the_noise_bandwidth(image):
    record = white(60, image, period_s=0.008)
    assert (record.filter.edge_s > 0) == bool(image)
    assert scatter_rad2(record) == pytest.approx(record.noise_bandwidth_hz / 1e8, rel=0.05)


def test_averaging_a_record_equals_extracting_at_that_period():
    averaged, direct = at_period(white(period_s=0.002), 0.01), white(period_s=0.01)
    assert averaged.time_s == pytest.approx(direct.time_s, abs=1e-9)
    assert averaged.phase == pytest.approx(direct.phase, abs=1e-5)
    assert averaged.filter == direct.filter


def test_period_averages_a_stored_record_down_and_never_up(cli):
    tone(333.3, RATE_HZ, 4, 80).tofile("a.cf32")
    cli("extract", "a.cf32", "--rate", RATE_HZ, "--period", 0.005, "-o", "a.npz")
    result = cli("extract", "a.npz", "--period", 0.05, "--json").json
    assert (result["record"]["points"], result["findings"]) == (80, [])
    assert result["record"]["noise_bandwidth_hz"] == pytest.approx(10)
    rounded = cli("extract", "a.npz", "--period", 0.052, "--json").json
    assert [finding["code"] for finding in rounded["findings"]] == ["overridden"]
    assert cli("extract", "a.npz", "--period", 0.001).status == 2


def test_no_mean_spans_a_break_or_lacks_a_point():
    record = replace(white(2, period_s=0.01), breaks=np.array([42, 100]))
    record.phase[7] = np.nan
    averaged = at_period(record, 0.04)
    assert np.flatnonzero(np.isnan(averaged.phase)).tolist() == [1, 10]
    assert averaged.breaks.tolist() == [11, 25]


def test_averaging_moves_real_phase_into_the_fast_part():
    def hum(time_s):
        return 0.05 * np.sin(2 * np.pi * 47 * time_s)

    record = extracted(tone(3000, RATE_HZ, 8, 70, phase=hum), RATE_HZ, period_s=0.001)
    assert at_period(record, 0.2).fast_phase_rad2 == pytest.approx(0.05**2 / 2, rel=0.05)


def test_an_image_does_not_change_the_noise_in_a_common_bandwidth():
    plain, imaged = white(100), white(100, image=0.02)
    assert scatter_rad2(plain) > 2 * scatter_rad2(imaged)
    plain, imaged = in_common_bandwidth([plain, imaged])
    assert scatter_rad2(plain) == pytest.approx(scatter_rad2(imaged), rel=0.1)
    assert not plain.origin.warnings + imaged.origin.warnings


def test_runs_that_cannot_be_matched_say_so():
    records = hwtrack.in_common_bandwidth([white(0.5, period_s=0.001), white(period_s=0.5)])
    assert [code_of(record.origin.warnings[-1]) for record in records] == ["bandwidth"] * 2
