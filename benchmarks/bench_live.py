"""The live tracker as users run it, in a process of its own: its latency, and its memory."""

import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil
import zmq

from benchmarks.harness import Row
from hwtrack.runtime.messaging.link_status import PredictedPhase
from hwtrack.runtime.messaging.sockets import Subscriber
from sim_backend.link import SimulatedLink
from sim_backend.presets import PRESETS

PAPER_UPDATE_PERIOD_S = 0.05
BLOCK_SAMPLES = 1000  # 5.12 ms, like a USRP's blocks
STREAM_S, SETTLING_S = 36.0, 3.0
HOUR_S = 3600
ALLOWED_GROWTH = 0.02


def rows() -> Iterator[Row]:
    yield latency()
    yield memory()


@contextmanager
def tracking(*arguments: object, stdout: int) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "hwtrack", "track", *map(str, arguments)]
    with (
        tempfile.TemporaryDirectory() as folder,  # for the phase, which a live run keeps
        subprocess.Popen(command, stdout=stdout, stderr=subprocess.DEVNULL, cwd=folder) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def latency() -> Row:
    """From sending a block to receiving its prediction, so with two trips through loopback.

    The tracker calibrates itself, refits, updates on every point, saves the phase and feeds a
    dashboard.
    """
    scenario, port = PRESETS["n210-900mhz"], free_port()
    link = SimulatedLink(scenario, duration_s=STREAM_S, block_samples=BLOCK_SAMPLES)
    blocks = [block.samples().tobytes() for block in link.blocks()]
    block_s = BLOCK_SAMPLES / scenario.rate_hz
    sent_s, heard_s = np.full((2, len(blocks)), np.inf)
    with zmq.Context() as context, context.socket(zmq.XPUB) as radio:
        radio.linger, radio.rcvtimeo = 0, 120_000
        radio.bind("tcp://127.0.0.1:*")
        tuning = ("--rate", scenario.rate_hz, "--carrier", scenario.carrier_hz)
        source, watching = f"zmq:{radio.last_endpoint.decode()}", ("--publish", port, "--dashboard")
        with (
            tracking(source, *tuning, *watching, stdout=subprocess.DEVNULL),
            Subscriber(str(port), [PredictedPhase]) as subscriber,
        ):
            radio.recv()  # the tracker has subscribed
            start_s = time.perf_counter()
            for number, block in enumerate(blocks):
                sent_s[number] = time.perf_counter()
                radio.send(block)
                while (left_s := start_s + (number + 1) * block_s - time.perf_counter()) > 0:
                    for prediction in subscriber.receive(left_s):
                        # It is for the first point of the block after the one that it used.
                        heard_s[int(prediction.time_s / block_s) - 1] = time.perf_counter()
    # A block that waited is served together with later ones, by their prediction.
    heard_s = np.minimum.accumulate(heard_s[::-1])[::-1]
    delays_s = np.minimum(heard_s - sent_s, STREAM_S)[round(SETTLING_S / block_s) : -20]
    assert delays_s.min() > 0
    median_s, slow_s, worst_s = np.percentile(delays_s, [50, 99, 100])
    share = slow_s / PAPER_UPDATE_PERIOD_S
    return Row(
        "Block to published prediction, 99th percentile, over the 50 ms update period",
        f"{share:.3f}",
        "< 0.1",
        bool(share < 0.1),
        f"median {1e3 * median_s:.2f} ms, 99 % {1e3 * slow_s:.2f} ms, "
        f"worst {1e3 * worst_s:.1f} ms, of {len(delays_s)} blocks",
    )


def memory() -> Row:
    """Samples are simulated, extracted, tracked, published, and fed to a dashboard."""
    options = ("--rate", 800, "--duration", "25h", "--speed", 1e9, "--update-period", 1, "--json")
    watching = ("--publish", free_port(), "--dashboard")
    resident_mb: dict[int, float] = {}
    with tracking("sim:ocxo", *options, *watching, stdout=subprocess.PIPE) as process:
        for line in process.stdout or ():
            hours = int(json.loads(line)["time_s"] // HOUR_S)
            if hours not in resident_mb:
                resident_mb[hours] = psutil.Process(process.pid).memory_info().rss / 1e6
            if hours == 24:
                break
    ratio = resident_mb[24] / resident_mb[1]
    return Row(
        "Memory after a simulated 24 hours, over that after one",
        f"{ratio:.3f}",
        f"≤ {1 + ALLOWED_GROWTH}",
        ratio <= 1 + ALLOWED_GROWTH,
        f"{resident_mb[24]:.1f} MB against {resident_mb[1]:.1f} MB",
    )
