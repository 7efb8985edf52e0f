import functools
import itertools
import struct
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

from drivers.errors import DeviceError, InputError
from drivers.zmq_source import open_zmq
from tests.support.live import tracked

SYSTEM_PYTHON = "/usr/bin/python3"
RATE_HZ, TONE_HZ = 100e3, 12.5e3
FLOWGRAPH = f"""
import sys
import numpy, pmt
from gnuradio import blocks, gr, zeromq

pass_tags, key = sys.argv[1] == "True", sys.argv[2]
values = [
    pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)), pmt.to_pmt(dict(a=1, b="text")),
    pmt.from_long(2**40), pmt.from_complex(1j), pmt.PMT_T, pmt.make_vector(2, pmt.PMT_NIL),
    pmt.init_c32vector(3, [1, 2, 3]), pmt.init_u8vector(3, [1, 2, 3]),
]
tags = [gr.python_to_tag((n, pmt.intern("key"), item, pmt.PMT_F)) for n, item in enumerate(values)]
if key == "radio":
    for n, late in ((1000, 0), (3000, 363)):
        time = pmt.make_tuple(pmt.from_uint64(9), pmt.from_double((n + late) / {RATE_HZ}))
        tags.append(gr.python_to_tag((n, pmt.intern("rx_time"), time, pmt.intern("usrp"))))
tone = 0.5 * numpy.exp(2j * numpy.pi * {TONE_HZ / RATE_HZ} * numpy.arange(8000))
sink = zeromq.pub_sink(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*", 100, pass_tags, -1, key)
graph = gr.top_block()
source = blocks.vector_source_c(tone.tolist(), True, 1, tags)
throttle = blocks.throttle(gr.sizeof_gr_complex, {RATE_HZ})
graph.connect(source, throttle, sink)
graph.start()
print(sink.last_endpoint(), flush=True)
sys.stdin.read()
"""


@functools.cache
def has_gnuradio():
    try:
        probe = [SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    except OSError:
        return False


@pytest.fixture
def gnuradio(tmp_path):
    """Starts GNU Radio's own ZMQ PUB Sink on loopback, and gives its endpoint."""
    if not has_gnuradio():
        pytest.skip("GNU Radio is not installed for the system's Python")
    started = []

    def start(pass_tags=False, key=""):
        command = [SYSTEM_PYTHON, "-c", FLOWGRAPH, str(pass_tags), key]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env={"HOME": str(tmp_path)}, **pipes))
        return next(line for line in started[-1].stdout if line.startswith("tcp")).strip("\0\n")

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def sender(tmp_path):
    """Each call binds the same endpoint anew, and waits for the subscriber."""
    with zmq.Context() as context:

        def bind():
            socket = context.socket(zmq.XPUB)
            socket.rcvtimeo = 30_000
            socket.bind(bind.endpoint)
            socket.recv()
            return socket

        bind.endpoint = f"ipc://{tmp_path}/s"
        yield bind


def opened(endpoint, **options):
    return open_zmq(endpoint, rate_hz=RATE_HZ, carrier_hz=None, **options)


def samples(count):
    return np.ones(count, "<c8").tobytes()


def tagged(number, count, *tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, number, len(tags)) + b"".join(tags) + samples(count)


def tag(number, key, value):
    """A time is whole seconds and their fraction; any other value is a double."""
    if key == "rx_time":
        serialised = struct.pack(">BIBQBd", 12, 2, 11, int(value), 4, value % 1)
    else:
        serialised = struct.pack(">Bd", 4, value)
    symbol = struct.pack(">BH", 2, len(key)) + key.encode()
    return struct.pack("<Q", number) + symbol + serialised + b"\x01"


def places(blocks, count):
    return [(block.index, len(block), block.segment) for block in itertools.islice(blocks, count)]


def test_gnu_radio_s_tags_and_key_are_skipped(gnuradio):
    with opened(gnuradio(pass_tags=True, key="iq")) as source:
        blocks = list(itertools.takewhile(lambda block: block.end < 40_000, source.blocks()))
    received = np.concatenate([block.samples() for block in blocks])
    assert len(received) == blocks[-1].end > 16_000
    steps = received[1:] / received[:-1]
    np.testing.assert_allclose(steps, np.exp(2j * np.pi * TONE_HZ / RATE_HZ), atol=1e-6)
    assert source.warnings == []


def test_gnu_radio_s_rx_time_marks_a_gap(gnuradio):
    """The flowgraph repeats itself, so its time goes back between the gaps."""
    with opened(gnuradio(pass_tags=True, key="radio")) as source:
        blocks = list(itertools.takewhile(lambda block: block.segment < 4, source.blocks()))
    whole = [block for block in blocks if block.segment == 3]
    gaps = [after.index - before.end for before, after in itertools.pairwise(whole)]
    assert (list(filter(None, gaps)), sum(map(len, whole))) == ([363], 8000)


