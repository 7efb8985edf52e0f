"""Samples that are written far ahead and then replaced must leave as if written at the lead."""

import numpy as np
import pytest

from drivers.streams import Block
from hwtrack.closed_loop.messages import TransmitterHealth
from tests.support.loop import SteppedArray, small_config


def with_reserve(array, name, reserve_s):
    """Stand in for a radio's worker, which passes samples on at the lead."""
    node, held = array.exchange.nodes[name], np.zeros(0, np.complex64)
    node.reserve_s, advance, start = reserve_s, node.advance, None

    def advance_and_hold(now_index, earliest_index):
        nonlocal held, start
        if block := advance(now_index, earliest_index):
            start = block.index if start is None else start
            assert start <= block.index <= start + len(held)
            held = np.r_[held[: block.index - start], block.samples()]
        assert node.final_index >= now_index + node.lead_s * node.rate_hz - 1
        count = now_index + round(node.lead_s * node.rate_hz) - start
        due, held, start = Block(start, (held[:count],)), held[count:], start + count
        assert len(held) >= reserve_s * node.rate_hz
        return due

    def advance_in_two_turns(now_index, earliest_index):
        """A simulated node hears news at the end of a step, and gets one turn for all the next."""
        blocks = [advance_and_hold(each, earliest_index) for each in (turns[-1], now_index)]
        turns.append(now_index)
        return Block(blocks[0].index, (np.concatenate([each.samples() for each in blocks]),))

    turns = [round(node.now_s * node.rate_hz)]
    node.advance = advance_in_two_turns


@pytest.mark.slow
def test_a_reserve_neither_ages_the_weights_nor_spoils_the_null():
    clock = {"q1_s": 1e-22, "q2_hz": 1e-19}
    config = small_config(lead_s=0.02, update_period_s=0.05, clock=clock, payload={"kind": "qpsk"})
    plain, reserved = SteppedArray(config), SteppedArray(config)
    for node in config.transmitters:
        with_reserve(reserved, node.name, 0.2)
    for array in (plain, reserved):
        array.run(6.0)
    expected, result = (array.exchange.monitor.result() for array in (plain, reserved))
    # A node with a reserve allows for 4 ms of steering, which takes a simulation no time.
    assert result.latency_s["age"] == pytest.approx(expected.latency_s["age"] + 0.004, abs=1e-3)
    assert result.null_db == pytest.approx(expected.null_db, abs=1.5)
    assert result.null_db == pytest.approx(result.forecast_null_db, abs=1.5)
    assert result.beam_db == pytest.approx(expected.beam_db, abs=0.05)
    assert result.findings == []
    frames = [health.frame for health in reserved.said(TransmitterHealth, "tx1") if health.power]
    assert frames == list(range(frames[0], frames[-1] + 1))
