"""No ending loses a measurement: real processes, real signals."""

import json
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from hwtrack.sources.opening import load_record
from hwtrack.sources.runs.layout import is_run, read_header
from hwtrack.studies.runner import Runner
from tests.support.n210 import BASIC, HF_TONE_HZ, PERFECT_BENCH, emulate, start_command, wait_until

pytestmark = pytest.mark.slow


def saved(run):
    return read_header(run).rows["phase.f64"] if is_run(run) else 0


def ended(process, ending, condition):
    """Its output and its errors, after a signal that came once `condition` held."""
    try:
        wait_until(condition, timeout_s=120)
    finally:
        process.send_signal(ending)
    return process.communicate()


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL], ids=str)
def test_an_endless_run_is_a_source_while_it_grows_and_after_any_ending(cli, tmp_path, ending):
    run, source = tmp_path / "run", "sim:n210-15mhz"
    with start_command("acquire", source, "--realtime", "-o", run, "--json") as process:

        def has_grown():
            if saved(run) < 1000:
                return False
            assert cli("acquire", source, "-o", run, "--resume").status == 2
            return len(load_record(run)) >= 1000

        output, _ = ended(process, ending, has_grown)
    kept = load_record(run)
    if ending != signal.SIGKILL:
        assert (process.returncode, json.loads(output)["run"]["points"]) == (0, len(kept))
    again = cli("acquire", source, "--duration", 1, "-o", run, "--resume", "--json").json
    assert again["run"]["segments"] == 2
    assert np.array_equal(load_record(run).phase[: len(kept)], kept.phase)


def test_a_run_holds_what_extract_gives(cli):
    source = "sim:n210-900mhz", "--duration", 2, "--seed", 3
    assert cli("acquire", *source, "-o", "run").status == 0
    assert cli("extract", *source, "-o", "x.npz").status == 0
    run, record = load_record("run"), load_record("x.npz")
    np.testing.assert_allclose(run.phase, record.phase, atol=1e-6)
    np.testing.assert_allclose(run.amplitude, record.amplitude, rtol=1e-5)
    assert (run.carrier_hz, run.start_s) == (record.carrier_hz, record.start_s)
    assert run.epoch_utc_s == pytest.approx(time.time(), abs=600)


def test_a_full_disk_ends_the_run_with_its_data_and_its_summary(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_003, 400_003))

    arguments = "acquire", "sim:n210-15mhz", "--duration", "8h", "-o", tmp_path, "--json"
    with start_command(*arguments, preexec_fn=limit_file_size) as process:
        output, errors = process.communicate()
    run = json.loads(output)["run"]
    assert (process.returncode, run["ending"]) == (1, "disk failed")
    assert "readable up to there" in errors
    assert 49_700 < len(load_record(tmp_path)) == run["points"] <= 50_000


