"""The receive loop against a mock radio, and the parts of the driver that need no radio."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.radio.backlog import Backlog
from drivers.radio.worker.receive import Packet, receive
from drivers.radio.worker.timeline import Timeline
from drivers.streams import Block
from drivers.usrp.arguments import device_arguments

ORIGIN, STEP, SIZE = 10**12, 512, 100
TIMEOUT, OVERFLOW = Packet(None, error="timeout"), Packet(None, error="overflow")


class MockRadio:
    def __init__(self, packets):
        self.packets = list(packets)
        self.starts = 0
        self.exhausted = threading.Event()

    def start(self, margin_s):
        self.starts += 1

    def read(self):
        if len(self.packets) == 1:
            self.exhausted.set()
        return self.packets.pop(0)


def good(index, extra_ticks=0):
    samples = np.arange(index, index + SIZE, dtype=np.complex64)[None]
    return Packet(samples, ORIGIN + index * STEP + extra_ticks)


def run(packets, block_samples=SIZE):
    """The blocks as (index, new segment, samples), and how often the stream was started."""
    radio, blocks = MockRadio(packets), []
    timeline = Timeline(ORIGIN, STEP, block_samples, lambda *block: blocks.append(block))
    receive(radio, timeline, radio.exhausted, lambda *warning: None)
    return blocks, radio.starts


def places(blocks):
    return [(index, new_segment) for index, new_segment, _ in blocks]


def test_overflow_reported_late_is_one_gap_of_37_after_block_five():
    before = [good(index) for index in range(0, 500, SIZE)]
    blocks, starts = run([*before, OVERFLOW, good(537), good(637)])
    assert [index for index, *_ in blocks] == [0, 100, 200, 300, 400, 537, 637]
    assert (sum(new_segment for _, new_segment, _ in blocks), starts) == (1, 1)


def test_an_overflow_that_stops_the_stream_restarts_it_as_a_new_segment():
    blocks, starts = run([good(0), OVERFLOW, TIMEOUT, good(900)])
    assert (places(blocks), starts) == ([(0, True), (900, True)], 2)


def test_a_timeout_alone_leaves_the_stream_alone():
    blocks, starts = run([TIMEOUT, good(0), TIMEOUT, Packet(None, error="???"), good(100)])
    assert (places(blocks), starts) == ([(0, True), (100, False)], 1)


def test_a_constant_delay_in_the_timestamps_is_no_gap():
    blocks, _ = run([good(0, extra_ticks=9), good(100, extra_ticks=9)])
    assert places(blocks) == [(0, True), (100, False)]


@pytest.mark.parametrize("odd", [good(100, extra_ticks=1), good(-5000)])
def test_time_that_leaves_the_grid_or_goes_back_begins_a_segment(odd):
    following = Packet(odd.samples, odd.tick + SIZE * STEP)
    blocks, _ = run([good(0), odd, following])
    assert places(blocks) == [(0, True), (100, True), (200, False)]


@given(st.lists(st.integers(0, 60), min_size=1, unique=True), st.integers(1, 700))
def test_every_sample_keeps_its_index_whatever_is_lost(kept, block_samples):
    blocks, _ = run([good(number * SIZE) for number in sorted(kept)], block_samples)
    assert sum(samples.size for *_, samples in blocks) == SIZE * len(kept)
    for index, _, samples in blocks:
        assert np.array_equal(samples[0], np.arange(index, index + samples.size))


def test_a_backlog_joins_what_is_continuous_and_drops_what_does_not_fit():
    backlog = Backlog(largest_bytes=4 * 80)
    starts = [(0, 0), (10, 0), (25, 0), (35, 1), (45, 1)]
    blocks = [Block(index, (np.full(10, index, np.complex64),), part) for index, part in starts]
    assert [backlog.offer(block) for block in blocks] == [True] * 4 + [False]
    backlog.end()
    taken = list(iter(backlog.take, None))
    assert [(each.index, len(each), each.segment) for each in taken] == [
        (0, 20, 0),
        (25, 10, 0),
        (35, 10, 1),
    ]
    assert taken[0].samples().real.tolist() == [0] * 10 + [10] * 10


@pytest.mark.parametrize(
    "text",
    ["", "type=usrp2", "serial=F4A1", "addr=", "addr1=127.0.0.10", "addr=127.0.0.10,serial1=F4A1"],
)
def test_arguments_that_would_broadcast_are_refused(text):
    with pytest.raises(InputError, match="would broadcast"):
        device_arguments(text)


def test_arguments_gain_a_type_so_that_no_other_family_is_searched():
    assert device_arguments("uhd:127.0.0.10") == {"addr": "127.0.0.10", "type": "usrp2"}
    assert device_arguments("type=b200, serial=31A") == {"type": "b200", "serial": "31A"}
    with pytest.raises(InputError, match="repeated"):
        device_arguments("addr=127.0.0.10,addr=127.0.0.11")


@pytest.mark.parametrize(
    ("wanted", "ends"),
    [((0, np.inf), [400, 800]), ((150, 1e9), [200, 600]), ((250, 225), [100, 300, 500, 700])],
)
def test_a_block_ends_early_with_the_packet_that_completes_what_is_wanted(wanted, ends):
    blocks = []
    timeline = Timeline(ORIGIN, STEP, 400, lambda *block: blocks.append(block), lambda: wanted)
    for index in range(0, 800, SIZE):
        packet = good(index)
        timeline.add(packet.tick, packet.samples)
    assert [index + samples.shape[1] for index, _, samples in blocks] == ends