def test_gnu_radio_s_raw_stream_is_tracked(gnuradio, cli):
    options = ("--rate", RATE_HZ, "--carrier", "10MHz", "--duration", 2, "--update-period", 0.05)
    summary = tracked(cli, f"zmq:{gnuradio()}", *options)["summary"]
    assert summary["signal"]["frequency_hz"] == pytest.approx(10e6 + TONE_HZ, abs=1e-4)
    assert (summary["record"]["gaps"], summary["lock"]["state"]) == (0, "locked")


def test_sample_numbers_show_losses_and_restarts(sender):
    with opened(sender.endpoint) as source, sender() as socket:
        for message in (tagged(500, 10), tagged(547, 10), tagged(0, 5)):
            socket.send(message)
        assert places(source.blocks(), 3) == [(0, 10, 0), (47, 10, 0), (57, 5, 1)]


def test_the_radio_s_own_losses_are_sized_by_rx_time(sender):
    start = tag(0, "rx_time", 7.25), tag(0, "rx_freq", 1e8), tag(0, "rx_rate", RATE_HZ)
    with opened(sender.endpoint) as source, sender() as socket:
        socket.send(tagged(0, 10, *start))
        socket.send(tagged(10, 10, tag(14, "rx_time", 7.25 + (14 + 363) / RATE_HZ)))
        socket.send(tagged(25, 10, tag(25, "rx_time", 7.25 + (25 + 363) / RATE_HZ)))
        assert places(source.blocks(), 4) == [(0, 10, 0), (10, 4, 0), (377, 6, 0), (388, 10, 0)]
    assert source.warnings == []


@pytest.mark.parametrize(
    ("first", "later", "cause"),
    [
        ([], tag(10, "rx_time", 3.0), "no earlier rx_time"),
        ([tag(0, "rx_time", 5.0)], tag(10, "rx_time", 3.0), "goes backward"),
        ([tag(0, "rx_freq", 1e8)], tag(10, "rx_freq", 2e8), "centre frequency changes"),
    ],
)
def test_a_tag_that_breaks_the_phase_begins_a_segment(sender, first, later, cause):
    with opened(sender.endpoint) as source, sender() as socket:
        socket.send(tagged(0, 10, *first))
        socket.send(tagged(10, 10, later))
        assert places(source.blocks(), 2) == [(0, 10, 0), (10, 10, 1)]
    assert cause in source.warnings[0]


def test_a_rounded_rate_is_told_and_makes_no_gap(sender):
    true_hz = RATE_HZ + 0.5
    with opened(sender.endpoint) as source, sender() as socket:
        socket.send(tagged(0, 10, tag(0, "rx_time", 1.0), tag(0, "rx_rate", true_hz)))
        socket.send(tagged(10**7, 10, tag(10**7, "rx_time", 1 + 1e7 / true_hz)))
        assert places(source.blocks(), 2) == [(0, 10, 0), (10**7, 10, 0)]
    assert ["100000.5 S/s" in warning for warning in source.warnings] == [True]


def test_a_faulty_message_or_a_new_sender_begins_a_segment(sender):
    with opened(sender.endpoint) as source:
        blocks = source.blocks()
        with sender() as socket:
            for message in (samples(10), samples(10), b"odd", samples(10)):
                socket.send(message)
            assert places(blocks, 3) == [(0, 10, 0), (10, 10, 0), (20, 10, 1)]
        with ThreadPoolExecutor() as reader:
            heard = reader.submit(places, blocks, 1)
            with sender() as socket:
                socket.send(samples(4))
                assert heard.result() == [(30, 4, 2)]
    assert "1 faulty message" in source.warnings[0]


def test_a_stream_of_another_type_is_refused(sender):
    with opened(sender.endpoint) as source, sender() as socket:
        socket.send(bytes(12))
        with pytest.raises(InputError, match="type Complex"):
            next(source.blocks())


def test_silence_ends_in_an_error_unless_the_source_is_closed_first(sender):
    with opened(sender.endpoint, patience_s=0.1) as source, pytest.raises(DeviceError):
        next(source.blocks())
    source = opened(sender.endpoint)
    threading.Timer(0.1, source.close).start()
    assert list(source.blocks()) == []


@pytest.mark.parametrize(
    ("endpoint", "rate_hz", "cause"),
    [("tcp://127.0.0.1:1", None, "--rate"), ("5555", 1e3, "no endpoint"), ("tcp://", 1e3, "port")],
)
def test_mistakes_are_named(endpoint, rate_hz, cause):
    with pytest.raises(InputError, match=cause):
        open_zmq(endpoint, rate_hz=rate_hz, carrier_hz=None)
