"""Software N210s for tests, in a process of their own, and ways to watch what they do."""

import functools
import itertools
import subprocess
import sys
import time

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.radio.process import start_worker
from sim_backend.n210.bench import Bench, Generator, Link, Radio
from sim_backend.n210.process import EmulatorProcess

BASIC, OTHER_BASIC, SBX, OTHER_SBX, LF = (f"127.0.0.{host}" for host in range(10, 15))
LF_TONE_HZ, HF_TONE_HZ, VHF_TONE_HZ, UHF_TONE_HZ = (
    77_500.0,
    15_001_234.5,
    60_002_000.0,
    900_003_000.25,
)
_TONES_HZ = {"lf": [LF_TONE_HZ], "basic": [HF_TONE_HZ, VHF_TONE_HZ], "sbx": [UHF_TONE_HZ]}
_BOARDS = {BASIC: "basic", OTHER_BASIC: "basic", SBX: "sbx", OTHER_SBX: "sbx", LF: "lf"}

# Perfect clocks and no noise, so any change of phase is a fault. Each tone's amplitude is 0.25.
PERFECT_BENCH = Bench(
    radios=tuple(
        Radio(address=address, board=board, noise_dbfs_hz=None)
        for address, board in _BOARDS.items()
    ),
    generators=tuple(
        Generator(name=str(tone_hz), frequency_hz=tone_hz)
        for tone_hz in (LF_TONE_HZ, HF_TONE_HZ, VHF_TONE_HZ, UHF_TONE_HZ)
    ),
    links=tuple(
        Link(transmitter=str(tone_hz), receiver=address)
        for address, board in _BOARDS.items()
        for tone_hz in _TONES_HZ[board]
    ),
)


@functools.cache
def _pyuhd_problem():
    try:
        start_worker().close()
    except DeviceError as error:
        return str(error)
    return None


def require_pyuhd():
    if problem := _pyuhd_problem():
        pytest.skip(problem)


def emulate(bench):
    """Start `bench`, or skip the test without pyuhd. Use the result in a `with` statement."""
    require_pyuhd()
    return EmulatorProcess(bench)


def wait_until(condition, timeout_s=20.0):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "the awaited state never came"
        time.sleep(0.02)


def start_command(*arguments, **options):
    """An hwtrack command in a process of its own, for tests that signal it."""
    command = [sys.executable, "-m", "hwtrack", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **(pipes | options))


class Listener:
    """Reads a source, and keeps its blocks for inspection."""

    def __init__(self, source):
        self.info = source.info
        self.blocks = []
        self._stream = source.blocks()

    def read(self, duration_s):
        """Until this much more has arrived."""
        wanted = duration_s * self.info.rate_hz
        while wanted > 0:
            self.blocks.append(next(self._stream))
            wanted -= len(self.blocks[-1])

    def read_until(self, condition):
        while not condition():
            self.read(1e-9)

    def read_into_segment(self, segment, duration_s=0.1):
        self.read_until(lambda: self.blocks and self.blocks[-1].segment >= segment)
        self.read(duration_s)

    @property
    def gaps(self):
        """For each break in the stream, the samples lost and whether a new segment follows."""
        return [
            (after.index - before.end, after.segment != before.segment)
            for before, after in itertools.pairwise(self.blocks)
            if (after.index, after.segment) != (before.end, before.segment)
        ]

    def against_tone(self, frequency_hz, segment=0, channel=0):
        """A segment's indices, and its samples divided by a perfect tone at this frequency."""
        blocks = [block for block in self.blocks if block.segment == segment]
        index = np.concatenate([np.arange(block.index, block.end) for block in blocks])
        samples = np.concatenate([block.samples(channel) for block in blocks])
        cycles = (frequency_hz - self.info.centre_hz) / self.info.rate_hz * index
        return index, samples * np.exp(-2j * np.pi * cycles)


def phase_spread_rad(samples):
    return np.ptp(np.angle(samples / samples[0]))
