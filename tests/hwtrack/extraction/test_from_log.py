import numpy as np
import pytest

from drivers.logs.log import Log
from hwtrack.extraction.records.from_log import record_from_log
from hwtrack.sources.describing import signal_figures

CARRIER_HZ, PERIOD_S = 1e7, 0.5
FRACTIONAL = 3e-8 + 1e-10 * np.random.default_rng(0).normal(size=200)
TIME_ERROR_S = np.concatenate([[0], np.cumsum(FRACTIONAL)]) * PERIOD_S
CYCLES = TIME_ERROR_S * CARRIER_HZ


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("time", TIME_ERROR_S),
        ("fractional", FRACTIONAL),
        ("frequency", CARRIER_HZ * (1 + FRACTIONAL)),
        ("cycles", CYCLES),
        ("cycles", CYCLES % 1),
        ("phase", 2 * np.pi * CYCLES),
        ("phase", np.angle(np.exp(2j * np.pi * CYCLES))),
    ],
)
def test_every_kind_gives_the_same_record(kind, values):
    record = record_from_log(Log(values, kind, PERIOD_S, CARRIER_HZ))
    assert record.time_error_s == pytest.approx(TIME_ERROR_S, abs=1e-14)
    assert signal_figures(record)["offset_hz"] == pytest.approx(0.3, abs=3e-4)


def test_missing_frequency_readings_break_the_phase():
    values = np.array([np.nan, 1, -1, np.nan, 5, 3, np.nan, np.inf, 2, np.nan])
    record = record_from_log(Log(values, "fractional", 1.0))
    np.testing.assert_equal(record.phase, [np.nan, 0, 1, 0, 0, 5, 8, np.nan, 8, 10, np.nan])
    assert (record.breaks.tolist(), record.missing, record.gaps) == ([4, 8], 5, 4)


def test_a_beat_note_keeps_its_fluctuations_and_says_so():
    record = record_from_log(Log(100 + CARRIER_HZ * FRACTIONAL, "frequency", PERIOD_S, CARRIER_HZ))
    assert np.diff(record.phase, 2) == pytest.approx(np.diff(TIME_ERROR_S, 2), abs=1e-19)
    assert "beat" in record.origin.warnings[0]


def test_frequencies_around_zero_need_a_carrier():
    with pytest.raises(ValueError, match="--carrier"):
        record_from_log(Log(np.array([1.0, -1, 1, -1]), "frequency", 1.0))


@pytest.mark.parametrize(("decimals", "warns"), [(1, True), (2, True), (4, False)])
def test_a_log_with_too_few_digits_is_called_so(decimals, warns):
    readings_hz = np.round(CARRIER_HZ * (1 + FRACTIONAL), decimals)
    record = record_from_log(Log(readings_hz, "frequency", PERIOD_S, CARRIER_HZ))
    assert any("resolution" in warning for warning in record.origin.warnings) == warns
