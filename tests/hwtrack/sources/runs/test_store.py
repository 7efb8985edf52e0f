"""A run's store gives back what numpy put in: whole, in parts, or at two scales."""

import json
import shutil
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from calibration.long_record import at_both_scales
from calibration.record import Origin, PhaseRecord
from drivers.errors import InputError
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.characterization import characterize
from hwtrack.extraction.demodulation.demodulator import Points
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions
from hwtrack.sources.runs.appending import RunFiles
from hwtrack.sources.runs.layout import ROWS, RunHeader, is_run
from hwtrack.sources.runs.reader import read_run
from hwtrack.sources.runs.writer import RunWriter

VERSION_1 = Path(__file__).parents[3] / "fixtures" / "run-v1"
EPOCH_UTC_S = 1772323200.0  # 2026-03-01T00:00Z


def points(index, phase, segment=0):
    return Points(index, phase, np.full(len(phase), 0.25), segment)


def write(folder, stretches, resume=False, settings=None, period_s=0.01, **facts):
    facts = {"epoch_utc_s": EPOCH_UTC_S, "carrier_hz": 1e7, "origin": Origin(samples=1)} | facts
    blank = PhaseRecord(np.empty(0), "rad", period_s, **facts)
    with RunWriter(folder, settings or {"source": "bench"}, resume) as run:
        for stretch in stretches:
            run.add([stretch], lambda: blank)


def test_version_1_opens_whole_and_can_be_resumed(tmp_path):
    record = load_record(VERSION_1)
    expected = np.sin(np.arange(300) / 50)
    expected[100:110] = expected[200:220] = np.nan
    np.testing.assert_allclose(record.phase, expected, atol=1e-15)
    assert (record.breaks.tolist(), record.epoch_utc_s) == ([220], EPOCH_UTC_S)
    assert (record.period_s, record.carrier_hz, record.amplitude[0]) == (0.01, 1e7, 0.25)
    shutil.copytree(VERSION_1, tmp_path / "run")
    write(tmp_path / "run", [points(0, np.ones(50))], resume=True)
    assert load_record(tmp_path / "run").breaks.tolist() == [220, 300]


def test_a_resumed_run_keeps_utc_and_its_reference_frequency(tmp_path):
    write(tmp_path, [points(0, np.zeros(500))], tone_offset_hz=100.0)
    later = {"epoch_utc_s": EPOCH_UTC_S + 60, "tone_offset_hz": 102.0, "carrier_hz": 1e7 + 2}
    write(tmp_path, [points(0, np.zeros(500))], resume=True, **later)
    second = load_record(tmp_path, SourceOptions(start_utc_s=EPOCH_UTC_S + 30))
    assert (second.start_s, len(second)) == (60, 500)
    assert np.diff(second.phase) == pytest.approx(2 * np.pi * 2 * 0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resume": False}, "holds a run"),
        ({"settings": {"source": "bench", "gain_db": 3.0}}, "gain_db was not given"),
        ({"period_s": 0.02}, "period_s was 0.01"),
        ({"carrier_hz": 2e7}, "centre_hz"),
    ],
)
def test_another_measurement_is_refused_and_changes_nothing(tmp_path, changes, cause):
    write(tmp_path, [points(0, np.zeros(100))])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=cause):
        write(tmp_path, [points(0, np.ones(100))], **({"resume": True} | changes))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_second_writer_is_refused(tmp_path):
    with RunWriter(tmp_path, {}), pytest.raises(InputError, match="Another hwtrack"):
        RunWriter(tmp_path, {}, resume=True)


def test_what_a_power_cut_leaves_beyond_the_header_is_ignored(tmp_path):
    write(tmp_path, [points(0, np.arange(100.0))])
    for name in ("phase.f64", "amplitude.f32", "stretches.bin", "means.bin", "events.jsonl"):
        with (tmp_path / name).open("ab") as file:
            file.write(b"\xff" * 1001)
    assert read_run(tmp_path).phase.tolist() == list(range(100))
    write(tmp_path, [points(0, np.arange(100.0))], resume=True)
    assert read_run(tmp_path).phase.tolist() == 2 * list(range(100))
    events = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    assert "resumed" in [line["event"] for line in events]


