"""Consensus on samples. The judge is the receiver, whose sum has a closed form."""

import itertools
import json
import math
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.errors import InputError
from hwtrack.closed_loop.messages import KINDS, Soundings
from hwtrack.closed_loop.monitor import ArrayMonitor
from hwtrack.closed_loop.nodes.transmitter import TransmitterNode
from hwtrack.consensus.node import Belief, Covariance2x2, advanced
from hwtrack.consensus.sampled.config import Absence, consensus_from_table, load_consensus_config
from hwtrack.consensus.sampled.messages import Opinion
from hwtrack.consensus.sampled.nodes import MemberNode
from hwtrack.consensus.sampled.run import run_consensus_array
from hwtrack.runtime.messaging.keys import make_keys
from hwtrack.runtime.messaging.sockets import Subscriber
from hwtrack.runtime.messaging.wire import Decoder
from tests.support.loop import EXAMPLES, Recorder
from tests.support.n210 import require_pyuhd

NAMES = ["beacon", "a", "b", "c", "d"]
PATH = [["a", "b"], ["b", "c"], ["c", "d"]]


def configured(consensus=None, **keys):
    ppm = dict(zip(NAMES, (0.5, 1.7, -2.2, 0.9, -0.4), strict=True))
    table = {
        "version": 1,
        "carrier_hz": 433e6,
        "rate_hz": 20e3,
        "update_period_s": 0.1,
        "lead_s": 0.01,
        "timeout_s": 0.5,
        "settle_s": 3,
        "clock": {"q1_s": 4e-22, "q2_hz": 1e-22},
        "transmitters": [{"name": name, "simulated": {"offset_ppm": ppm[name]}} for name in NAMES],
        "receivers": [{"name": "base", "role": "beam"}],
        "consensus": {"beacon": "beacon", "links": PATH, "calibration_updates": 5},
    }
    table["consensus"] |= consensus or {}
    return consensus_from_table(table | keys, Path("leaderless.toml"))


def codes(run):
    return [finding["code"] for finding in run.findings]


def test_phase_runs_on_as_a_dense_filter_has_it():
    covariance, step = np.array([[4.0, -0.3], [-0.3, 0.5]]), np.array([[1, 0], [math.tau / 5, 1]])
    later = advanced(Belief(2.0, 0.1, 1.0, Covariance2x2(4.0, -0.3, 0.5)), 0.2)
    assert later[:2] == pytest.approx(step @ [2.0, 0.1])
    assert later.covariance == pytest.approx((step @ covariance @ step.T)[[0, 0, 1], [0, 1, 1]])


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "exchanges"), [("HA-DKF", 2), ("DKF", 1)])
def test_the_sum_is_coherent_and_agreement_comes_at_the_graphs_pace(algorithm, exchanges):
    gain_db = np.array([[-20, -17, -26, -20, -23]])
    air = {"channel": {"gain_db": gain_db.tolist()}}
    run = run_consensus_array(configured({"algorithm": algorithm}, simulation=air), duration_s=8)
    sizes = 10 ** (gain_db[0, 1:] / 20)
    assert run.beam_db == pytest.approx(10 * np.log10(sizes.sum() ** 2 / (sizes @ sizes)), abs=0.03)
    assert run.ideal_beam_db == pytest.approx(run.beam_db, abs=0.03)
    assert run.floor_deg == pytest.approx(360 * 433e6 * math.sqrt(4e-23), rel=1e-3)
    assert run.floor_deg < run.residual_deg < 2 * run.floor_deg
    assert run.findings == []
    # Each exchange on a path of four leaves this much of its slowest mode.
    kept = 1 - (2 - math.sqrt(2)) / 3
    expected = math.log(3 / run.spread_deg[0]) / math.log(kept) / exchanges
    assert 0.5 * expected < run.to_json()["consensus"]["iterations_to_3_deg"] < 1.6 * expected


@pytest.mark.slow
def test_no_phase_comes_from_the_receiver_after_the_calibration(monkeypatch):
    take, random = MemberNode._take, np.random.default_rng(0)

    def scrambled(node, message):
        if isinstance(message, Soundings) and node._calibration.phase_rad is not None:
            links = [
                replace(link, pulse=link.pulse and replace(link.pulse, phase_rad=random.normal()))
                for link in message.links
            ]
            message = replace(message, links=links)
        take(node, message)

    monkeypatch.setattr(MemberNode, "_take", scrambled)
    assert run_consensus_array(configured(), duration_s=7).beam_db == pytest.approx(6.02, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("node", ["beacon", "b"])
def test_a_jump_of_a_soundings_carrier_does_not_part_the_members(node):
    def retune_once(running, message):
        take(running, message)
        if running.name == node and isinstance(message, Soundings) and next(frames) == 60:
            running._tune(0.37)

    take, frames, recorder = TransmitterNode._take, itertools.count(), Recorder()
    with mock.patch.object(TransmitterNode, "_take", retune_once):
        run = run_consensus_array(configured(), duration_s=9, audience=recorder)
    said = [message for message in recorder.messages if isinstance(message, Opinion)]
    assert len({(each.reference, each.tuning) for each in said}) > 4
    assert run.members[-1] == 4
    assert np.nanmax(run.spread_deg[15:]) < 5


@pytest.mark.slow
@pytest.mark.parametrize("node", ["d", "beacon", "base"])
def test_a_node_rejoins_without_upsetting_the_rest(node):
    absences = [{"node": node, "start_s": 5.5, "end_s": 6.5}]
    config, recorder = configured({"absences": absences}, network={"loss": 0.05}), Recorder()
    run = run_consensus_array(config, duration_s=13, audience=recorder)
    assert run.members[-10:].max() == 4
    assert np.nanmean(run.spread_deg[-10:]) < 3
    said = [message for message in recorder.messages if isinstance(message, Opinion)]
    assert len({each.calibration_rad for each in said}) == 4 + (node == "d")
    if node == "d":
        assert np.count_nonzero(run.members == 3) > 10
        assert np.nanmax(run.spread_deg[15:]) < 5
        assert run.findings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("consensus", "keys", "found"),
    [
        ({}, {"simulation": {"wander_deg": 15}, "channel_wander_deg": 15}, ["stale-calibration"]),
        ({}, {"network": {"delay_s": 0.15}}, ["network", "no-agreement"]),
        (
            {"absences": [{"node": "b", "start_s": 4.5}]},
            {},
            ["absent-nodes", "network"],
        ),
        ({"absences": [{"node": "beacon"}]}, {}, ["no-beam", "absent-nodes"]),
    ],
    ids=["wander", "late", "cut", "no beacon"],
)
def test_what_goes_wrong_is_said(consensus, keys, found):
    run = run_consensus_array(configured(consensus, **keys), duration_s=8)
    assert [code for code in codes(run) if code != "muted"] == found
    assert run.is_silent == ("no-beam" in found)


