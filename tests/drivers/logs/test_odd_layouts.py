"""Layouts that public logs have, with made-up numbers. No row may be lost without a word."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.findings import code_of
from drivers.logs.text.plain import read_plain
from tests.support.files import read_log, warned

ROWS = range(260)
NS = np.round(40 + np.cumsum(np.random.default_rng(8).normal(0, 0.3, len(ROWS))), 1)
START = datetime(2021, 12, 31, 23, 58, 30, tzinfo=UTC)


def at(k, period_s=1):
    return START + timedelta(seconds=k * period_s)


def text_of(header, row):
    return "\n".join([header] * bool(header) + [row(k) for k in ROWS]) + "\n"


def track(k):
    day, second = divmod(120 + 960 * k, 86400)
    checksum = f"{0x5A + k % 4:02X}" if k % 5 < 2 else f"{40 + k % 50}"
    clock = f"{second // 3600:02d}{second // 60 % 60:02d}00"
    return f"G99 99 {59000 + day} {clock} 0780 {round(10 * NS[k]):+11d} {k % 9:+6d} L1C {checksum}"


def servo(k):
    return (
        f"ts2phc[{70 + k}.250]: adding tstamp {1700000000 + k}.999999 to clock /dev/ptp1\n"
        f"ts2phc[{70 + k}.250]: /dev/ptp1 offset {NS[k]:9.1f} s2 freq {k % 7 - 900:+7d}\n"
        f"ts2phc[{70 + k}.750]: eth2 SKIP extts index 0 at {1700000000 + k}.5 src {k}.5"
    )


def refclock(k):
    stamp = f"{at(k):%Y-%m-%d %H:%M:%S.%f} PHC0"
    return (
        f"{stamp}    0 N 0 {NS[k] * 1e-9: .6e} {k * 1e-9: .6e}  4.000e-06\n"
        f"{stamp}    - N -       -       {k * 1e-9: .6e}  4.000e-06"
    )


def in_german(text):
    return text.replace("Dec", "Dez")


# The header, a row, the period, and the options.
LAYOUTS = {
    "a checksum in hex, and units by position": (
        "CGGTTS GENERIC DATA FORMAT VERSION = 2E\nCAB DLY = 10.0 ns\nREF DLY = 2.0 ns\n\n"
        "SAT CL  MJD  STTIME TRKL    REFSYS    SRSYS FRC CK\n"
        "             hhmmss  s       .1ns    .1ps/s",
        track,
        960,
        {"column": "REFSYS"},
    ),
    "readings among debugging lines": ("", servo, 1, {"column": "offset", "unit": "ns"}),
    "the same, with no column named": ("", servo, 1, {"unit": "ns"}),
    "a second line for each reading": (
        "   Date (UTC) Time         Refid  DP L P  Raw offset   Cooked offset      Disp.",
        refclock,
        1,
        {"column": "raw offset", "unit": "s"},
    ),
    "numbers among the names": (
        "   Date (UTC) Time     IP Address   L St 123 567 ABCD  LP RP Score    Offset  Peer del."
        " Peer disp. MTxRx",
        lambda k: (
            f"{at(k, 16):%Y-%m-%d %H:%M:%S} 192.0.2.200     N  2 111 111 1111   4  4 1.00 "
            f"{NS[k] * 1e-9:10.3e}  2.000e-04  1.000e-05 4B D K"
        ),
        16,
        {"column": "offset", "unit": "s"},
    ),
    "uncertainties that begin later": (
        "MJD  [UTC-UTC(XY)]/ns  uA/ns  uB/ns",
        lambda k: f"{52004 + 5 * k}  {NS[k]:7.1f}" + "  0.4  2.1" * (k > 70),
        432000,
        {"column": 2},
    ),
    "a star between date and time": (
        "",
        lambda k: f"{at(k):%y%m%d*%H%M%S}.125 FFFFFFFF {NS[k]} 7.5",
        1,
        {"column": 3, "unit": "ns"},
    ),
    "German months": (
        "Zeit;Phase (ns)",
        lambda k: in_german(f"{at(k):%d. %b %Y %H:%M:%S};{NS[k]}"),
        1,
        {},
    ),
    "German months in a journal": (
        "",
        lambda k: in_german(f"{at(k):%b %d %H:%M:%S} pc ptp4l[7]: [{k}.5] offset {NS[k]} freq 3"),
        1,
        {"unit": "ns", "column": "offset"},
    ),
    "a date and a count of seconds": (
        "",
        lambda k: f"{at(k):%y-%m-%d} {7000 + k} 31000 {NS[k]} 12 0x54",
        1,
        {"column": 4, "unit": "ns"},
    ),
    "too few names": ("time_s,phase_ns", lambda k: f"{2 * k},{NS[k]},{k % 7}.5,3", 2, {}),
    "too many names": ("time_s,phase_ns,temp,note", lambda k: f"{2 * k},{NS[k]},21.{k}", 2, {}),
    "R's row numbers": ('"time_s","phase_ns"', lambda k: f'"{k + 1}",{2 * k},{NS[k]}', 2, {}),
    "a bare exponent": ("t (s)\tTIE (s) [E-9]", lambda k: f"{k}\t{NS[k]}", 1, {}),
    "typeset powers": ("t (s);x (s)", lambda k: f"{k};{NS[k]}×10⁻⁹", 1, {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_reading_is_read(tmp_path, name):
    header, row, period_s, options = LAYOUTS[name]
    log = read_log(tmp_path / "log.txt", text_of(header, row), **options)
    np.testing.assert_allclose(log.values, 1e-9 * NS, rtol=1e-9)
    assert log.period_s == pytest.approx(period_s)
    assert {code_of(warning) for warning in log.warnings} <= {"guessed"}
    assert warned(log, "one name for each") == (name.startswith(("too", "R's")))


@pytest.mark.parametrize("name", ["a star between date and time", "German months"])
def test_the_date_is_kept(tmp_path, name):
    header, row, _, options = LAYOUTS[name]
    log = read_log(tmp_path / "log.txt", text_of(header, row), **options)
    assert log.epoch_utc_s == pytest.approx(START.timestamp(), abs=0.2)


@pytest.mark.parametrize("header", ["", "Time;Phase (ns)"])
def test_unreadable_first_rows_do_not_pass_for_a_header(tmp_path, header):
    text = text_of(header, lambda k: f"{at(k + 70):%d %b %Y %H:%M:%S};{NS[k]}")
    log = read_log(tmp_path / "log.txt", text.replace("Dec", "gru"), unit="ns")
    assert warned(log, "20 rows with no readable time stamp")


def test_a_missing_middle_cell_moves_no_reading(tmp_path):
    def row(k):
        return f"{k:5d} {'' if k == 50 else NS[k]:>8} {k % 4:8.1f}"

    log = read_log(tmp_path / "log.txt", text_of("t_s phase_ns temp", row))
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [50]


def test_rows_with_garbled_stamps_are_gaps_and_no_slow_loop(tmp_path):
    def row(k):
        return f"{1700000000 + k}{'x' * (k % 30 == 29)},{1e7 + NS[k] / 1e3}"

    log = read_log(tmp_path / "log.txt", text_of("Unix time,Frequency (Hz)", row))
    assert (log.period_s, np.isnan(log.values).sum()) == (1, 8)


def test_dates_without_times_give_no_period(tmp_path):
    text = text_of("Date,Phase (ns)", lambda k: f"{at(k):%Y-%m-%d},{NS[k]}")
    with pytest.raises(InputError, match="--rate"):
        read_log(tmp_path / "log.txt", text)


def test_a_choice_between_frequency_and_offset_is_told(tmp_path):
    text = text_of("t (s),Freq ppm,Offset", lambda k: f"{k},{NS[k]},{k % 5}e-7")
    assert warned(read_log(tmp_path / "log.txt", text), "several columns")


def test_whole_days_are_offered_as_a_remedy(tmp_path):
    log = read_log(tmp_path / "log.txt", text_of("", lambda k: f"{57000 + k} {NS[k]}"), unit="ns")
    assert warned(log, "--time-unit MJD")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Phase (ns)", 1e-9 * NS[:120:4]), ("y (ppb)", 1e-9 * NS[:120].reshape(-1, 4).mean(axis=1))],
)
def test_a_faster_part_is_brought_to_the_period_of_the_longest(tmp_path, name, expected):
    faster = "".join(f"{260 + k / 4},{NS[k]}\n" for k in range(120))
    text = text_of(f"t (s),{name}", lambda k: f"{k},{NS[k]}") + f"t (s),{name}\n{faster}"
    log = read_log(tmp_path / "log.txt", text)
    np.testing.assert_allclose(log.values, np.append(1e-9 * NS, expected))
    assert log.period_s == 1
    assert warned(log, "120 rows every 250 ms")


def test_a_part_in_hertz_joins_one_in_fractional_frequency(tmp_path):
    later = "".join(f"{260 + k},{1e7 + NS[k] / 100}\n" for k in range(50))
    text = text_of("t (s),y (ppb)", lambda k: f"{k},{NS[k]}") + f"t (s),Frequency (Hz)\n{later}"
    log = read_log(tmp_path / "log.txt", text, carrier_hz=1e7)
    np.testing.assert_allclose(log.values, 1e-9 * np.append(NS, NS[:50]), rtol=1e-6)


@pytest.mark.parametrize("separator", ",;\t ")
def test_plain_rows_are_read_as_numpy_reads_them(separator):
    lines = [f"{k / 8}{separator}{NS[k] - 40:+.17e}{separator}{k}" for k in ROWS]
    expected = np.loadtxt(lines, delimiter=separator).T
    np.testing.assert_array_equal(read_plain(lines, separator, 3), expected)
    lines[7:9] = [f"1{separator}2", separator.join("3456")]
    assert read_plain(lines, separator, 3) is None


def test_a_clock_that_was_set_shows_in_a_short_log(tmp_path):
    text = "".join(
        f"phc2sys[{90 + k}.5]: eth0 offset {NS[k] + 36e9 * (k < 2)} s{min(k, 2)} freq +3\n"
        for k in range(9)
    )
    options = {"column": "offset", "unit": "ns"}
    assert warned(read_log(tmp_path / "log.txt", text, **options), "36 s after reading 2")
    assert not read_log(tmp_path / "log.txt", text, where="s2", **options).warnings


@pytest.mark.parametrize("zone", ["HKT", "UTC", "JST", "+08:00", "PM"])
def test_only_an_unknown_time_zone_is_reported(tmp_path, zone):
    rows = "".join(f"2024-01-31 11:00:{k:02} {zone},{NS[k]}\n" for k in range(60))
    log = read_log(tmp_path / "zone.csv", "time,phase (ns)\n" + rows)
    assert warned(log, "time zone") == (zone == "HKT")
