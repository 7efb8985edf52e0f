"""Standard input, named pipes and serial devices, with samples and with a counter's readings."""

import contextlib
import gzip
import io
import json
import os
import pty
import queue
import select
import signal
import subprocess
import termios
import threading
import time
import tty

import numpy as np
import pytest

from drivers.errors import DeviceError, InputError
from drivers.pipes import spool
from drivers.pipes.pipe import Pipe
from hwtrack.sources import live_log
from hwtrack.sources.opening import load_record, open_samples
from hwtrack.sources.options import SourceOptions
from tests.support.files import chunk, tone, wav_bytes
from tests.support.live import tracked
from tests.support.n210 import start_command

COUNT = 400
PHASE_S = np.cumsum(np.random.default_rng(5).normal(0, 1e-9, COUNT))
STAMPED = [
    f"2025-03-01T10:{n // 60:02d}:{n % 60:02d}Z,{x * 1e9:.4f}" for n, x in enumerate(PHASE_S)
]
LOGS = {
    "hertz": ([f"{1e7 * (1 + y):.6f}" for y in np.diff(PHASE_S)], {"kind": "frequency"}),
    "stamped, with a gap": (["Bench 2", "UTC,Phase (ns)", *STAMPED[:200], *STAMPED[207:]], {}),
    "degrees that wrap": (
        ["phase (deg)", *(f"{(x * 3.6e9 + 25 * n) % 360:.5f}" for n, x in enumerate(PHASE_S))],
        {"carrier_hz": 1e7},
    ),
    "two channels of a TICC": (
        [
            f"{n + 0.25 + late_s:.12f} ch{channel}"
            for n, x in enumerate(PHASE_S)
            for channel, late_s in (("A", x), ("B", 1e-3))
        ],
        {},
    ),
}


def text_of(lines):
    return "".join(f"{line}\r\n" for line in lines).encode()


@pytest.fixture
def piped(tmp_path):
    """Makes a named pipe, into which a thread writes these parts."""
    path, threads = tmp_path / "pipe", []

    def write(parts):
        with contextlib.suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
            for part in parts:
                pipe.write(part)

    def start(parts):
        os.mkfifo(path)
        threads.append(threading.Thread(target=write, args=[parts], daemon=True))
        threads[-1].start()
        return str(path)

    yield start
    for thread in threads:
        thread.join(10)


@pytest.fixture
def serial():
    """The instrument's end of a serial line, and the device's name."""
    instrument, device = pty.openpty()
    with io.FileIO(instrument, "r+") as line, io.FileIO(device, "r+"):
        yield line, os.ttyname(device)


class ScriptedPipe:
    """Each read gives the next part, so that nothing depends on timing."""

    name, is_serial = "the counter", False

    def __init__(self, content, size):
        self._parts = (content[at : at + size] for at in range(0, len(content), size))

    def read(self, most, timeout_s):
        return next(self._parts, None)


def followed(lines, size, **options):
    options = SourceOptions(**options)
    reading = live_log.read_options(options)
    live = live_log.LiveRecord(
        spool.PipedLines(ScriptedPipe(text_of(lines), size), reading), "-", options
    )
    return live, [part for parts in live.parts() for part in parts]


@pytest.fixture
def small_window(monkeypatch):
    monkeypatch.setattr(spool, "_REST_PER_WORK", 0)
    monkeypatch.setattr(live_log, "_MOST_LINES", 150)
    monkeypatch.setattr(live_log, "_KEPT_LINES", 80)


def test_samples_are_whole_however_the_writer_cuts_them(piped):
    raw = np.random.default_rng(1).integers(0, 256, 20_000, np.uint8)
    parts = [part.tobytes() for part in np.array_split(raw, 13)]
    with open_samples(piped([*parts, b"\x80"]), SourceOptions(format="cu8", rate_hz=1e3)) as source:
        received = np.concatenate([block.samples() for block in source.blocks()])
    np.testing.assert_allclose(received.view("f4"), (raw - 127.5) / 128, atol=1e-7)
    assert source.info.live
    assert "can only be inferred" in source.info.notes[-1]
    assert [warning.code for warning in source.warnings] == ["damaged"]


