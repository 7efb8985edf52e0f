"""One table, saved in many ways, gives one result."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.logs.text import decoding
from tests.support.files import read_log, warned

NANOSECONDS = np.round(np.random.default_rng(2).normal(0, 900, 60), 2)
TABLE = "Time (s),Phase (ns),Temperature (°C)\n" + "".join(
    f"{0.5 * row},{value:.2f},21.5\n" for row, value in enumerate(NANOSECONDS)
)


def each_line(change, text=TABLE):
    return "".join(change(line) + "\n" for line in text.splitlines())


def grouped(number):
    return f"{float(number[0]):,.2f}"


def swap_marks(text):
    return text.translate(str.maketrans(".,", ",."))


SEMICOLONS = TABLE.replace(",", ";")
SAVED = {
    "plain": TABLE,
    **{
        name: TABLE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "windows line ends": TABLE.replace("\n", "\r\n"),
    "mac line ends": TABLE.replace("\n", "\r"),
    "no last line end": TABLE.rstrip(),
    "power cut": TABLE + "\0" * 4096,
    "semicolons": SEMICOLONS,
    "decimal commas": swap_marks(SEMICOLONS),
    "tabs and decimal commas": swap_marks(TABLE.replace(",", "\t")),
    "spaces": TABLE.replace(",", "   "),
    "spaces and decimal commas": swap_marks(TABLE.replace(",", " ")),
    "quoted decimal commas": each_line(lambda x: f'"{x}"', swap_marks(SEMICOLONS)).replace(
        ";", '","'
    ),
    "thousands": re.sub(r"\d+\.\d\d", grouped, SEMICOLONS),
    "thousands points": swap_marks(re.sub(r"\d+\.\d\d", grouped, SEMICOLONS)),
    "thousands spaces": re.sub(r"\d+\.\d\d", grouped, SEMICOLONS).replace(",", "\u00a0"),
    "typographic minus": TABLE.replace("-", "−"),
    "accounting minus": re.sub(r"-([\d.]+)", r"(\1)", TABLE),
    "fortran exponents": re.sub(r"(\.\d\d),", r"\1D+00,", TABLE),
    "title": "Bench 3, run 12\nOperator,AB\nRows,60\n\n" + TABLE,
    "group names": "Logger,Counter,Room\n" + TABLE,
    "excel separator line": "sep=;\n" + SEMICOLONS,
    "commented header": "# " + TABLE,
    "units row": TABLE.replace("Time (s),Phase (ns),Temperature (°C)", "Time,Phase,Temp\ns,ns,°C"),
    "units as suffixes": TABLE.replace(" (s)", "_s").replace(" (ns)", "_ns"),
    "units in cells": re.sub(r"(\.\d\d),", r"\1 ns,", TABLE).replace(" (ns)", ""),
    "upper case": TABLE.upper(),
    "blank rows": TABLE.replace("\n", "\n\n") + ",,\n  \n",
    "comments between rows": TABLE.replace("\n4.0,", "\n# door opened\n#4.0,1,2\n4.0,"),
    "repeated header": TABLE.replace("\n4.0,", f"\n{TABLE.splitlines()[0]}\n4.0,"),
    "trailing separator": each_line(lambda line: line + ","),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "text column first": each_line(lambda line: "bench," + line).replace("bench,T", "Place,T"),
    "code fence": f"```csv\n{TABLE}```\n",
}


@pytest.mark.parametrize("batch_bytes", [101, 2**18])
@pytest.mark.parametrize("way", SAVED)
def test_same_table_saved_another_way(tmp_path, monkeypatch, way, batch_bytes):
    monkeypatch.setattr(decoding, "_BATCH_BYTES", batch_bytes)
    log = read_log(tmp_path / "x.csv", SAVED[way])
    np.testing.assert_allclose(log.values, NANOSECONDS * 1e-9, rtol=1e-14)
    assert (log.kind, log.period_s, log.warnings) == ("time", 0.5, ())


def formatted(pattern):
    return lambda moment: moment.strftime(pattern)


def mjd(moment):
    return (moment - datetime(1858, 11, 17)) / timedelta(days=1)


@pytest.mark.parametrize("separator", ",; ")
@pytest.mark.parametrize(
    ("name", "stamp"),
    [
        ("Timestamp", datetime.isoformat),
        ("Timestamp", formatted("%Y-%m-%d %H:%M:%S.%f")),
        ("UTC", formatted("%Y%m%dT%H%M%SZ")),
        (
            "Time",
            lambda moment: (
                (moment + timedelta(hours=moment.second % 4)).isoformat()
                + f"+0{moment.second % 4}:00"
            ),
        ),
        ("Date", formatted("%d.%m.%Y %H:%M:%S")),
        ("Date", formatted("%d/%m/%Y %H:%M:%S")),
        ("Date", formatted("%m/%d/%Y %I:%M:%S %p")),
        ("Date", formatted("%d %b %Y %H:%M:%S")),
        ("Date|Time", formatted("%Y/%m/%d|%H:%M:%S")),
        ("Time", formatted("%H:%M:%S")),
        ("MJD", lambda moment: f"{mjd(moment):.8f}"),
        ("MJD", lambda moment: f"{mjd(moment):.5f}"),
        ("Time", lambda moment: f"{mjd(moment):.10f}"),
        ("Time", lambda moment: f"{mjd(moment) + 2400000.5:.8f}"),
        ("Time", lambda moment: f"{(mjd(moment) - 40587) * 86400:.0f}"),
        ("Time", lambda moment: f"{(mjd(moment) - 40587) * 86400:.0f}000"),
    ],
)
def test_time_stamps_of_every_style_across_midnight(tmp_path, name, stamp, separator):
    moments = [datetime(2024, 3, 4, 23, 59) + timedelta(seconds=2 * row) for row in range(60)]
    rows = [f"{stamp(moment)}|{value}" for moment, value in zip(moments, NANOSECONDS, strict=True)]
    del rows[10:13]
    log = read_log(tmp_path / "x.csv", "\n".join([f"{name}|x_ns", *rows]).replace("|", separator))
    assert log.period_s == 2
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [10, 11, 12]
    assert log.values[-1] == pytest.approx(NANOSECONDS[-1] * 1e-9)


@pytest.mark.parametrize(
    "cell", ["NaN", "n/a", "#N/A", '""', "-", "inf", "9.91E+37", "-9999", "ERROR", "about 3"]
)
def test_placeholder_keeps_its_place_and_is_reported(tmp_path, cell):
    log = read_log(tmp_path / "x.txt", f"1.5\n2.5\n{cell}\n1.25\n2\n1\n", kind="time", rate_hz=1)
    np.testing.assert_array_equal(log.values, [1.5, 2.5, np.nan, 1.25, 2, 1])
    assert warned(log, "data row 3")


def test_unreadable_line_is_named_by_its_number(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_BATCH_BYTES", 64)
    log = read_log(tmp_path / "x.csv", "# note\n" * 30 + TABLE.replace("\n20.0,", "\n20.0,1,2,"))
    assert warned(log, "line 72: '20.0,1,2,")
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [40]


def test_title_that_looks_like_rows(tmp_path):
    log = read_log(tmp_path / "x.csv", 'Report\n2024\n""\nphase_s\n-\n1\n3\n', rate_hz=1)
    assert (log.values.tolist(), log.warnings) == ([1, 3], ())


def test_totals_row_is_not_a_reading(tmp_path):
    log = read_log(tmp_path / "x.csv", "a,x (s)\n3,1\n1,2\n2,4\nTotal,7\n", rate_hz=1)
    assert log.values.tolist() == [1, 2, 4]


def test_number_cut_off_before_its_exponent_is_left_out(tmp_path):
    text = "".join(f"{value * 1e-12:.6e}\n" for value in NANOSECONDS)
    log = read_log(tmp_path / "x.txt", text[:-6], kind="time")
    assert len(log.values) == 59
    assert warned(log, "cut off")


@pytest.mark.parametrize(
    ("text", "options", "values", "warning"),
    [
        ("0,05\n1,5\n0,25\n", {}, [0.05, 1.5, 0.25], None),
        ("x\n3,5\n1,5\n7,25\n", {}, [3.5, 1.5, 7.25], None),
        ("t,x\n0,5\n1,5\n2,25\n", {}, [5, 5, 25], None),
        ("3,5\n1,5\n7,25\n", {}, [3.5, 1.5, 7.25], "--format decimal-point"),
        ("0,5\n1,5\n2,25\n", {}, [5, 5, 25], "--format decimal-comma"),
        ("0,5\n1,5\n2,25\n", {"format": "decimal-comma"}, [0.5, 1.5, 2.25], None),
        ("0\t1,234\n1\t2,345\n", {"format": "decimal-point"}, [1234, 2345], None),
    ],
)
def test_comma_as_separator_or_decimal_mark(tmp_path, text, options, values, warning):
    log = read_log(tmp_path / "x.txt", text, kind="time", rate_hz=1, **options)
    assert log.values.tolist() == values
    assert warned(log, warning) if warning else not log.warnings


def test_counter_printout_with_grouped_digits_and_changing_prefixes(tmp_path):
    hertz = read_log(tmp_path / "x.txt", "10.000,000,012,3 MHz\n9.999,999,998,1 MHz\n")
    assert hertz.values == pytest.approx([10_000_000.0123, 9_999_999.9981], abs=1e-8)
    seconds = read_log(tmp_path / "x.txt", "999.5 ns\n1.000,5 us\n999.0 ns\n")
    assert seconds.values == pytest.approx([999.5e-9, 1000.5e-9, 999e-9], rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("".join(f"{n // 2},{'AB'[n % 2]},1.5\n" for n in range(20)), "turns between 'A', 'B'"),
        ("Time,Phase\n", "no rows of numbers"),
        ("0\t1,234\n1\t2,345\n", "'1,234' may mark decimals or thousands.*--format decimal-comma"),
        ("x\n" + "1.5\n1.5.\n" * 20, "rows cannot be read; the first is line 3"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
    ],
)
def test_refusal_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "x.txt", text, kind="time")


@pytest.mark.parametrize("style", ["{!r}", "{:+.14E}", "  {:.25f}", "{:.0f}", "{:025.3f}"])
def test_fast_path_for_one_column_rounds_as_python_does(tmp_path, style):
    rng = np.random.default_rng(6)
    cells = [
        style.format(x) for x in (rng.normal(size=2000) * 10 ** rng.uniform(-25, 25, 2000)).tolist()
    ]
    log = read_log(tmp_path / "x.txt", "\n".join(cells) + "\n", kind="time")
    assert log.values.tolist() == [float(cell) for cell in cells]


def test_digits_that_a_float_cannot_hold_are_reported(tmp_path):
    text = "".join(f"429228004229873.{digits}\n" for digits in (121, 187, 133, 105))
    assert warned(read_log(tmp_path / "x.txt", text, kind="frequency"), "beyond the sixteenth")
    np.savetxt(tmp_path / "x.txt", 0.1 * np.arange(9))
    assert not read_log(tmp_path / "x.txt", kind="time", rate_hz=1).warnings


def test_clock_with_two_parts(tmp_path):
    excel = read_log(tmp_path / "x.csv", "Time,x (s)\n59:59.0,1\n59:59.5,2\n00:00.0,3\n00:00.5,4\n")
    assert (excel.period_s, excel.values.tolist(), excel.warnings) == (0.5, [1, 2, 3, 4], ())
    bare = read_log(tmp_path / "x.csv", "Time,x (s)\n10:58,1\n10:59,2\n11:00,3\n")
    assert bare.period_s == 60
    assert warned(bare, "hours and minutes")
