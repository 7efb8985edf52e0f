"""Any column against time, and tables in workbooks."""

import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.logs.series import read_series
from tests.support.files import read_log, warned

START = datetime(2025, 2, 3, 4, 5)


def test_a_temperature_keeps_its_times_and_its_unit(tmp_path):
    rows = [
        f"{START + timedelta(seconds=s)};{s % 7},5;{c}"
        for s, c in ((9, 0), (0, 21), (60, -999), (70, 22))
    ]
    (tmp_path / "t.csv").write_text("\n".join(["Time;Phase (ns);Room temp (°C)", *rows]))
    series = read_series(str(tmp_path / "t.csv"), like="temp")
    assert (series.time_s.tolist(), series.unit) == ([0, 9, 60, 70], "°C")
    np.testing.assert_array_equal(series.values, [21, 0, np.nan, 22])
    assert series.epoch_utc_s == START.replace(tzinfo=UTC).timestamp()
    assert read_series(tmp_path / "t.csv", 2).values.tolist() == [0.5, 2.5, 4.5, 0.5]
    with pytest.raises(InputError, match="Name one of its columns"):
        read_series(tmp_path / "t.csv")


@pytest.fixture
def workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet("Run 2")
    sheet.append([None, "Bench 3"])
    sheet.append([None, "Time", "Frequency (MHz)"])
    for k in range(40):
        sheet.append([None, START + timedelta(seconds=k / 2), None if k == 9 else 10 + k * 1e-12])
    sheet.append([None, "Average", 10.0])
    book.save(tmp_path / "log.xlsx")
    return tmp_path / "log.xlsx"


def test_a_workbook_is_a_table(workbook):
    log = read_log(workbook)
    expected = np.where(np.arange(40) == 9, np.nan, 1e7 + 1e-6 * np.arange(40))
    np.testing.assert_allclose(log.values, expected, rtol=0, atol=1e-8)
    assert (log.period_s, len(log.warnings), warned(log, "data row 10")) == (0.5, 1, True)


def test_a_workbook_names_the_extra_that_it_needs(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"hwtrack\[xlsx\]"):
        read_log(workbook)
