"""Recording an array, its report, replays and sweeps."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from matplotlib.figure import Figure

import hwtrack
from hwtrack.closed_loop.recorded.timeline import batch_interval
from tests.support.loop import small_config, small_table

pytestmark = pytest.mark.slow
STORED = Path(__file__).parents[2] / "fixtures" / "array-run-v1"
WANDERING = {"clock": {"q1_s": 2e-21, "q2_hz": 1e-22}, "lead_s": 0.01, "title": "<b>rack</b>"}


def codes(result):
    return [finding["code"] for finding in result.findings]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, hwtrack.run_experiment(small_config(**WANDERING), duration_s=20, output=folder)


def test_a_recording_gives_the_runs_own_figures(run):
    folder, live = run
    stored = hwtrack.load_array_run(folder)
    assert stored.result.to_json() == live.result.to_json()
    null = stored.intervals["null_db"]
    assert null.low < live.result.null_db < null.high < null.low + 2
    # White frequency noise of two oscillators, over one update.
    expected_deg = np.degrees(2 * np.pi * 900e6 * np.sqrt(2 * 2e-21 * 0.1))
    assert [link["rms_deg"] for link in stored.links()] == pytest.approx(
        [expected_deg] * 6, rel=0.2
    )
    assert {"joined", "began to send"} <= {event.what for event in stored.run.events()}
    assert "&lt;b&gt;rack" in (folder / "report.html").read_text()
    assert len(hwtrack.plot(live, Figure().subplots()).lines) == 4


def test_a_replay_scores_what_a_live_run_measures(run):
    folder, live = run
    again = hwtrack.replay_array(folder)
    assert again.result.null_db == pytest.approx(again.rescored.null_db, abs=0.05)
    assert again.result.null_db == pytest.approx(live.result.null_db, abs=0.8)
    assert not again.findings

    def beam_only(prediction, beams, nulls, **limits):
        return hwtrack.beamform(prediction, beams, **limits)

    beamed = hwtrack.replay_array(folder, precoder=beam_only).result
    assert beamed.beam_db == pytest.approx(10 * np.log10(3), abs=0.1)


def test_a_replay_says_when_soundings_missed_what_spoilt_the_null(tmp_path):
    simulation = {"taps": [{"delay_s": 4e-6, "gain_db": -6}]}
    config = small_config(payload={"kind": "qpsk"}, simulation=simulation)
    hwtrack.run_array(config, duration_s=7, output=tmp_path)
    assert "model-mismatch" in codes(hwtrack.replay_array(tmp_path))


def test_intervals_cover_a_mean_of_correlated_values():
    rng = np.random.default_rng(0)
    series = (np.convolve(rng.normal(size=203), np.ones(4), "valid") for _ in range(500))
    intervals = [batch_interval("error", each, each.mean()) for each in series]
    assert np.mean([each.low < 0 < each.high for each in intervals]) == pytest.approx(
        0.68, abs=0.06
    )


def test_a_run_of_version_1_opens_and_replays():
    stored = hwtrack.load_array_run(STORED)
    assert stored.result.null_db == pytest.approx(-38.2, abs=0.01)
    assert hwtrack.replay_array(STORED).result.null_db < -20
    first = json.loads(gzip.decompress((STORED / "messages.jsonl.gz").read_bytes()).splitlines()[0])
    assert {"heard_s", "type", "sender"} <= first.keys()


def changed_copy(folder, **header):
    shutil.copytree(STORED, folder)
    path = Path(folder, "array-run.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | header))
    return Path(folder)


def test_a_run_that_was_cut_off_gets_its_report(cli):
    with (changed_copy("cut", findings=None) / "messages.jsonl.gz").open("ab") as file:
        file.write(b"\x1f\x8b half a block")
    assert "cut off" in cli("array", "cut").stderr
    assert "cut off" in Path("cut/report.html").read_text()


def test_bad_runs_and_flags_are_refused(cli):
    Path("a.toml").write_text(tomli_w.dumps(small_table()))
    changed_copy("newer", version=2)
    changed_copy("radios", seed=None)
    (changed_copy("short") / "messages.jsonl.gz").write_bytes(b"")
    for arguments, cause in [
        (["newer"], "newer hwtrack"),
        (["short"], "damaged"),
        (["."], "not a run"),
        (["a.toml", "-o", "radios"], "holds a run on radios"),
        (["radios", "-o", "radios"], "holds a run"),
        (["radios", "--duration", "1"], "takes no --duration"),
        (["radios", "--sweep", "lead_s=0.1"], "cannot change `lead_s`"),
        (["a.toml", "--sweep", "network.los=0"], "unknown key"),
        (["a.toml", "--sweep", "transmitters.tx9.gain_db=0"], "has no"),
        (["a.toml", "--sweep", "lead_s"], "each key once"),
    ]:
        outcome = cli("array", *arguments)
        assert (outcome.status, cause in outcome.stderr) == (2, True), outcome.stderr


def test_a_sweep_averages_the_powers_of_single_runs(tmp_path):
    values = {"clock.q1_s": [2e-23, 2e-21]}
    sweep = hwtrack.sweep_array(
        small_config(), values, seeds=2, duration_s=4, workers=1, output=tmp_path
    )
    good, poor = sweep.rows()
    single = [hwtrack.run_array(small_config(), duration_s=4, seed=n).null_db for n in (0, 1)]
    assert good["null_db"] == pytest.approx(10 * np.log10(np.mean(10 ** (np.array(single) / 10))))
    assert poor["null_db"] > good["null_db"] + 8
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 3


def test_a_sweep_keeps_the_runs_that_worked():
    values = {"precoder": ["least-leakage", lambda *_, **limits: None]}
    sweep = hwtrack.sweep_array(STORED, values)
    assert [row["runs"] for row in sweep.rows()] == [1, 0]
    assert "failed" in codes(sweep)