@pytest.mark.parametrize(
    ("consensus", "keys", "message"),
    [
        ({"beacon": "a"}, {}, "must name the first"),
        ({"links": [["a", "beacon"]]}, {}, "must join two of a, b, c, d"),
        ({"connectivity": 0.9}, {}, "not both"),
        ({"nodes": 4}, {}, "at `consensus`: unknown key `nodes`"),
        ({"absences": [{"node": "e"}]}, {}, "which is no node"),
        ({}, {"tracker": "local"}, "`tracker` has no meaning"),
        ({}, {"sounding": {"period_s": 0.05}}, "once in each update"),
    ],
)
def test_mistakes_are_named(consensus, keys, message):
    with pytest.raises(InputError, match=message):
        configured(consensus, **keys)


def test_absences_cannot_be_asked_of_radios():
    config = load_consensus_config(EXAMPLES / "array-consensus-n210.toml")
    absent = replace(config.consensus, absences=(Absence(node="a"),))
    with pytest.raises(InputError, match="for simulated radios"):
        run_consensus_array(replace(config, consensus=absent))


def test_a_version_1_opinion_is_read():
    body = (
        b'{"type":"opinion","version":1,"sender":"a","boot":7,"count":3,"epoch":9,"frame":40,'
        b'"exchange":0,"reference":5,"agreeing":true,"frequency_hz":0.2,"phase_rad":1.5,'
        b'"coherence":0.4,"covariance":[1,0.01,0.001],"tuning":6,"weight_rad":-2,'
        b'"calibration_rad":0.3,"heard":2,"awaited":2}'
    )
    assert Decoder([Opinion]).decode(body).phase_rad == 1.5
    assert Decoder([Opinion]).decode(body.replace(b"0.01,", b"5,")) is None


@pytest.mark.slow
def test_the_command_labels_each_level_and_writes_its_files(cli, tmp_path):
    example = EXAMPLES / "array-consensus-samples.toml"
    result = cli("array", example, "--duration", 4.5, "-o", tmp_path / "run", "--json").json
    assert result["consensus"]["level"] == "samples"
    assert result["array"]["beam_db"] == pytest.approx(10 * math.log10(6), abs=0.03)
    assert json.loads((tmp_path / "run/consensus.json").read_text()) == result
    assert (tmp_path / "run/consensus.png").stat().st_size > 10_000
    (tmp_path / "states.toml").write_text("version = 1\n[consensus]\nnodes = 4")
    assert "simulated states, with no samples" in cli("array", tmp_path / "states.toml").stdout


@pytest.mark.uhd
def test_software_n210s_agree_from_separate_hosts_and_take_a_killed_one_back(tmp_path):
    require_pyuhd()
    text = (EXAMPLES / "array-consensus-n210.toml").read_text()
    for number in range(5):
        text = text.replace(f"127.0.0.1:565{number}", f"127.0.1.{number + 1}:5650")
    path = tmp_path / "array.toml"
    path.write_text(text + '[network]\nkeys = "keys"\n')
    make_keys(tmp_path / "keys")
    config = load_consensus_config(path)
    monitor = ArrayMonitor(config)

    def start(*arguments):
        command = [sys.executable, "-m", "hwtrack", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        resources.enter_context(process)
        resources.callback(process.kill)
        return process

    def wait_for(members):
        """Until a whole second in which so many add up in phase."""
        deadline_s = time.monotonic() + 180
        while (end_s := time.monotonic() + 1) < deadline_s:
            while time.monotonic() < end_s:
                for message in subscriber.receive(0.05):
                    monitor.hear(message, time.monotonic())
            status = monitor.status(time.monotonic())
            if status.beam_db == pytest.approx(10 * math.log10(members), abs=0.15):
                return
        pytest.fail(f"The array did not get there: {status}")

    with ExitStack() as resources:
        assert any("Running until" in line for line in start("emulate", path).stdout)
        first = start("array", path, "--node", "beacon", "--node", "base", "--json")
        hosts = {name: start("array", path, "--node", name, "--json") for name in "abc"}
        endpoints = [node.endpoint for node in config.nodes]
        subscriber = resources.enter_context(Subscriber(endpoints, KINDS, tmp_path / "keys"))
        wait_for(3)
        hosts["c"].kill()
        wait_for(2)
        start("array", path, "--node", "c", "--json")
        wait_for(3)
        first.send_signal(signal.SIGINT)
        result = json.loads(first.communicate(timeout=60)[0])
    assert result["consensus"]["members"][-5:].count(3) > 0
    assert result["array"]["beam_db"] > 3
