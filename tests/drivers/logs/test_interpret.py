"""Which column, which quantity, which period."""

import math

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import read_log, warned

ROWS = "1\n3\n2\n"
SEVERAL = (
    "t (s),Maser-OCXO (ns),Rb phase (ns),Rb frequency (Hz),Temp (deg)\n0,1,5,9,20\n1,2,9,8,21\n"
)
STABLE32 = "File: C:\\x\nType: {}\nPoints: 4\nTau: 2.5e+00\nMultiplier: 1.0\n# Header End\n"


@pytest.mark.parametrize(
    ("header", "kind", "scale"),
    [
        ("Phase (ns)", "time", 1e-9),
        ("TIE [µs]", "time", 1e-6),
        ("time_error_ps", "time", 1e-12),
        ("Offset / ms", "time", 1e-3),
        ("phase in degrees", "phase", math.pi / 180),
        ("Phase (°)", "phase", math.pi / 180),
        ("Phase (cyc)", "cycles", 1),
        ("Frequency (MHz)", "frequency", 1e6),
        ("FREQUENCY (MHZ)", "frequency", 1e6),
        ("Frequency (mHz)", "frequency", 1e-3),
        ("Frequency error (ppb)", "fractional", 1e-9),
        ("Fractional frequency", "fractional", 1),
        ("# phase data, unit: ns", "time", 1e-9),
        ("# Reference frequency: 10 MHz\n# readings in nanoseconds", "time", 1e-9),
    ],
)
def test_stated_unit_needs_no_option_and_agrees_with_one(tmp_path, header, kind, scale):
    for options in ({}, {"kind": kind}):
        log = read_log(tmp_path / "x.txt", f"{header}\n{ROWS}", rate_hz=1, **options)
        assert (log.kind, log.warnings) == (kind, ())
        assert log.values == pytest.approx(scale * np.array([1, 3, 2]), rel=1e-14)


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("PHASE.DAT", ROWS, "time"),
        ("phase_2024.txt", "3.1\n-3.14\n0\n", "phase"),
        ("freq.txt", "1e-12\n-2e-12\n", "fractional"),
        ("x.txt", "Frequency\n1.04e8\n1.05e8\n", "frequency"),
        ("x.txt", "10000000.12\n10000000.11\n10000000.13\n", "frequency"),
    ],
)
def test_inferred_kind_and_rate_are_announced(tmp_path, name, text, kind):
    log = read_log(tmp_path / name, text)
    assert (log.kind, log.period_s) == (kind, 1)
    assert warned(log, "--kind")
    assert warned(log, "--rate")


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("x.txt", "1\n-1\n1\n-1\n", {}, "--kind"),
        ("x.txt", "1e-9\n2e-9\n", {}, "--kind"),
        ("x.txt", "Phase\n12.5\n14.5\n", {}, "unit.*--kind"),
        ("phase.txt", ROWS, {"carrier_hz": 1e7}, "unit.*--kind"),
        ("x.txt", "Frequency offset (Hz)\n" + ROWS, {}, "--carrier"),
        ("x.txt", "10.000001\n10.000002\n", {"kind": "frequency", "carrier_hz": 1e7}, "MHz"),
        ("x.txt", "1 5\n-1 4\n2 7\n", {"kind": "time"}, "column 1, column 2.*--column"),
        ("x.txt", SEVERAL, {"column": "0"}, "a number from 1"),
        ("x.txt", SEVERAL, {"column": "3-4"}, "different quantities"),
        ("x.txt", ROWS, {"kind": "time", "channel": "1"}, "--column, not --channel"),
        ("x.f32", b"\0" * 8, {"kind": "time"}, "--rate"),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, name, text, options, message):
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / name, text, **options)


def test_option_that_contradicts_the_file_wins_with_a_warning(tmp_path):
    log = read_log(tmp_path / "x.txt", "t (s),x (ns)\n0,1\n1,2\n", kind="phase", rate_hz=10)
    assert (log.values.tolist(), log.kind, log.period_s) == ([1, 2], "phase", 0.1)
    assert warned(log, "--kind phase overrides")
    assert warned(log, "--rate overrides")


@pytest.mark.parametrize(
    "remark",
    [
        "# tau0 = 0.25",
        "# data interval 250 ms",
        "Sample interval (ms),250",
        "% Acquisition rate: 4.0e+00 Hz",
        "# Sample rate: 0.004 kS/s",
        "Sampling period;0,25;s",
        "# 0.25s gate",
    ],
)
def test_period_stated_above_the_data(tmp_path, remark):
    log = read_log(tmp_path / "x.txt", f"{remark}\n# Carrier: 10 MHz\n{ROWS}", kind="time")
    assert (log.values.tolist(), log.period_s, log.carrier_hz) == ([1, 3, 2], 0.25, 1e7)


