import gzip

import allantools
import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import read_log, warned

MOKU = "moku/MokuPhasemeterData_MokuProTest.csv.zip"
TIM = (
    ';\r\nDBL 0x32200080 "Sample Rate" 248893.4\r\nSTR 0x0A000003 "Notes" \r\n'
    'DBL 0x32200040 "Sample Interval" 0.02\r\nDBL 0x14000081 "Input Freq" 1E7\r\n\r\n'
    "TIC 3\r\n 1.5E-009\r\n 2.5E-009\r\n -1.0E-009\r\n\r\n;\r\nPNF 1\r\n 10 -120\r\n"
)


def oadev(log, factors, points=None):
    values, carrier_hz = log.values[:points], log.carrier_hz
    if log.kind == "frequency":
        values = (values - values.mean()) / values.mean()
    elif log.kind == "cycles":
        values = values / carrier_hz
    data_type = "freq" if log.kind in ("frequency", "fractional") else "phase"
    taus = np.array(factors) * log.period_s
    return allantools.oadev(values, 1 / log.period_s, data_type, taus)[1]


@pytest.mark.parametrize(
    ("name", "column", "period_s", "expected"),
    [
        ("timelab/mmcm_62_low_bw.tim", None, 1, {1: 5.1949e-13, 10: 7.4199e-14, 100: 8.7481e-15}),
        (MOKU, None, 1 / 37.252902985, {1: 4.3050e-10, 10: 1.0755e-09}),
        (MOKU, "1-2", 1 / 37.252902985, {1: 1.0909e-10, 10: 1.3183e-11}),
        (MOKU, "4-9", 1 / 37.252902985, {1: 1.0909e-10}),
        (MOKU, "Input 1 minus Input 2", 1 / 37.252902985, {1: 1.0909e-10}),
        ("ocxo/ocxo_frequency.txt", None, 1, {1: 7.6106e-11, 128: 5.3832e-12}),
        ("counter-noise-floor/tic_phase.txt", None, 1, {1: 1.7702e-11, 1024: 1.7663e-14}),
        ("stable32-phase-dat/PHASE.DAT", None, 1, {1: 2.9223e-01, 128: 2.7674e-02}),
        ("sr87/freq_data.txt", None, 2.5, {1: 9.0286e-17}),
        ("sr87/phase_data.txt", None, 2.5, {1: 9.0286e-17}),
        ("stable32-headers/s32_5_12_freq.DAT", None, 1, {1: 3.0147, 1000: 0.074785}),
        ("stable32-headers/s32_5_12_phase.DAT", None, 1, {1: 3.0147, 1000: 0.074785}),
    ],
)
def test_real_file_gives_its_listed_deviation(data, name, column, period_s, expected):
    log = read_log(data / name, column=column)
    assert log.period_s == pytest.approx(period_s, rel=1e-10)
    assert oadev(log, list(expected)) == pytest.approx(list(expected.values()), rel=1e-4, abs=0)


def test_real_counter_csv_gzipped(data, tmp_path):
    content = gzip.compress((data / "pendulum-cnt91/Counter_1.csv").read_bytes(), 1)
    log = read_log(tmp_path / "x.csv.gz", content)
    assert (log.period_s, len(log.values)) == (1e-3, 10000)
    assert oadev(log, [1]) * log.values.mean() == pytest.approx([1.9433e5], rel=1e-4)


def test_real_ticc_in_both_modes(data, tmp_path):
    path = data / "ticc/ticc_rev_d_loopback_chA_debug.txt"
    debug = read_log(path)
    assert oadev(debug, [1, 10], 999) == pytest.approx([8.1306e-11, 8.6517e-12], rel=1e-4, abs=0)
    assert np.flatnonzero(np.isnan(debug.values)).tolist() == [999, 1000, 1001, 1002]
    usual = "".join(" ".join(line.split()[7:]) + "\n" for line in path.read_text().splitlines())
    np.testing.assert_array_equal(read_log(tmp_path / "x.txt", usual).values, debug.values)


@pytest.mark.parametrize(
    ("column", "expected_s"), [(None, 2e-6), ("A-B", 2e-6), ("chB-chA", -2e-6)]
)
def test_ticc_channels_out_of_order(tmp_path, column, expected_s):
    text = "0.000002 chA\n0.000000 chB\n1.000000 chB\n1.000002 chA\n2.000002 chA\n2.000000 chB\n"
    log = read_log(tmp_path / "x.txt", text, column=column)
    assert (log.kind, log.period_s) == ("time", 1)
    assert log.values == pytest.approx([expected_s] * 3, rel=1e-12)


