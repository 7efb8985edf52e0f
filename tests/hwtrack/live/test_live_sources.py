"""Tracking sources that run in real time."""

import threading

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.streams import Block, SampleSource, StreamInfo
from hwtrack.live.feeds import SampleFeed
from hwtrack.live.run import TrackRun, TrackSettings
from hwtrack.runtime.messaging.link_status import LockChange
from hwtrack.sources.options import SourceOptions
from sim_backend.n210.bench import Bench, Generator, Link, Radio
from tests.support.live import tracked
from tests.support.n210 import emulate

RATE_HZ, PATIENCE_S = 20e3, 60


class FalteringRadio(SampleSource):
    """It goes silent until that is noticed, comes back restarted, and then fails."""

    def __init__(self):
        super().__init__(StreamInfo(RATE_HZ, 10e6, live=True))
        self.silence_noticed = threading.Event()

    def blocks(self):
        random = np.random.default_rng(0)
        for number in range(80):
            if number == 60:
                self.silence_noticed.wait(PATIENCE_S)
            index, segment = 2000 * number + np.arange(2000), number // 60
            phase = 0.3 * index + 2 * segment + random.normal(0, 0.05, 2000)
            yield Block(int(index[0]), (np.exp(1j * phase).astype(np.complex64),), segment)
        raise DeviceError("The radio is gone.")


def test_silence_loses_lock_at_once_and_a_failure_keeps_what_was_measured():
    radio, changes = FalteringRadio(), []

    def tell(messages):
        changes.extend(message for message in messages if isinstance(message, LockChange))
        if changes and changes[-1].state == "lost" and changes[-1].time_s > 5.9:
            radio.silence_noticed.set()

    run = TrackRun(SampleFeed(radio, SourceOptions()), "radio", TrackSettings(), tell)
    summary = run.run()
    assert [(change.state, change.cause) for change in changes[-2:]] == [
        ("lost", "no samples"),
        ("reacquired", None),
    ]
    assert [change.time_s for change in changes[-2:]] == pytest.approx([6, 6], abs=0.1)
    assert str(run.failure) in summary.warnings
    assert summary.signal["samples"] == 160_000


@pytest.mark.uhd
def test_real_libuhd_against_a_software_n210(cli):
    address = "127.0.0.70"
    bench = Bench(
        radios=(Radio(address=address),),
        generators=(Generator(name="tone", frequency_hz=15_002_000.0),),
        links=(Link(transmitter="tone", receiver=address),),
    )
    with emulate(bench):
        source = f"uhd:type=usrp2,addr={address}"
        lines = tracked(cli, source, "--carrier", "15MHz", "--duration", 3, "--update-period", 0.02)
    summary = lines["summary"]
    assert summary["signal"]["frequency_hz"] == pytest.approx(15_002_000, abs=0.01)
    assert lines["lock"][0]["state"] == "locked"
    assert summary["tracking"][0]["coverage95"] > 0.8
