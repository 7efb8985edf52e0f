"""The bench commands, as a user runs them."""

import csv
from pathlib import Path

import allantools
import numpy as np
import pytest

from calibration.record import PhaseRecord
from hwtrack.sources.profiles import load_profile
from hwtrack.sources.stored_records import save_record
from tests.support.three_terms import three_term_record

PNG = b"\x89PNG"


def noisy(seed=0, r_s2=1e-22, q1_s=1e-22, points=4000):
    return three_term_record(np.random.default_rng(seed), points, 1, r_s2, q1_s, 1e-26)


def saved(name, phase, **fields):
    save_record(PhaseRecord(phase, "s", 1.0, **fields), Path(name))
    return name


def logged(values):
    Path("log.txt").write_text("".join(f"{value}\n" for value in values))
    return "log.txt"


@pytest.mark.parametrize(("kind", "expected"), [("time", "2.8284"), ("fractional", "1.4142")])
def test_says_whether_it_read_phase_or_frequency(cli, kind, expected):
    outcome = cli("stability", logged([1, -1] * 10), "--kind", kind, "--rate", 1)
    assert f"{expected}e+00" in outcome.stdout
    assert kind in outcome.stdout.partition("Read as")[2].partition("Signal")[0]


def test_no_term_spans_a_missing_frequency(cli):
    log = logged(["nan", 1, -1, 1, -1, "nan", 5, 3, 5, 3])
    result = cli(
        "stability", log, "--kind=fractional", "--rate=1", "--statistic=adev", "--json"
    ).json
    first = result["stability"]["adev"][0]
    assert (first["value"], first["terms"]) == (pytest.approx(1.414214), 6)


def test_the_ocxo_gives_its_published_values(cli, data):
    source = (data / "ocxo/ocxo_frequency.txt", "--kind=frequency", "--carrier=10MHz", "--rate=1")
    rows = cli("stability", *source, "--json").json["stability"]["oadev"]
    values = {row["tau_s"]: row["value"] for row in rows}
    assert [values[1], values[128]] == pytest.approx([7.6106e-11, 5.3832e-12], rel=1e-4, abs=0)


@pytest.mark.slow
def test_several_statistics_at_chosen_taus(cli):
    chosen = ("--statistic", "mdev,MTIE", "--statistic", "theo1", "--taus", "3,1min,1d")
    result = cli("stability", saved("a.npz", noisy()), *chosen, "--json").json
    assert list(result["stability"]) == ["mdev", "mtie", "theo1"]
    assert all([row["tau_s"] for row in rows] == [3, 60] for rows in result["stability"].values())
    assert result["stability"]["mtie"][0]["low"] is None
    assert "86400 s" in result["warnings"][0]
    assert Path(result["files"]["mdev_plot"]).read_bytes().startswith(PNG)
    table = list(csv.DictReader(Path(result["files"]["mdev_table"]).read_text().splitlines()))
    assert float(table[1]["value"]) == result["stability"]["mdev"][1]["value"]


def test_cleaning_and_drift_removal_happen_only_on_request(cli):
    phase = noisy() + 1e-12 * np.arange(4000) ** 2
    phase[1234] += 1e-8
    source = saved("a.npz", phase, carrier_hz=1e7)
    raw = cli("stability", source, "--taus=1,100", "--json").json
    mended = cli("stability", source, "--taus=1,100", "--clean", "--remove-drift", "--json").json
    assert [event["time_s"] for event in mended["events"]] == [1234]
    drift = {"fractional_per_s": 2e-12, "hz_per_s": 2e-5}
    assert mended["drift"] == pytest.approx(drift, rel=0.01, abs=0)
    values = [[row["value"] for row in each["stability"]["oadev"]] for each in (raw, mended)]
    assert values[1] == pytest.approx([2e-11, 1.17e-12], rel=0.2, abs=0)
    assert np.all(np.divide(*values) > 10)


@pytest.mark.parametrize(("limit", "status", "verdict"), [(3e-11, 0, "PASS"), (1e-11, 1, "FAIL")])
def test_the_mask_sets_the_exit_status(cli, limit, status, verdict):
    outcome = cli("stability", saved("a.npz", noisy()), "--mask", f"1s:{limit},100s:1e-11")
    assert outcome.status == status
    assert verdict in outcome.stdout


def test_the_floor_is_reported(cli):
    floor = saved("floor.npz", noisy(1, q1_s=0))
    result = cli("stability", saved("a.npz", noisy()), "--floor", floor, "--json").json
    assert result["floor"]["oadev"][0]["value"] == pytest.approx(1.73e-11, rel=0.05, abs=0)
    assert "floor" in result["warnings"][0]


