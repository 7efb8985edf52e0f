"""Small simulated arrays that a test can step, disturb and measure."""

from pathlib import Path

import numpy as np

from hwtrack.closed_loop.loading import config_from_table
from hwtrack.closed_loop.running.exchange import Exchange
from hwtrack.closed_loop.running.simulated import SimulatedArray
from hwtrack.closed_loop.running.world import true_channel
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.viewers import Viewers

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def small_table(transmitters_ppm=(2.1, -3.4, 4.8), receivers_ppm=(-1.2, 3.3), **changes):
    """Good clocks and strong signals, whose nulls lie near -35 dB. The first receiver is beamed."""
    return {
        "version": 1,
        "carrier_hz": 900e6,
        "rate_hz": 50e3,
        "update_period_s": 0.1,
        "lead_s": 0.1,
        "timeout_s": 0.5,
        "clock": {"q1_s": 2e-23, "q2_hz": 1e-23},
        "transmitters": [
            {"name": f"tx{number}", "simulated": {"offset_ppm": ppm}}
            for number, ppm in enumerate(transmitters_ppm, 1)
        ],
        "receivers": [
            {
                "name": f"rx{number}",
                "role": "null" if number > 1 else "beam",
                "simulated": {"offset_ppm": ppm},
            }
            for number, ppm in enumerate(receivers_ppm, 1)
        ],
    } | changes


def small_config(**changes):
    return config_from_table(small_table(**changes), Path("small.toml"))


def ideal_beam_db(config, transmitters=slice(None), receivers=slice(None)):
    """Zero forcing on the true channel, in closed form, for links of equal strength."""
    channel = true_channel(config)[receivers][:, transmitters]
    channel = channel / np.abs(channel)
    return -10 * np.log10(np.linalg.inv(channel @ channel.conj().T)[0, 0].real)


class Recorder(Viewers):
    def __init__(self):
        super().__init__()
        self.messages = []

    def publish(self, message):
        self.messages.append(message)


class SteppedArray:
    def __init__(self, config, seed=0):
        self.config = config
        self.recorder = Recorder()
        self.exchange = Exchange(config, config.nodes, self.recorder, np.random.default_rng(seed))
        self.array = SimulatedArray(config, self.exchange, seed)

    def run(self, duration_s):
        """The status at the end, whose powers are those measured over `duration_s`."""
        end_s = self.array.time_s + duration_s
        self.recorder.messages.clear()
        while self.array.time_s < end_s - 1e-9:
            self.array.step()
        return self.exchange.monitor.status(self.array.time_s)

    def ask(self, **control):
        self.array.obey(Control(**control))

    def said(self, kind, sender=None):
        """The messages of the last run."""
        messages = (message for message in self.recorder.messages if isinstance(message, kind))
        return [message for message in messages if sender in (None, message.sender)]


def states(status):
    return {node.name: node.state for node in status.nodes}


def codes(result):
    return [finding["code"] for finding in result.findings]
