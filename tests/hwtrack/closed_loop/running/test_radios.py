"""Real libuhd against software N210s, in real time."""

import json
import math
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from hwtrack.closed_loop.loading import load_array_config
from hwtrack.closed_loop.messages import KINDS, Weights
from hwtrack.closed_loop.monitor import ArrayMonitor
from hwtrack.closed_loop.run import run_array
from hwtrack.closed_loop.running.world import software_bench
from hwtrack.runtime.messaging.keys import make_keys
from hwtrack.runtime.messaging.sockets import Subscriber
from tests.support import n210
from tests.support.loop import EXAMPLES, Recorder, ideal_beam_db, states
from tests.support.n210 import require_pyuhd

pytestmark = pytest.mark.uhd

EXAMPLE = EXAMPLES / "array-n210.toml"
PATIENCE_S = 60.0


@pytest.fixture
def start():
    """Start an hwtrack command in a process of its own, which ends with the test."""
    require_pyuhd()
    with ExitStack() as processes:

        def start_command(*arguments):
            command = [sys.executable, "-m", "hwtrack", *map(str, arguments)]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
            processes.enter_context(process)
            processes.callback(process.kill)
            return process

        yield start_command


def emulate(start, path):
    emulator = start("emulate", path)
    assert any("Running until" in line for line in emulator.stdout)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_the_n210_example_beams_and_nulls_in_real_time(start, cli):
    emulate(start, EXAMPLE)
    started_s = time.monotonic()
    result = cli("array", EXAMPLE, "--duration", 8, "--json").json
    assert "underflow" not in [finding["code"] for finding in result["findings"]]
    array, ideal_db = result["array"], ideal_beam_db(load_array_config(EXAMPLE))
    assert time.monotonic() - started_s > 8
    assert array["measured_s"] > 2
    assert array["ideal_beam_db"] == pytest.approx(ideal_db, abs=0.05)
    assert array["beam_db"] == pytest.approx(ideal_db, abs=0.5)
    assert array["null_db"] <= -25


def test_an_automatic_lead_rewrites_samples_until_just_before_the_antenna(tmp_path):
    """How short the lead gets depends on the computer, and is left to the benchmarks."""
    path = tmp_path / "array.toml"
    text = EXAMPLE.read_text().replace("127.0.0.10", "127.0.0.14")
    path.write_text(text.replace("lead_s = 0.35", 'lead_s = "auto"') + '[payload]\nkind = "qpsk"\n')
    config, leads_s = load_array_config(path), []
    monitor = ArrayMonitor(config)

    def listen(message, time_s):
        """Until a second of the beam and a deep null, from samples that were all written twice."""
        monitor.hear(message, time_s)
        if time_s > len(leads_s) + 1:
            status = monitor.status(time_s)
            leads_s.append(status.lead_s or math.inf)
            if leads_s[-1] < 0.1 and (status.null_db or 0) < -30 and status.bit_error_rate == 0:
                raise KeyboardInterrupt

    with n210.emulate(software_bench(config, seed=0)):
        result = run_array(config, duration_s=PATIENCE_S, listener=listen)
    assert len(leads_s) < PATIENCE_S - 2, result.warnings


def test_separate_processes_recover_from_losses_and_from_killed_nodes(start, tmp_path):
    text = EXAMPLE.read_text().replace("127.0.0.10", "127.0.0.11")
    for number in range(5):
        text = text.replace(f":560{number}", f":{free_port()}")
    path = tmp_path / "array.toml"
    path.write_text(text + '[network]\nloss = 0.2\nkeys = "keys"\n')
    make_keys(tmp_path / "keys")
    config = load_array_config(path)
    emulate(start, path)
    nodes = {
        node.name: start("array", path, "--node", node.name, "--json") for node in config.nodes
    }
    monitor = ArrayMonitor(config)

    def wait_for(wanted_states, beam_db=None):
        """Until a whole second in which the nodes are so, with that beam and a deep null."""
        deadline_s = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline_s:
            end_s = time.monotonic() + 1
            while time.monotonic() < end_s:
                for message in subscriber.receive(0.05):
                    monitor.hear(message, time.monotonic())
            status = monitor.status(time.monotonic())
            steers = status.beam_db == pytest.approx(beam_db, abs=0.5) and (
                beam_db is None or (status.null_db or 0) <= -25
            )
            if steers and states(status) == dict.fromkeys(nodes, "active") | wanted_states:
                return
        pytest.fail(f"The array did not get there: {status}")

    def restart(name):
        nodes[name] = start("array", path, "--node", name, "--json")

    endpoints = [node.endpoint for node in config.nodes]
    with Subscriber(endpoints, KINDS, tmp_path / "keys") as subscriber:
        wait_for({}, ideal_beam_db(config))
        nodes["tx2"].kill()
        wait_for({"tx2": "out"}, ideal_beam_db(config, transmitters=[0, 2]))
        restart("tx2")
        wait_for({}, ideal_beam_db(config))
        nodes["rx1"].kill()
        wait_for({"rx1": "out", "tx1": "muted", "tx2": "muted", "tx3": "muted"})
        restart("rx1")
        wait_for({}, ideal_beam_db(config))

    for process in nodes.values():
        process.send_signal(signal.SIGINT)
    for process in nodes.values():
        assert json.loads(process.communicate(timeout=PATIENCE_S)[0])["array"]["beam_db"] > 2
        assert process.returncode == 0


def test_a_radio_that_hangs_is_left_out_and_taken_back(tmp_path):
    path = tmp_path / "array.toml"
    path.write_text(EXAMPLE.read_text().replace("127.0.0.10", "127.0.0.13"))
    config, recorder = load_array_config(path), Recorder()
    # Each stage ends when the weights are for so many transmitters.
    stages = [(3, "silence"), (2, "mend"), (3, None)]

    def watch(time_s):
        while recorder.messages:
            message = recorder.messages.pop(0)
            if isinstance(message, Weights) and sum(map(bool, message.weights)) == stages[0][0]:
                if not (fault := stages.pop(0)[1]):
                    raise KeyboardInterrupt
                emulator.inject("127.0.0.131", fault)

    with n210.emulate(software_bench(config, seed=0)) as emulator:
        run_array(config, duration_s=PATIENCE_S, audience=recorder, progress=watch)
    assert not stages


def test_absent_radios_are_named_with_the_remedy(cli, tmp_path):
    require_pyuhd()
    path = tmp_path / "array.toml"
    path.write_text(EXAMPLE.read_text().replace("127.0.0.10", "127.0.0.12"))
    outcome = cli("array", path, "--node", "tx3", "--duration", 1)
    assert outcome.status == 1
    assert "tx3, at `transmitters[2]`" in outcome.stderr
    assert "hwtrack emulate" in outcome.stderr
