import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.phase_filter import PhaseFilter
from calibration.record import Origin, PhaseRecord
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.stored_records import load_saved_record, save_record

FIXTURES = Path(__file__).parents[2] / "fixtures"
RECORD = PhaseRecord(
    np.array([0.1, 1 / 3, np.nan, -7.25, 1e-9, 12345.678901234567]),
    "rad",
    0.00064,
    carrier_hz=15_002_000.0,
    tone_offset_hz=2000.0,
    breaks=np.array([4]),
    filter=PhaseFilter(0.00064, 0.0001),
    start_s=0.00037,
    slips=1,
    origin=Origin("bench.sc16", 750, 80.5, ("A note.",), ("A warning.",), {"rate_hz": 195312.5}),
)


def assert_same(loaded, record):
    np.testing.assert_equal(vars(loaded), vars(record))


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
@pytest.mark.parametrize("unit", ["rad", "s"])
def test_a_saved_record_comes_back_whole(tmp_path, suffix, unit):
    record = replace(
        RECORD,
        unit=unit,
        nominal_hz=15_002_001.0,
        epoch_utc_s=1772330400.25,
        sample_rate_hz=195312.5,
        fast_phase_rad2=0.004,
        amplitude=np.array([0.1, 1 / 3, np.nan, np.inf, 1e-9, 0.25], np.float32),
    )
    save_record(record, tmp_path / f"record{suffix}")
    assert_same(load_record(tmp_path / f"record{suffix}"), record)


@pytest.mark.parametrize("name", ["phase-record-v1.npz", "phase-record-v1.csv"])
def test_version_1_files_open(name):
    assert_same(load_record(FIXTURES / name), RECORD)


def test_a_carrier_can_be_given_later(tmp_path):
    save_record(replace(RECORD, carrier_hz=None), tmp_path / "record.npz")
    assert (
        load_record(tmp_path / "record.npz", SourceOptions(carrier_hz=1e7)).carrier_hz == 10_002_000
    )


def test_a_name_cannot_become_a_spreadsheet_formula(tmp_path):
    record = replace(RECORD, origin=Origin("a,=cmd(),+1;-2,@x\n=y"))
    save_record(record, tmp_path / "record.csv")
    header = (tmp_path / "record.csv").read_text().replace(";", ",").splitlines()[:3]
    cells = [cell for row in csv.reader(header) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert_same(load_record(tmp_path / "record.csv"), record)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("record 1", "record 2", "newer hwtrack"), ("0.00101,", "0.5,", "evenly spaced")],
)
def test_an_edited_record_is_refused_with_its_cause(tmp_path, old, new, cause):
    path = tmp_path / "record.csv"
    path.write_text((FIXTURES / "phase-record-v1.csv").read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_record(path)


@pytest.mark.parametrize("name", ["phase-record-v1.npz", "phase-record-v1.csv"])
@given(at=st.integers(0, 2000), junk=st.binary(max_size=4), cut=st.integers(0, 3))
def test_a_damaged_record_opens_or_is_refused_clearly(tmp_path, name, at, junk, cut):
    content = (FIXTURES / name).read_bytes()
    at %= len(content)
    (tmp_path / name).write_bytes(content[:at] + junk + content[at + cut :])
    try:
        outcome = f"{len(load_saved_record(tmp_path / name))} points"
    except ValueError as error:
        outcome = str(error)
    assert outcome.endswith(" points") or outcome.startswith("Cannot read the phase record")