@pytest.mark.parametrize(
    ("column", "nanoseconds"),
    [
        ("2", [1, 2]),
        ("maser-ocxo", [1, 2]),
        ("Rb", [5, 9]),
        ("RB PHASE (NS)", [5, 9]),
        ("3-2", [4, 7]),
        ("rb phase - Maser-OCXO", [4, 7]),
    ],
)
def test_column_by_name_number_or_difference(tmp_path, column, nanoseconds):
    log = read_log(tmp_path / "x.csv", SEVERAL, column=column)
    assert log.values * 1e9 == pytest.approx(nanoseconds)


def test_offsets_and_differences_in_hertz_refer_to_the_carrier(tmp_path):
    offsets = read_log(tmp_path / "x.txt", "Frequency offset (Hz)\n" + ROWS, carrier_hz=1e7)
    assert (offsets.kind, offsets.values.tolist()) == ("fractional", [1e-7, 3e-7, 2e-7])
    text = "a (Hz),b (Hz)\n1001,1000\n1002,1004\n"
    assert read_log(tmp_path / "x.txt", text, column="a-b", carrier_hz=1e3).values.tolist() == [
        1001,
        998,
    ]


@pytest.mark.parametrize("prefix", ["", "# "])
def test_stable32_header_and_its_zero_for_a_gap(tmp_path, prefix):
    def read(data_type):
        header = "".join(prefix + line for line in STABLE32.format(data_type).splitlines(True))
        return read_log(tmp_path / "x.dat", header + "0\n1.5\n0\n2.5\n")

    phase, frequency = read("Phase"), read("Freq")
    assert (phase.kind, frequency.kind, phase.period_s) == ("time", "fractional", 2.5)
    np.testing.assert_array_equal(phase.values, [0, 1.5, np.nan, 2.5])
    np.testing.assert_array_equal(frequency.values, [np.nan, 1.5, np.nan, 2.5])


@pytest.mark.parametrize("name", ["f32", "f64"])
def test_raw_log(tmp_path, name):
    content = np.array([0.5, np.nan, -3], f"<f{int(name[1:]) // 8}").tobytes()
    log = read_log(tmp_path / "x.bin", content, format=name, kind="cycles", rate_hz=10)
    np.testing.assert_array_equal(log.values, [0.5, np.nan, -3])
    assert log.notes == (f"Read as a raw {name} log: phase in cycles, every 100 ms.",)


def test_periods_are_not_time_errors(tmp_path):
    log = read_log(tmp_path / "x.csv", "Time (s),Period (ns)\n0,100\n1,125\n")
    assert (log.kind, log.values.tolist()) == ("frequency", pytest.approx([1e7, 8e6]))


def test_second_column_named_time_is_the_reading(tmp_path):
    log = read_log(tmp_path / "x.csv", "Time (s),Time (ns)\n0,3\n2,4\n4,7\n")
    assert (log.period_s, log.values * 1e9) == (2, pytest.approx([3, 4, 7]))


@pytest.mark.parametrize("fill", ["0", "-1"])
def test_counter_without_a_signal(tmp_path, fill):
    readings = ["10.0000001", "10.0000003", fill, "10.0000002", "10.0000004", "10.0000001"]
    log = read_log(tmp_path / "x.txt", "\n".join(["Frequency (MHz)", *readings]))
    assert np.flatnonzero(np.isnan(log.values)).tolist() == [2]


def test_interval_that_wraps_at_one_second(tmp_path):
    log = read_log(tmp_path / "x.txt", "TI (s)\n0.000000002\n0.999999999\n0.000000001\n")
    assert log.values * 1e9 == pytest.approx([2, -1, 1], abs=1e-6)
    assert warned(log, "2 wraps")


@pytest.mark.parametrize("header", ["AF,Tau,Alpha,Sigma", "n,tau_s,terms,oadev"])
def test_a_table_of_results_is_not_taken_for_a_log(tmp_path, header):
    rows = "".join(f"{m},{m / 2},{m % 3},{1e-11 / m}\n" for m in range(1, 30))
    with pytest.raises(InputError, match="table of deviations"):
        read_log(tmp_path / "log.csv", f"{header}\n{rows}", kind="time")
