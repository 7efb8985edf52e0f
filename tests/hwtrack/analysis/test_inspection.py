"""Judging units, one or many, as an inspector does."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hwtrack
from hwtrack.analysis.bench.comparison import compare
from hwtrack.analysis.bench.specification import Tolerance, load_specification
from hwtrack.analysis.bench.spectrum import measure_spectrum
from hwtrack.analysis.inspection import inspect_unit
from hwtrack.sources.options import SourceOptions
from tests.support.captures import CENTRE_HZ, START_UTC, TONE_HZ, capture, carrier, ripple, walk

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.slow]
H, NOMINAL_HZ = 3e-5, CENTRE_HZ + TONE_HZ
ADEV_AT_1_S = np.sqrt(H) / NOMINAL_HZ
SPECIFICATION_1 = """\
version = 1
title = "XO-20 <goods in>"
nominal_hz = 20.005e6
tolerance = "0.5ppm"
deviation_mask = "adev.txt"
phase_noise_mask = "100Hz:-82,5kHz:-113"
spur_limit_dbc = -70
"""


@pytest.fixture
def specification(cli):
    Path("specs").mkdir()
    Path("specs/adev.txt").write_text("10ms 4e-9\n100ms 1.3e-9\n")
    Path("specs/xo.toml").write_text(SPECIFICATION_1)
    return "specs/xo.toml"


def unit(stem, error_hz=4.0, level=H, spur_dbc=-80):
    return capture(stem, carrier(walk(level) + ripple(9e3, spur_dbc), tone_hz=TONE_HZ + error_hz))


@pytest.mark.parametrize(
    ("faults", "failed"),
    [
        ({}, []),
        ({"error_hz": -11}, ["frequency"]),
        ({"level": 4 * H}, ["deviation", "phase_noise"]),
        ({"spur_dbc": -68}, ["spurs"]),
    ],
)
def test_each_limit_fails_only_for_its_own_fault(specification, faults, failed):
    result = inspect_unit(unit("a", **faults), specification=specification)
    assert [key for key, check in result.checks.items() if not check.passed] == failed
    assert (len(result.checks), result.verdict) == (4, "fail" if failed else "pass")


def test_the_report_opens_with_the_verdict_and_round_figures(cli, specification):
    flags = "--spec", specification, "--name", "unit 17", "--note", "<b>warm</b>", "-o", "out"
    result = cli("characterize", unit("a"), *flags, "--json").json
    figures = result["unit"]
    assert (result["verdict"], figures["name"]) == ("pass", "unit 17")
    assert figures["frequency_error_ppm"] == pytest.approx(0.19995, abs=1e-3)
    assert [spot["at"] for spot in figures["oadev"]] == [0.01, 0.1, 1]
    assert figures["oadev"][0]["value"] == pytest.approx(10 * ADEV_AT_1_S, rel=0.1)
    levels = {spot["at"]: spot["value"] for spot in figures["phase_noise"]}
    assert [levels[1e3], levels[1e4]] == pytest.approx([-105.1, -118.7], abs=0.7)
    page = Path("out/report.html").read_text().partition("<h1>")[2]
    order = ["PASS", "&lt;goods in&gt;", "&lt;b&gt;warm", "2026-05-04 11:30", "Error", "Flicker"]
    places = [page.rindex(text, 0, page.index("How often")) for text in order]
    assert places[2:] == sorted(places[2:])
    stricter = cli("characterize", "out", *flags[:2], "--tolerance", "3Hz", "-o", "again")
    assert stricter.status == 1
    assert stricter.stdout.startswith("FAIL: Against XO-20 <goods in>, unit 17 fails on frequency.")


def test_what_was_not_measured_does_not_pass():
    record = hwtrack.load_record(unit("a"))
    result = inspect_unit(
        record, tolerance=1e-6, deviation_mask={0.1: 1, 100: 1}, phase_noise_mask={1e4: 0}
    )
    assert [check.verdict for check in result.checks.values()] == ["incomplete"] * 3
    assert (
        inspect_unit(record, SourceOptions(nominal_hz=NOMINAL_HZ), tolerance=1e-6).verdict == "pass"
    )


def test_a_batch_has_a_row_for_each_unit_and_compare_takes_its_folders(cli, specification):
    sources = [unit("=17/run"), "absent.wav", unit("発振器\x1b[2J/run", level=4 * H)]
    outcome = cli("characterize", *sources, "--spec", specification, "-o", "out", "--workers", 1)
    assert outcome.status == 2
    assert "1 passed, 1 failed, 1 not measured" in outcome.stdout
    assert "\x1b" not in outcome.stdout + outcome.stderr
    rows = list(csv.DictReader(Path("out/units.csv").read_text().splitlines()))
    assert [(row["name"], row["verdict"]) for row in rows] == [
        ("'=17", "pass"),
        ("absent.wav", "error"),
        ("発振器\x1b[2J", "fail"),
    ]
    assert (rows[0]["start_utc"], rows[2]["deviation_verdict"]) == (START_UTC, "fail")
    for row in rows[::2]:
        assert f'href="./{row["report"]}"' in Path("out/report.html").read_text()
        assert Path("out", row["report"]).exists()
    compared = cli("compare", "out/1-run", "out/3-run", "--json").json
    assert [run["label"] for run in compared["runs"]] == ["=17", rows[2]["name"]]
    assert all(run["spurs"][0]["offset_hz"] == pytest.approx(9e3, 1e-3) for run in compared["runs"])
    assert Path(compared["files"]["spectrum_plot"]).exists()


@pytest.mark.usefixtures("blank_figures")
def test_a_batch_of_logs_fails_by_its_status_and_leaves_result_folders(cli):
    for name, size in ("a", 1e-9), ("b", 3e-9):
        np.savetxt(f"{name}.txt", size * np.random.default_rng(0).normal(size=300))
    flags = "--kind=time", "--rate=1", "--mask=1s:3e-9", "--name=good", "--name=bad", "--workers=1"
    outcome = cli("characterize", "a.txt", "b.txt", *flags, "-o", "out", "--json")
    assert outcome.status == 1
    assert [run["verdict"] for run in json.loads(outcome.stdout)["runs"]] == ["pass", "fail"]
    assert {row["label"] for row in compare(["out/1-a", "out/2-b"]).rows()} == {"good", "bad"}


def test_runs_are_compared_in_one_bandwidth():
    source = capture("a", carrier(floor_dbc_hz=-90))
    records = [hwtrack.load_record(source, SourceOptions(period_s=s)) for s in (1e-3, 8e-3)]
    fine, coarse = compare(records, taus=[0.032]).runs
    assert fine.deviation.value == pytest.approx(coarse.deviation.value, rel=0.1)
    assert fine.spectrum.noise.offset_hz[-1] > 400


def test_a_stored_spectrum_of_version_1_opens_but_only_beside_its_own_record():
    shutil.copytree(Path(__file__).parents[2] / "fixtures" / "result-folder-v1", "old")
    spectrum = measure_spectrum("old").spectrum
    assert [round(spur.offset_hz, -2) for spur in spectrum.noise.spurs] == [9000]
    assert spectrum.am.level_dbc_hz[-1] == pytest.approx(-120, abs=1)
    assert measure_spectrum("old", SourceOptions(start_s=0.01)).spectrum.am is None
    Path("old/sidebands.json").write_text('{"format": "hwtrack-spectrum", "version": 2}')
    with pytest.raises(ValueError, match="newer hwtrack"):
        measure_spectrum("old")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "version 2"),
        ("spur_limit_dbc", "spur_limit", "spur_limit"),
        ('"0.5ppm"', "0.5", "needs its unit"),
        ("100Hz:-82", "100s:-82", "100s"),
    ],
)
def test_a_bad_specification_names_its_cause(specification, old, new, cause):
    Path(specification).write_text(SPECIFICATION_1.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        load_specification(specification)


def test_tolerances():
    parsed = [Tolerance.parse(text) for text in ("±20 ppb", "5e-7", "2mHz")]
    assert [each.size for each in parsed] == pytest.approx([2e-8, 5e-7, 2e-3])
    assert [each.in_hertz for each in parsed] == [False, False, True]
