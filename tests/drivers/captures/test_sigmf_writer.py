"""Recordings, judged by the sigmf library and by replaying them."""

import json
import resource
import signal

import numpy as np
import pytest
from sigmf import sigmffile

from drivers.captures.sigmf_writer import SigmfWriter
from drivers.opening import ReadOptions, open_file
from drivers.streams import Block, StreamInfo
from tests.support.n210 import start_command, wait_until


def replayed(path):
    with open_file(path, ReadOptions()) as source:
        return list(source.blocks())


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("dtype", [np.int16, np.complex64, np.complex128, np.float32])
def test_samples_gaps_and_segments_come_back_exactly(tmp_path, dtype, channels):
    random = np.random.default_rng(0)
    shape = (10, 2) if dtype == np.int16 else (10,)
    blocks = [
        Block(index, tuple(random.normal(0, 99, (channels, *shape)).astype(dtype)), segment)
        for index, segment in [(7, 0), (20, 0), (30, 1), (999, 2)]
    ]
    path = tmp_path / "a.b.sigmf-meta"
    with SigmfWriter(path, StreamInfo(1e3, 15e6, channels, real=dtype == np.float32)) as writer:
        for block in blocks:
            writer.write(block)
    assert (writer.samples, writer.gaps, writer.missing_samples) == (40, 3, 962)
    recording = sigmffile.fromfile(path)
    recording.validate()
    assert recording.sample_count == 40
    assert [capture["core:global_index"] for capture in recording.get_captures()] == [
        7,
        20,
        30,
        999,
    ]
    for written, read in zip(blocks, replayed(path), strict=True):
        assert (read.index, read.segment) == (written.index, written.segment)
        assert np.array_equal(read.channels, written.channels)


def test_record_saves_what_the_library_reads_and_never_overwrites(cli, tmp_path):
    arguments = "record", "sim:ocxo", "--duration", "2", "-o", "x.sigmf-meta"
    assert cli(*arguments, "--json").json["signal"] == {"samples": 4000}
    samples = sigmffile.fromfile(tmp_path / "x.sigmf-meta").read_samples()
    assert np.angle(samples[1:] / samples[:-1]).mean() == pytest.approx(0.2001 * np.pi, rel=1e-5)
    again = cli(*arguments)
    assert (again.status, "exists already" in again.stderr) == (2, True)
    assert cli("record", "sim:ocxo", "-o", "x.wav").status == 2


@pytest.mark.slow
@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGINT])
def test_a_kill_or_ctrl_c_leaves_a_readable_capture(tmp_path, fate):
    path, data = tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    with start_command("record", "sim:ocxo", "--duration", "24h", "-o", path) as process:
        try:
            wait_until(lambda: data.exists() and data.stat().st_size > 100_000, timeout_s=60)
        finally:
            process.send_signal(fate)
        _, errors = process.communicate()
    sigmffile.fromfile(path).validate()
    assert replayed(path)[-1].end == data.stat().st_size // 4
    if fate == signal.SIGINT:
        assert (process.returncode, "interrupted" in errors) == (0, True)


@pytest.mark.slow
def test_a_full_disk_leaves_a_readable_capture(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_003, 1_000_003))

    path = tmp_path / "x.sigmf-meta"
    with start_command("record", "sim:ocxo", "-o", path, preexec_fn=limit_file_size) as process:
        _, errors = process.communicate()
    assert (process.returncode, "readable up to there" in errors) == (1, True)
    assert len(sigmffile.fromfile(path).read_samples()) == replayed(path)[-1].end == 250_000
    assert json.loads(path.read_text())["global"]["hwtrack:settings"]["seed"] == 0


def test_a_gap_adds_to_the_metadata_in_place_and_leaves_it_whole(tmp_path):
    path, samples = tmp_path / "x.sigmf-meta", (np.ones(4, np.complex64),)
    with SigmfWriter(path, StreamInfo(1e3, 15e6)) as writer:
        writer.write(Block(0, samples))
        with path.open() as first_written:
            for index in range(10, 20_001, 10):
                writer.write(Block(index, samples))
            assert len(json.load(first_written)["captures"]) == 2001
    assert writer.warnings == []


def test_metadata_that_the_sigmf_library_refuses_is_a_finding(tmp_path):
    with SigmfWriter(tmp_path / "x.sigmf-meta", StreamInfo(1e3, 5e12)) as writer:
        writer.write(Block(0, (np.ones(4, np.complex64),)))
    assert ["may refuse" in warning for warning in writer.warnings] == [True]
