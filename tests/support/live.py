"""Helpers for tests of the live tracker and its page."""

import json
import socket

import numpy as np
import pytest

from hwtrack.runtime.messaging.array_status import ArrayStatus, LinkStatus, NodeStatus


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def messages(stdout, kind=None):
    """The JSON Lines of `hwtrack track`, or those of one type."""
    lines = [json.loads(line, parse_constant=pytest.fail) for line in stdout.splitlines()]
    return [line for line in lines if kind in (None, line["type"])]


def tracked(cli, *arguments):
    """Run `hwtrack track --json`, and return its messages by type."""
    outcome = cli("track", *arguments, "--json")
    assert outcome.status == 0, outcome.stderr
    lines, by_type = messages(outcome.stdout), {}
    for line in lines:
        by_type.setdefault(line["type"], []).append(line)
    assert lines[-1]["type"] == "summary"
    return by_type | {"summary": lines[-1]}


def column(rows, key):
    return np.array([row[key] for row in rows], float)


def array_status(time_s=0.0, *, second="tx2", controllable=True, beam_db=2.5, null_db=-20.0):
    """Two transmitters, the second of which is out, with a beam and a null."""
    nodes = [
        NodeStatus(name="tx1", role="transmitter", state="active"),
        NodeStatus(name=second, role="transmitter", state="out"),
        NodeStatus(name="rx1", role="beam", state="active"),
        NodeStatus(name="rx2", role="null", state="active"),
    ]
    links = [
        LinkStatus(transmitter="tx1", receiver="rx1", state="locked", error_rad=-0.1, sd_rad=0.2),
        LinkStatus(transmitter="tx1", receiver="rx2", state="acquiring"),
        LinkStatus(transmitter=second, receiver="rx1", state="lost"),
        LinkStatus(transmitter=second, receiver="rx2", state="lost"),
    ]
    return ArrayStatus(
        time_s=time_s,
        update_period_s=0.05,
        tracker="unified",
        controllable=controllable,
        beam_db=beam_db,
        ideal_beam_db=3.0,
        null_db=null_db,
        nodes=nodes,
        links=links,
    )