def test_a_closed_pipe_keeps_the_work_and_the_verdict(tmp_path):
    arguments = "stability", "sim:ocxo", "--duration", 5, "--mask", "1s:1e-18", "-o", tmp_path
    with start_command(*arguments, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
    assert process.returncode == 1
    assert (tmp_path / "oadev.csv").exists()


def test_a_batch_keeps_what_it_has_and_its_workers_end(tmp_path):
    (tmp_path / "endless.toml").write_text('preset = "ocxo"\nduration_s = 1e7\n')
    (tmp_path / "short.toml").write_text('preset = "ocxo"\nduration_s = 20\n')
    sources = "sim:short.toml", "sim:endless.toml", "sim:endless.toml"
    with start_command("characterize", *sources, "--workers", 2, "--json", cwd=tmp_path) as process:
        workers = []

        def first_is_handed_in():
            workers[:] = psutil.Process(process.pid).children()
            return any(tmp_path.glob("*/3-*"))

        output, _ = ended(process, signal.SIGTERM, first_is_handed_in)
    result = json.loads(output)
    assert ["error" in run for run in result["runs"]] == [False, True, True]
    assert (process.returncode, (tmp_path / result["files"]["report"]).exists()) == (1, True)
    wait_until(lambda: not any(map(is_alive, workers)))


def test_workers_die_with_a_killed_study(tmp_path):
    with start_command("study", "unified", "--full", "--workers", 2, cwd=tmp_path) as process:
        workers = []

        def are_working():
            workers[:] = psutil.Process(process.pid).children()
            return sum(worker.cpu_times().user > 1 for worker in workers) == 2

        ended(process, signal.SIGKILL, are_working)
    wait_until(lambda: not any(map(is_alive, workers)))


def is_alive(worker):
    try:
        return worker.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture(scope="module")
def emulator():
    with emulate(PERFECT_BENCH) as running:
        yield running


RADIO = f"uhd:addr={BASIC}", "--carrier", "15MHz"


@pytest.mark.uhd
def test_an_acquisition_outlasts_a_reboot_and_each_ending(emulator, tmp_path):
    run = tmp_path / "night"
    with start_command("acquire", *RADIO, "-o", run) as process:

        def is_back():
            return '"restart"' in (run / "events.jsonl").read_text()

        try:
            wait_until(lambda: saved(run), timeout_s=120)
            emulator.inject(BASIC, "silence")
            wait_until(lambda: '"silent"' in (run / "events.jsonl").read_text())
            emulator.inject(BASIC, "reboot")
            emulator.inject(BASIC, "mend")
        finally:
            ended(process, signal.SIGHUP, is_back)
    assert process.returncode == 0
    for ending in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
        wanted = saved(run) + 300
        with start_command("acquire", *RADIO, "-o", run, "--resume") as process:
            _, errors = ended(process, ending, lambda wanted=wanted: saved(run) > wanted)
        assert process.returncode == -ending * (ending == signal.SIGKILL), errors
    record = load_record(run)
    assert len(record.segments()) >= 5
    for segment in record.segments():
        part = record.part(segment.start, segment.stop)
        known = ~np.isnan(part.phase)
        if known.sum() > 100:
            slope_hz = np.polyfit(part.time_s[known], part.phase[known], 1)[0] / (2 * np.pi)
            assert record.carrier_hz + slope_hz == pytest.approx(HF_TONE_HZ, abs=0.01)


@pytest.mark.uhd
def test_a_killed_characterization_leaves_its_phase_and_no_rerun_replaces_it(emulator, cli):
    here = Path.cwd()
    with start_command("characterize", *RADIO, "--duration", "8h", "-o", "out") as process:
        ended(process, signal.SIGKILL, lambda: saved(here / "out/run") > 500)
    killed = load_record("out/run")
    first = cli("extract", *RADIO, "--duration", 0.5, "-o", "out/phase.npz")
    phase = load_record("out/phase.npz").phase
    second = cli("characterize", *RADIO, "--duration", 0.5, "-o", "out")
    assert first.status == 0
    (earlier_run,), (earlier,) = here.glob("out/run-*"), here.glob("out/phase-*.npz")
    assert earlier.name in second.stderr
    assert np.array_equal(load_record(earlier).phase, phase, equal_nan=True)
    assert np.array_equal(load_record(earlier_run).phase, killed.phase, equal_nan=True)


@pytest.mark.uhd
def test_track_keeps_a_radio_s_phase(emulator, cli):
    summary = json.loads(cli("track", *RADIO, "--duration", 3, "--json").stdout.splitlines()[-1])
    assert len(load_record(summary["files"]["run"])) == summary["record"]["points"]


def test_an_interrupted_study_begins_no_further_stage():
    batches = []

    def trial(case, count, random):
        batches.append(case)
        if len(batches) == 2:
            raise KeyboardInterrupt
        return {"value": np.zeros(count)}

    runner = Runner(30, workers=1)
    assert len(runner.simulate("First", trial, ["first"], 10)[0]["value"]) == 10
    with pytest.raises(KeyboardInterrupt):
        runner.simulate("Second", trial, ["second"], 10)
    assert "second" not in batches
