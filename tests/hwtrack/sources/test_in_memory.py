import numpy as np
import pytest

import hwtrack
from tests.support.tones import phase_error_rad, tone

RATE_HZ = 8000
SAMPLES = tone(1234.5, RATE_HZ, 5, 80)


def test_an_array_gives_the_record_of_its_file(tmp_path):
    SAMPLES.tofile(tmp_path / "a.cf32")
    stored = hwtrack.load_record(tmp_path / "a.cf32", hwtrack.SourceOptions(rate_hz=RATE_HZ))
    record = hwtrack.extract(SAMPLES, rate_hz=RATE_HZ, carrier_hz=1e7, nominal_hz=1e7 + 1234)
    np.testing.assert_array_equal(record.phase, stored.phase)
    assert np.abs(phase_error_rad(record, 1234.5)).max() < 3e-3
    assert (record.nominal_hz, record.sample_rate_hz) == (1e7 + 1234, RATE_HZ)
    assert record.amplitude == pytest.approx(0.5, abs=2e-3)


def test_a_generator_may_fill_one_buffer_again_and_again():
    def pieces():
        buffer = np.empty(500, np.complex64)
        for start in range(0, len(SAMPLES), 500):
            buffer[:] = SAMPLES[start : start + 500]
            yield buffer

    whole, pieced = (hwtrack.extract(each, rate_hz=RATE_HZ) for each in (SAMPLES, pieces()))
    np.testing.assert_array_equal(pieced.phase, whole.phase)


def test_real_samples_are_their_own_carrier():
    record = hwtrack.extract(SAMPLES.real.tolist(), rate_hz=RATE_HZ)
    assert record.carrier_hz == pytest.approx(1234.5, abs=0.5)


def test_columns_are_channels():
    both = np.stack([SAMPLES, tone(-300, RATE_HZ, 5, 80)], axis=1)
    assert hwtrack.extract(both, rate_hz=RATE_HZ, channel=1).tone_offset_hz == -300


def test_masked_samples_are_a_gap():
    masked = np.ma.masked_array(SAMPLES, np.arange(len(SAMPLES)) // 800 == 30)
    record = hwtrack.extract(masked, rate_hz=RATE_HZ, period_s=0.01)
    assert (record.gaps, record.missing) == (1, 10)


@pytest.mark.parametrize(
    ("samples", "keywords", "message"),
    [
        ([], {}, "empty"),
        (np.zeros(1000, np.int16), {}, "floating point"),
        ("capture.cf32", {}, "load_record"),
        (np.stack([SAMPLES, SAMPLES]), {}, "first axis"),
        ([SAMPLES, SAMPLES.real], {}, "change their kind"),
        (SAMPLES, {"period_s": -1}, "period_s"),
        (SAMPLES, {"rate_hz": np.nan}, "rate_hz"),
    ],
)
def test_bad_input_names_its_cause(samples, keywords, message):
    with pytest.raises(ValueError, match=message):
        hwtrack.extract(samples, **{"rate_hz": RATE_HZ} | keywords)
