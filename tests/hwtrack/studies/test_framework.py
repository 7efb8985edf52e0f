import json
import math
import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from drivers.json_text import json_bytes
from hwtrack.runtime.workers import Failure, map_jobs
from hwtrack.studies.consensus import ConsensusParameters
from hwtrack.studies.parameters import changed_parameters
from hwtrack.studies.results import run_study
from hwtrack.studies.runner import Runner
from hwtrack.studies.study import NAMES, find_study
from tests.support.cluster import dask_cluster

SMALL = ConsensusParameters(nodes=(10, 20), connectivity=(0.5,), iterations=30)


def encoded(runner):
    result = run_study("consensus", SMALL, runner).to_json()
    return json_bytes(result)


def once_two_jobs_are_done(action):
    @contextmanager
    def bar(description, total):
        yield lambda done: done == 2 and action()

    return bar


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_workers_even_if_one_is_killed():
    alone = encoded(Runner(200, seed=5, workers=1))
    assert encoded(Runner(200, seed=5, workers=2)) == alone
    assert encoded(Runner(200, seed=6, workers=1)).replace(b'"seed":6', b'"seed":5') != alone
    with dask_cluster() as cluster:
        address, victim, killed = cluster.scheduler_address, cluster.workers[0].pid, []
        bar = once_two_jobs_are_done(lambda: killed.append(os.kill(victim, signal.SIGKILL)))
        assert encoded(Runner(200, seed=5, scheduler=address, progress_bar=bar)) == alone
        assert killed
        roots = map_jobs(math.sqrt, [4, -1], scheduler=address)
        assert roots[0] == 2
        assert isinstance(roots[1], Failure)
        cluster.wait_for_workers(2)


@pytest.mark.slow
def test_ctrl_c_reports_on_the_finished_trials():
    bar = once_two_jobs_are_done(lambda: signal.raise_signal(signal.SIGINT))
    interrupted = json.loads(encoded(Runner(200, workers=1, progress_bar=bar)))
    assert interrupted["results"] == json.loads(encoded(Runner(20, workers=1)))["results"]
    assert "20 of 200 trials" in interrupted["warnings"][0]


def test_parameters_take_units_lists_and_words():
    changes = [
        "carrier_hz=2.4GHz",
        "update_period_s=1ms",
        "nodes=8",
        "bounds=textbook",
        "snr_db=-3",
    ]
    expected = ConsensusParameters(
        carrier_hz=2.4e9, update_period_s=1e-3, nodes=(8,), bounds="textbook", snr_db=-3
    )
    assert changed_parameters(ConsensusParameters, changes) == expected


@pytest.mark.parametrize("name", NAMES)
def test_each_study_explains_its_parameters(cli, name):
    lines = cli("study", name, "--parameters").stdout.splitlines()[1:]
    assert [line.split()[0] for line in lines] == list(
        find_study(name).parameters.__struct_fields__
    )
    assert all(len(line.split()) > 2 for line in lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["consensu"], "Choose from single-link"),
        (["consensus", "--set", "node=5"], "Did you mean nodes?"),
        (["consensus", "--set", "nodes"], "NAME=VALUE"),
        (["consensus", "--set", "nodes=1"], "nodes[0]"),
        (["consensus", "--set", "connectivity=0.01", "--workers", "1"], "Raise the connectivity"),
        (["consensus", "--full", "--trials", "3"], "not both"),
        (["accelerometer", "--set", "update_period_s=0.015"], "whole times"),
    ],
)
def test_mistakes_are_named_and_write_nothing(cli, arguments, cause):
    outcome = cli("study", *arguments)
    assert outcome.status == 2
    assert cause in outcome.stderr
    assert not list(Path().iterdir())