def ticc_lines(picoseconds, channel="A"):
    return [f"{stamp // 10**12}.{stamp % 10**12:012d} ch{channel}\n" for stamp in picoseconds]


@pytest.mark.parametrize("period_ps", [10**12, 10**11, 10**13])
def test_ticc_keeps_picoseconds_after_a_year(tmp_path, period_ps):
    late_ps = [0, 1, -2, 3, 1, 0]
    stamps = [32 * 10**18 - 1 + n * period_ps + late for n, late in enumerate(late_ps)]
    log = read_log(tmp_path / "x.txt", "# TAPR TICC\n" + "".join(ticc_lines(stamps)))
    assert log.period_s == period_ps / 1e12
    assert log.values * 1e12 == pytest.approx(late_ps, abs=1e-6)


def test_ticc_pairs_edges_when_one_channel_misses_pulses(tmp_path):
    a = ticc_lines([n * 10**12 + 7 * n for n in range(5, 15) if n != 9])
    b = ticc_lines([n * 10**12 - 100 for n in range(3, 15)], "B")
    log = read_log(tmp_path / "x.txt", "".join(sorted(a + b, key=lambda x: float(x.split()[0]))))
    expected_ps = [np.nan if n == 9 else 100 + 7 * n for n in range(5, 15)]
    np.testing.assert_allclose(log.values * 1e12, expected_ps)
    assert warned(log, "1 missing pulse")


def test_ticc_wraps_restarts_and_stray_edges(tmp_path):
    wrapped = [(n % 100) * 10**12 + n for n in range(90, 120)]
    wrapped.insert(5, wrapped[4] + 4 * 10**11)
    log = read_log(tmp_path / "x.txt", "".join(ticc_lines(wrapped)))
    assert log.values * 1e12 == pytest.approx(range(30), abs=1e-6)
    assert warned(log, "stray")
    restarted = read_log(
        tmp_path / "x.txt", "".join(ticc_lines([n * 10**12 for n in (50, 51, 1, 2, 3)]))
    )
    assert len(restarted.values) == 3
    assert warned(restarted, "backward")


def test_ticc_interval_and_period_modes(tmp_path):
    intervals = read_log(tmp_path / "x.txt", "0.000000012345 TI(A->B)\n-0.000000000005 TI(A->B)\n")
    assert intervals.values * 1e12 == pytest.approx([12345, -5])
    periods = read_log(tmp_path / "x.txt", "".join(ticc_lines([10**12 + n for n in (3, -1, 2, 0)])))
    assert periods.values * 1e12 == pytest.approx([0, 3, 2, 4, 4], abs=1e-3)
    with pytest.raises(InputError, match="channels A"):
        read_log(tmp_path / "x.txt", column="A-B")


def test_timelab_stops_after_its_points(tmp_path):
    log = read_log(tmp_path / "x.tim", TIM)
    assert (log.values.tolist(), log.period_s, log.carrier_hz) == (
        [1.5e-9, 2.5e-9, -1e-9],
        0.02,
        1e7,
    )
    cut = read_log(tmp_path / "x.tim", TIM[: TIM.index("E-009\r\n -1")])
    assert cut.values.tolist() == [1.5e-9]
    assert warned(cut, "1 of 3 points")


def ppstest_lines(late_ns, edges):
    """As pps-tools prints them. A pulse is 0.1 s long, and None is one that did not come."""
    yield 'trying PPS source "/dev/pps0"\nok, found 1 source(s), now start fetching data...'
    stamps = {"assert": 0, "clear": 0}
    for second, late in enumerate(late_ns, 1_700_000_000):
        for edge in edges if late is not None else ():
            stamps[edge] = second * 10**9 + late + 10**8 * (edge == "clear")
            rising, falling = (f"{ns // 10**9}.{ns % 10**9:09}" for ns in stamps.values())
            yield f"source 0 - assert {rising}, sequence: 7 - clear  {falling}, sequence: 7"


@pytest.mark.parametrize("edges", [["assert"], ["clear"], ["assert", "clear"]])
def test_ppstest_gives_each_pulses_lateness_to_the_nanosecond(tmp_path, edges):
    late_ns = [0, *np.random.default_rng(1).integers(-3000, 3000, 59).tolist()]
    late_ns[20] = None
    path = tmp_path / "pps.log"
    path.write_text("\n".join(ppstest_lines(late_ns, edges)) + "\n")
    log = read_log(path)
    assert (log.kind, log.period_s, round(log.epoch_utc_s)) == ("time", 1, 1_700_000_000)
    np.testing.assert_allclose(log.values * 1e9, np.array(late_ns, float), atol=1e-6)
    assert log.warnings == ("The time stamps show 1 missing pulse.",)