@pytest.mark.parametrize(
    ("claimed", "after"), [(0xFFFFFFFF, b""), (None, chunk(b"LIST", bytes(8)))]
)
def test_a_wav_stream_states_its_rate(piped, claimed, after):
    content = wav_bytes(chunk(b"data", tone(9000).tobytes(), claimed), after, bits=32, code=3)
    with open_samples(piped([content]), SourceOptions()) as source:
        received = np.concatenate([block.samples() for block in source.blocks()])
    np.testing.assert_array_equal(received, tone(9000))
    assert (source.info.rate_hz, source.warnings) == (8000, [])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (tone(5000).tobytes(), {}, "not text.*--format"),
        (tone(5000).tobytes(), {"format": "cf32"}, "--rate"),
        (b"", {}, "Nothing came"),
    ],
    ids=["no format", "no rate", "empty"],
)
def test_what_is_missing_is_named(piped, content, options, cause):
    with pytest.raises(InputError, match=cause):
        load_record(piped([content]), SourceOptions(**options))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_log_reads_as_its_file_does(piped, pack):
    record = load_record(piped([pack(text_of(["UTC,Phase (ns)", *STAMPED]))]))
    np.testing.assert_allclose(record.phase - record.phase[0], PHASE_S - PHASE_S[0], atol=2e-13)


def test_a_duration_ends_an_endless_counter(piped):
    endless = iter(lambda: text_of(["10000000.001", "9999999.998"] * 20), None)
    options = SourceOptions(kind="frequency", rate_hz=1, duration_s=100)
    assert len(load_record(piped(endless), options)) == 101


@pytest.mark.slow
@pytest.mark.usefixtures("small_window")
@pytest.mark.parametrize("name", LOGS)
def test_a_counter_that_is_followed_gives_the_phase_of_its_file(tmp_path, name):
    lines, options = LOGS[name]
    (tmp_path / "log").write_bytes(text_of(lines))
    whole = load_record(tmp_path / "log", SourceOptions(**options))
    live, parts = followed(lines, 211, **options)
    phase = np.full(len(whole), np.nan)
    for part in parts:
        phase[part.index : part.index + len(part.phase)] = part.phase
    assert len(parts) > 10
    assert {part.segment for part in parts} == {0}
    assert (live.first.unit, live.first.period_s) == (whole.unit, pytest.approx(whole.period_s))
    bends = np.diff(whole.phase, 2)  # a sum of frequencies has the slope of its reference
    np.testing.assert_allclose(np.diff(phase, 2), bends, atol=1e-4 * np.nanstd(bends))


@pytest.mark.slow
@pytest.mark.usefixtures("small_window")
def test_a_counter_that_restarts_begins_a_segment():
    lines = [f"{n % 150 + 0.25 + x:.12f} chA" for n, x in enumerate(PHASE_S[:300])]
    live, parts = followed(lines, 100)
    after = np.concatenate([part.phase for part in parts if part.segment == 1])
    assert {part.segment for part in parts} == {0, 1}
    assert len(after) > 130
    np.testing.assert_allclose(np.diff(after), np.diff(PHASE_S[300 - len(after) : 300]), atol=3e-12)
    assert "restart" in [warning.code for warning in live.origin().warnings]


def test_points_come_while_the_counter_still_runs(piped):
    readings = queue.Queue()
    readings.put(text_of(["UTC,Phase (ns)", *STAMPED[:30]]))
    with live_log.open_live(piped(iter(readings.get, None)), SourceOptions()) as live:
        parts = (part for parts in live.parts() for part in parts)
        assert len(next(parts).phase) == 30
        readings.put(text_of(STAMPED[30:31]))
        assert next(parts).index == 30
        readings.put(None)
        assert list(parts) == []


@pytest.mark.slow
def test_a_counter_is_tracked_and_its_phase_kept(piped, cli):
    summary = tracked(cli, piped([text_of([line]) for line in LOGS["stamped, with a gap"][0]]))
    kept = load_record(summary["summary"]["files"]["run"])
    assert (len(kept), kept.missing, summary["summary"]["lock"]["state"]) == (COUNT, 7, "locked")
    np.testing.assert_allclose(np.diff(kept.phase[:200]), np.diff(PHASE_S[:200]), atol=2e-13)