@pytest.mark.slow
def test_spectrum(cli):
    phase = noisy(q1_s=0) + 1e-11 * np.sin(2 * np.pi * 0.2 * np.arange(4000))
    source, floor = saved("a.npz", phase, carrier_hz=1e7), saved("floor.npz", noisy(1, q1_s=0))
    result = cli("spectrum", source, "--floor", floor, "--json").json
    white_dbc_hz = 10 * np.log10(1e-22 * (2e7 * np.pi) ** 2)
    assert result["spectrum"][-1]["level_dbc_hz"] == pytest.approx(white_dbc_hz, abs=1)
    spur = {"offset_hz": 0.2, "level_dbc": 20 * np.log10(np.pi * 1e7 * 1e-11)}
    assert result["spurs"] == [pytest.approx(spur, rel=0.01)]
    assert any("floor" in warning for warning in result["warnings"])
    assert Path(result["files"]["plot"]).read_bytes().startswith(PNG)
    failed = cli("spectrum", source, "--mask", f"100mHz:{white_dbc_hz - 5}")
    assert failed.status == 1
    assert "FAIL" in failed.stdout


def test_compare_judges_each_run(cli):
    runs = (saved("a.npz", noisy()), saved("b.npz", 3 * noisy()))
    first, second = cli("compare", *runs, "--json").json["runs"]
    assert (first["label"], second["label"]) == runs
    assert second["fit"]["q1_s"]["value"] / first["fit"]["q1_s"]["value"] == pytest.approx(9)
    outcome = cli("compare", *runs, "--label", r"$\bad$", "--label", "_warm", "--mask", "1:3e-11")
    assert outcome.status == 1
    assert r"$\bad$: PASS" in outcome.stdout
    assert "_warm: FAIL" in outcome.stdout


@pytest.mark.slow
def test_hat_writes_a_profile_for_each_oscillator(cli):
    a, b, c = (noisy(seed, q1_s=seed * 1e-21) for seed in (1, 2, 3))
    pairs = (saved("ab.npz", a - b), saved("bc.npz", b - c), saved("ca.npz", c - a))
    result = cli("hat", *pairs, "--names", "ocxo,rb,gps", "--json").json
    for number, described in enumerate(result["oscillators"], 1):
        profile = load_profile(f"hwtrack-hat/{described['name']}.json")
        assert profile.oscillators == 1
        assert profile.fit.q1_s.value == described["fit"]["q1_s"]["value"]
        assert profile.fit.q1_s.value == pytest.approx(number * 1e-21, rel=0.2, abs=0)
    assert "simultaneous" in cli("hat", *pairs).stdout


@pytest.mark.parametrize(("quantity", "data_type"), [("phase", "phase"), ("frequency", "freq")])
def test_an_export_reads_back_here_and_in_allantools(cli, quantity, data_type):
    phase = noisy()
    path = cli("export", saved("a.npz", phase), "--quantity", quantity, "--json").json["files"][
        "export"
    ]
    expected = allantools.oadev(phase)[1]
    np.testing.assert_allclose(allantools.oadev(np.loadtxt(path), data_type=data_type)[1], expected)
    rows = cli("stability", path, "--json").json["stability"]["oadev"]
    np.testing.assert_allclose([row["value"] for row in rows], expected)


def test_export_marks_gaps_and_breaks(cli):
    source = saved("a.npz", np.array([0, 0, np.nan, 1, 3, 9, 8]), breaks=np.array([5]))
    assert "--quantity frequency" in cli("export", source).stderr
    assert "--gaps zero" in cli("export", source, "--quantity=frequency", "-o", "x.dat").stderr
    np.testing.assert_array_equal(np.loadtxt("x.dat"), [1e-99, np.nan, np.nan, 2, np.nan, -1])
    cli("export", source, "--quantity=frequency", "--gaps=zero", "-o", "x.dat")
    assert np.loadtxt("x.dat").tolist() == [1e-99, 0, 0, 2, 0, -1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("stability a.npz --statistic xdev", "Choose from"),
        ("stability a.npz --taus often", "--taus takes"),
        ("stability a.npz --confidence 95", "such as 0.95"),
        ("stability a.npz --mask absent.txt", "absent.txt"),
        ("stability a.npz --floor absent.txt", "absent.txt"),
        ("spectrum a.npz", "--carrier"),
        ("compare a.npz", "two sources"),
        ("compare a.npz a.npz --label one", "--label for each"),
        ("hat a.npz a.npz a.npz --names ../a,b,c", "name files"),
        ("hat a.npz a.npz a.npz --statistic mtie", "not a variance"),
        ("export a.npz -o a.npz", "overwrite"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, arguments, cause):
    saved("a.npz", noisy(points=100))
    outcome = cli(*arguments.split())
    assert outcome.status == 2
    assert cause in outcome.stderr
    assert [path.name for path in Path().iterdir()] == ["a.npz"]
