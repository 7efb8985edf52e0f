"""Against files that GNU Radio's own File Meta Sink writes."""

import subprocess

import numpy as np
import pytest

from tests.support.files import read_capture, warned

FLOWGRAPH = """
import pmt
from gnuradio import blocks, gr

def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made

def time(fraction):
    return pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(fraction))

tags = [
    tag(0, "rx_time", time(0.5)),
    tag(0, "rx_freq", pmt.from_double(9e8)),
    tag(0, "lab", pmt.to_pmt({"gains": [1, 2], "z": 1j})),
    tag(0, "taps", pmt.init_f32vector(2, [1, 2])),
    tag(30, "burst", pmt.PMT_T),
    tag(140, "rx_time", time(0.5 + 177e-6)),
    tag(200, "rx_freq", pmt.from_double(9.1e8)),
]
ramp = [n - 1j * n for n in range(250)]
for name, source, size, kind, is_complex, detached in [
    ("inline.dat", blocks.vector_source_c(ramp, False, 1, tags), 8, "FLOAT", True, False),
    ("detached.dat", blocks.vector_source_c(ramp, False, 1, tags), 8, "FLOAT", True, True),
    ("short.dat", blocks.vector_source_s(range(500), False, 2), 4, "SHORT", True, False),
    ("real.dat", blocks.vector_source_f(range(250)), 4, "FLOAT", False, False),
]:
    kind = getattr(blocks, "GR_FILE_" + kind)
    extra = pmt.make_dict()
    sink = blocks.file_meta_sink(size, name, 1e6, 1, kind, is_complex, 60, extra, detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
"""
RAMP = np.arange(250) * (1 - 1j)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gnuradio")
    try:
        command = ["/usr/bin/python3", "-c", FLOWGRAPH]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    except FileNotFoundError:
        pytest.skip("there is no system Python")
    if "ModuleNotFoundError" in run.stderr:
        pytest.skip("GNU Radio is not installed for the system Python")
    assert run.returncode == 0, run.stderr
    return folder


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_overflow_is_a_gap_and_a_retune_a_segment(written, name):
    capture = read_capture(written / name)
    np.testing.assert_array_equal(capture.samples()[:250], RAMP)
    assert capture.places[:2] == [(0, 140, 0), (177, 60, 0)]
    assert (capture.blocks[2].index, capture.blocks[2].segment) == (237, 1)
    assert (capture.info.rate_hz, capture.info.centre_hz) == (1e6, 9e8)


def test_integer_and_real_items(written):
    short, real = read_capture(written / "short.dat"), read_capture(written / "real.dat")
    np.testing.assert_array_equal(short.samples()[:250] * 32768, np.arange(500.0).view(complex))
    np.testing.assert_array_equal(real.samples()[:250], np.arange(250))
    assert (len(short.blocks), real.info.real) == (1, True)


def test_killed_flowgraph_leaves_a_last_header_with_no_length(written, tmp_path):
    content = bytearray((written / "real.dat").read_bytes())
    length_at = content.rindex(b"bytes\x0b") + 6
    content[length_at : length_at + 8] = bytes(8)
    (tmp_path / "x.dat").write_bytes(content)
    np.testing.assert_array_equal(read_capture(tmp_path / "x.dat").samples()[:250], np.arange(250))


def test_cut_off_file_is_read_as_far_as_it_goes(written, tmp_path):
    (tmp_path / "x.dat").write_bytes((written / "real.dat").read_bytes()[:200])
    capture = read_capture(tmp_path / "x.dat")
    np.testing.assert_array_equal(capture.samples(), np.arange(12))
    assert warned(capture, "cut off")
