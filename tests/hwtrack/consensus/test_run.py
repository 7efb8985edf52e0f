import multiprocessing
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from drivers.settings import checked, read_toml
from hwtrack.consensus.network import Configuration, ConsensusNetwork
from hwtrack.consensus.node import FUSIONS
from hwtrack.consensus.processes import BeliefMessage
from hwtrack.consensus.run import run_network
from hwtrack.runtime.messaging.wire import Decoder

EXAMPLE = Path(__file__).parents[3] / "examples" / "array-consensus.toml"
EIGHT = replace(checked(read_toml(EXAMPLE), Configuration, EXAMPLE).consensus, departures=())


def configured(tmp_path, text):
    (tmp_path / "a.toml").write_text(f"version = 1\n[consensus]\n{text}")
    return "a.toml"


@pytest.mark.slow
def test_eight_processes_reach_the_batched_result_despite_losses_and_an_outage():
    network = replace(EIGHT, iterations=60, timeout_s=200)
    separate, batched = run_network(network), run_network(replace(network, processes=False))
    np.testing.assert_allclose(separate.frequency_hz, batched.frequency_hz, atol=1e-6)
    np.testing.assert_allclose(
        np.exp(1j * separate.phase_rad), np.exp(1j * batched.phase_rad), atol=1e-9
    )
    assert separate.residual_deg() < 1.7
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_the_others_converge_when_one_process_is_killed():
    def kill_node_3(done):
        for child in multiprocessing.active_children():
            if child.name == "node 3":
                child.kill()

    run = run_network(replace(EIGHT, timeout_s=1.0), kill_node_3)
    assert run.remaining == [0, 1, 2, 4, 5, 6, 7]
    assert run.spread_deg()[0] > 1000
    assert run.residual_deg() < 1.7
    assert run.warnings[0].startswith("Node 3 left")


@pytest.mark.parametrize("algorithm", FUSIONS)
def test_half_the_messages_may_be_lost(algorithm):
    network = ConsensusNetwork(nodes=30, algorithm=algorithm, loss=0.5, iterations=300)
    lossy, sound = run_network(network), run_network(replace(network, loss=0.0))
    assert sound.residual_deg() < lossy.residual_deg() < 2.2


def test_ctrl_c_keeps_the_iterations_so_far():
    def interrupt(done):
        if done == 40:
            raise KeyboardInterrupt

    run = run_network(ConsensusNetwork(nodes=10), interrupt)
    assert run.phase_rad.shape == (40, 10)
    assert run.warnings == ["The run ended after 40 iterations."]


def test_array_runs_a_consensus_configuration(cli, tmp_path):
    result = cli("array", configured(tmp_path, "nodes = 20"), "--json", "--seed", 4).json
    assert result["array"]["beam_db"] == pytest.approx(10 * np.log10(20), abs=0.01)
    assert result["consensus"]["residual_deg"] == pytest.approx(1.28, rel=0.1)
    assert result["warnings"] == []
    assert Path(result["files"]["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "fault",
    ["departures = [{node = 2, iteration = 0}]", "outages = [{link = [1, 2], start = 1}]"],
)
def test_a_graph_that_falls_apart_is_reported_and_each_part_agrees(cli, tmp_path, fault):
    chain = "nodes = 5\nlinks = [[0, 1], [1, 2], [2, 3], [3, 4]]\n"
    result = cli("array", configured(tmp_path, chain + fault), "--json").json
    assert "disconnected: the groups [0, 1] and" in result["warnings"][-1]
    assert all(group["residual_deg"] < 2 for group in result["consensus"]["groups"])
    assert result["consensus"]["residual_deg"] > 10


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("nodes = 3\nlinks = [[0, 3]]", "`links`"),
        ("nodes = 3\nalgorithm = 'DKF2'", "consensus.algorithm"),
        ("nodes = 3\nlos = 0.1", "`los`"),
        ("nodes = 30\nconnectivity = 0.01", "Raise the connectivity"),
    ],
)
def test_mistakes_name_their_key(cli, tmp_path, text, key):
    outcome = cli("array", configured(tmp_path, text))
    assert outcome.status == 2
    assert key in outcome.stderr


def test_a_version_1_belief_is_read_and_an_impossible_one_dropped():
    body = (
        '{"type":"belief","version":1,"node":2,"exchange":9,"frequency_hz":-40.5,'
        '"phase_rad":1.0,"coherence":0.4,"covariance":[900,%s,4e-6]}'
    )
    decoder = Decoder([BeliefMessage])
    assert decoder.decode((body % "0.01").encode()).covariance == (900, 0.01, 4e-6)
    assert decoder.decode((body % "5").encode()) is None
    assert decoder.dropped.malformed == 1