def test_a_serial_line_is_raw_at_its_speed_and_loses_only_a_broken_first_line(serial):
    instrument, name = serial
    pipe = Pipe(f"{name}@115200")
    with contextlib.closing(pipe):
        assert termios.tcgetattr(instrument)[tty.ISPEED] == termios.B115200
        instrument.write(b"00.5\r\n10000000.25\r\n")
        batches = spool.PipedLines(pipe, live_log.read_options(SourceOptions())).batches()
        assert next(filter(None, batches)) == b"10000000.25\n"
        assert not select.select([instrument], [], [], 0)[0]  # nothing was echoed
        instrument.close()
        with pytest.raises(DeviceError, match="Check its cable"):
            list(batches)


def test_a_speed_needs_a_serial_line_that_has_it(serial, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for spec, cause in {
        f"{serial[1]}@12345": "not a speed",
        f"{tmp_path}/pipe@9600": "no serial",
    }.items():
        with pytest.raises(InputError, match=cause):
            Pipe(spec)


@pytest.mark.slow
def test_ctrl_c_ends_standard_input_and_keeps_its_readings():
    options = "--kind", "frequency", "--rate", 1, "--json"
    with start_command("stability", "-", *options, stdin=subprocess.PIPE) as command:
        command.stdin.write("\n".join(LOGS["hertz"][0]) + "\n")
        command.stdin.flush()
        next(line for line in command.stderr if "Ctrl-C" in line)
        command.send_signal(signal.SIGINT)
        result = json.loads(command.stdout.read())
    assert result["record"]["points"] == COUNT
    assert "interrupted" in [finding["code"] for finding in result["findings"]]


def wait_for(found):
    deadline_s = time.monotonic() + 60
    while not (result := found()):
        assert time.monotonic() < deadline_s
        time.sleep(0.01)
    return result


def test_a_counters_readings_are_on_disk_while_it_still_runs(piped, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_COPY_EVERY_S", 0.02)
    lines = ["UTC,Phase (ns)", *STAMPED]
    early, seen = "".join(f"{line}\n" for line in lines[:100]), []

    def counter():
        yield text_of(lines[:100])
        kept = wait_for(lambda: next(tmp_path.glob("out/readings-*.txt"), None))
        seen.append(wait_for(lambda: kept.read_text() == early))
        yield text_of(lines[100:])

    live = cli("stability", piped(counter()), "--no-plot", "-o", "out", "--json")
    (kept,) = tmp_path.glob("out/readings-*.txt")
    assert seen
    assert kept.name in live.stderr
    again = cli("stability", kept, "--no-plot", "-o", "out", "--json")
    assert again.json["stability"] == live.json["stability"]
    assert kept.exists()


def test_a_file_on_a_pipe_leaves_no_copy(piped, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_COPY_EVERY_S", 0)
    monkeypatch.setattr(spool, "_FASTEST_COUNTER_BYTES_PER_S", 1)
    source = piped([text_of(["UTC,Phase (ns)", *STAMPED])])
    assert cli("stability", source, "--no-plot", "-o", "out").status == 0
    assert not [*tmp_path.glob("out/r*")]


def test_a_command_that_fails_keeps_the_phase_of_live_samples(piped, cli, tmp_path):
    samples = np.exp(0.7j * np.arange(40_000)).astype(np.complex64)
    samples += np.random.default_rng(0).normal(0, 0.01, len(samples))
    reading = ("--format", "cf32", "--rate", "10k", "--carrier", "10MHz", "--period", "10ms")
    source = piped([samples.tobytes()])
    failed = cli("stability", source, *reading, "--mask", "1000s:1e-9", "-o", "out")
    (kept,) = tmp_path.glob("out/run-*")
    assert (failed.status, kept.name in failed.stderr) == (2, True)
    assert len(load_record(kept)) == pytest.approx(400, abs=10)
