"""Rows land where their time stamps put them."""

import allantools
import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import read_log, warned

ROWS = np.arange(100.0)


@pytest.fixture
def read(tmp_path):
    def written_and_read(time_s, values=ROWS, **options):
        rows = (f"{time},{value}" for time, value in zip(time_s, values, strict=True))
        return read_log(tmp_path / "x.csv", "\n".join(["Time (s),x (s)", *rows]), **options)

    return written_and_read


def test_deleted_rows_are_missing_samples(read):
    time_s = np.delete(ROWS, slice(40, 45))
    log = read(time_s, 0.5e-12 * time_s**2)
    assert warned(log, "5 missing samples in 1 gap")
    tau_s, oadev, *_ = allantools.gradev(log.values, 1 / log.period_s, taus=[1, 2, 4, 8])
    assert oadev == pytest.approx(7.0711e-13 * tau_s, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("order", "warning"),
    [
        ([*range(20), 21, 20, *range(22, 100)], "backward 1 time, first at data row 22"),
        ([*range(50, 100), *range(50)], "sorted by time"),
        (range(99, -1, -1), "from last to first"),
        (np.random.default_rng(3).permutation(100), "sorted by time"),
        (
            [*range(21), *range(20, 100)],
            "1 row with a repeated time stamp; the first is data row 22",
        ),
        ([*range(60), *range(40, 100)], "20 rows with a repeated time stamp"),
    ],
)
def test_rows_out_of_order_or_repeated(read, order, warning):
    log = read(order, order)
    assert (log.values.tolist(), log.period_s, log.breaks) == (ROWS.tolist(), 1, ())
    assert warned(log, warning)


def test_second_reading_with_the_same_stamp_is_left_out(read):
    log = read(np.insert(ROWS, 21, 20), np.insert(ROWS, 21, -1))
    assert log.values.tolist() == ROWS.tolist()
    assert warned(log, "repeated time stamp")


@pytest.mark.parametrize("error_s", [-1, 0.6, 1])
def test_one_late_or_early_stamp_moves_no_row(read, error_s):
    log = read(ROWS + error_s * (ROWS == 30))
    assert (log.values.tolist(), log.period_s) == (ROWS.tolist(), 1)
    assert warned(log, "in sequence")


@pytest.mark.parametrize("stamp_s", [0, 1e12, "nan"])
def test_wild_stamp_costs_only_its_row(read, stamp_s):
    log = read([stamp_s if row == 30 else 1.7e9 + row for row in ROWS])
    np.testing.assert_array_equal(log.values, np.where(ROWS == 30, np.nan, ROWS))
    assert warned(log, "data row 31")


def test_restarted_clock_is_a_break(read):
    log = read(ROWS % 60)
    assert (log.values.tolist(), log.breaks) == (ROWS.tolist(), (60,))
    assert warned(log, "backward")


@pytest.mark.parametrize("jitter_s", [0.01, 0.1, 0.35])
def test_host_clock_jitter_makes_no_gap_and_hides_none(read, jitter_s):
    kept = np.delete(ROWS, slice(40, 50))
    log = read(kept + np.random.default_rng(4).uniform(-jitter_s, jitter_s, 90), kept)
    assert log.period_s == 1
    assert np.flatnonzero(np.isnan(log.values)).tolist() == list(range(40, 50))


def test_whole_second_stamps_on_faster_readings(read):
    log = read(np.floor(np.arange(1000) / 10 + 0.3), np.arange(1000) // 3)
    assert (len(log.values), log.period_s) == (1000, 0.1)
    assert warned(log, "--rate")


def test_period_that_is_not_round_is_kept(read):
    assert read(ROWS * 1.0037219).period_s == pytest.approx(1.0037219, rel=1e-9)


def test_rate_settles_rounded_stamps_that_look_like_losses(read):
    time_s = np.floor(ROWS * 1.25)
    noise = np.random.default_rng(5).normal(size=100)
    assert warned(read(time_s, noise), "24 missing samples")
    assert read(time_s, noise, rate_hz=0.8).values.tolist() == noise.tolist()


def test_row_numbers_show_gaps_but_no_period(tmp_path):
    log = read_log(tmp_path / "x.txt", "0 5\n1 6\n2 4\n4 7\n", kind="time")
    np.testing.assert_array_equal(log.values, [5, 6, 4, np.nan, 7])
    assert warned(log, "--rate")


def test_a_long_pause_costs_no_memory(read):
    log = read(ROWS + 1e9 * (ROWS > 50))
    np.testing.assert_array_equal(log.values, np.insert(ROWS, 51, np.nan))
    assert (log.breaks, log.epoch_utc_s) == ((52,), None)
    assert warned(log, "Cut out 1 long pause, 11600 d")


def test_a_gap_that_cannot_be_counted_is_refused(read):
    with pytest.raises(InputError, match="vast gap"):
        read(np.where(ROWS > 50, 1e18 + 1e3 * ROWS, ROWS))


def test_rows_from_before_the_clock_was_set(read):
    log = read(ROWS + 1.7e9 * (ROWS > 1))
    assert log.values.tolist() == ROWS[2:].tolist()
    assert warned(log, "2 rows with a time stamp far")