def test_a_writer_that_dies_before_its_first_save_leaves_no_run_and_no_obstacle(tmp_path):
    files = RunFiles(tmp_path, RunHeader(settings={}, rows=dict.fromkeys(ROWS, 0)))
    files.add_points(points(0, np.zeros(100)))
    files.close()
    assert not is_run(tmp_path)
    write(tmp_path, [points(0, np.ones(10))])
    assert read_run(tmp_path).phase.tolist() == [1] * 10
    (tmp_path / "run.json").unlink()
    with pytest.raises(InputError, match="is no run's"):
        write(tmp_path, [points(0, np.ones(10))])


def test_a_cut_copy_is_told_and_a_newer_version_refused(tmp_path):
    write(tmp_path, [points(0, np.zeros(100))])
    assert read_run(tmp_path).origin.warnings == ()
    (tmp_path / "phase.f64").write_bytes(bytes(8 * 60 + 3))
    record = read_run(tmp_path)
    assert (len(record), record.origin.warnings[0].code) == (60, "damaged")
    header = tmp_path / "run.json"
    header.write_text(header.read_text().replace('"version":1', '"version":2'))
    with pytest.raises(ValueError, match="newer hwtrack"):
        read_run(tmp_path)


def test_a_long_run_s_means_are_plain_means_whatever_the_blocks(tmp_path):
    phase = 0.001 * np.random.default_rng(0).standard_normal(100_000).cumsum()
    edges = [0, 7, 1000, 1001, 30_000, 30_500, 77_777, 100_000]
    kept = [(a, b) for a, b in pairwise(edges) if a != 30_000]
    write(tmp_path, [points(a, phase[a:b]) for a, b in kept])
    phase[30_000:30_500] = np.nan
    record = read_run(tmp_path, most_points=1 << 11)
    assert record.period_s == pytest.approx(1.28)
    np.testing.assert_allclose(record.phase, phase[: 781 * 128].reshape(-1, 128).mean(axis=1))
    np.testing.assert_allclose(at_both_scales(record)[1].phase[:200], phase[::128][:200])


def test_a_long_run_takes_a_period_just_below_its_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hwtrack.sources.runs.reader.read_run", partial(read_run, most_points=1 << 11)
    )
    write(tmp_path, [points(0, 0.001 * np.random.default_rng(0).standard_normal(100_000))])
    record = load_record(tmp_path, SourceOptions(period_s=1.2))
    assert record.period_s == pytest.approx(1.28)
    assert "overridden" in [finding["code"] for finding in record.findings]


@pytest.mark.slow
def test_a_long_run_is_characterized_at_short_and_long_times(tmp_path):
    r_s2, q1_s, q2_hz, period_s = 1e-22, 1e-21, 1e-23, 0.01
    white, rises, walk = np.random.default_rng(1).standard_normal((3, 2_000_000))
    frequency = np.sqrt(q1_s / period_s) * rises + np.sqrt(q2_hz * period_s) * walk.cumsum()
    error_s = np.sqrt(r_s2) * white + period_s * frequency.cumsum()
    write(tmp_path, [points(0, 2 * np.pi * 1e7 * error_s)])
    result = characterize(read_run(tmp_path, most_points=1 << 15), update_periods_s=[0.1])
    tau_s = result.deviation.tau_s
    whole = record_deviation(PhaseRecord(error_s, "s", period_s))
    assert tau_s.tolist() == pytest.approx(whole.tau_s.tolist())
    assert result.deviation.value / whole.value == pytest.approx(1, abs=0.12)
    found = result.fit.r_s2, result.fit.q1_s, result.fit.q2_hz, result.model.q2_hz
    for estimate, truth in zip(found, (r_s2, q1_s, q2_hz, q2_hz), strict=True):
        assert estimate.value / truth == pytest.approx(1, abs=0.3)
    assert result.tracking.rows[0].update_period_s == pytest.approx(0.1)
