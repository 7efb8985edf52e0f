"""Any input gives a result or a clear error."""

import gzip
import io
import json
import math
import os
import struct
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from drivers.errors import InputError
from drivers.logs.log import Log
from drivers.opening import ReadOptions, open_file
from tests.support.files import chunk, tone, wav_bytes

EXAMPLES = 60
SAMPLES = tone(16).tobytes()


def pmt_header():
    def entry(key, value):
        return b"\x09\x07\x02" + struct.pack(">H", len(key)) + key + value

    fields = {
        b"strt": struct.pack(">BQ", 11, 149),
        b"bytes": struct.pack(">BQ", 11, len(SAMPLES)),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 5, 4, 0.5),
        b"cplx": b"\0",
        b"type": struct.pack(">Bi", 3, 5),
        b"size": struct.pack(">Bi", 3, 8),
        b"rx_rate": struct.pack(">Bd", 4, 1e3),
        b"version": struct.pack(">Bi", 3, 0),
    }
    return b"".join(entry(*field) for field in fields.items()) + b"\x06"


def saved(save, *arguments, **named):
    content = io.BytesIO()
    save(content, *arguments, **named)
    return content.getvalue()


def zip_of(file, name, body):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(name), body, zipfile.ZIP_DEFLATED)


KIWI_CHUNKS = [
    chunk(b"kiwi", struct.pack("<BxII", 0, 9, n * 10**6)) + chunk(b"data", SAMPLES[:32])
    for n in range(5)
]
CAPTURES = [
    {"core:sample_start": 0, "core:datetime": "2024-01-31T12:00:00.000Z", "core:frequency": 1e6},
    {"core:sample_start": 8, "core:datetime": "2024-01-31T12:00:00.011Z", "core:header_bytes": 0},
    {"core:sample_start": 12, "core:global_index": 20},
]
RECORDING = {"core:datatype": "cf32_le", "core:sample_rate": 1000, "core:num_channels": 1}
TABLE = b"# Tau: 1\nTime,Phase (ns),f (Hz)\n" + b"".join(
    b"2024-01-31 12:00:0%d,%d.5,1e7\n" % (n, n % 3) for n in range(9)
)
SEEDS = {
    "x.wav": wav_bytes(chunk(b"auxi", bytes(40)), chunk(b"data", SAMPLES), bits=32, code=3),
    "kiwi.wav": wav_bytes(*KIWI_CHUNKS),
    "x.sigmf-meta": json.dumps({"global": RECORDING, "captures": CAPTURES}).encode(),
    "gnuradio.dat": (pmt_header() + SAMPLES) * 2,
    "x.npy": saved(np.save, tone(4)),
    "phase.npy": saved(np.save, np.arange(8.0).reshape(4, 2)),
    "x.mat": b"MATLAB 5.0".ljust(116) + saved(savemat, {"s": {"x": np.arange(4.0)}, "fs": 1})[116:],
    "x.zip": saved(zip_of, "x.csv", TABLE),
    "x.csv.gz": gzip.compress(TABLE, mtime=0),
    "x.csv": TABLE,
    "mjd.txt": b"Type: Freq\nTau: 864\n"
    + b"".join(b"60000.0%d %d,5e-12\n" % (n, n) for n in range(9)),
    "ticc.txt": b"".join(b"%d.000000000%03d ch%c\n" % (n // 2, n, 65 + n % 2) for n in range(12)),
    "x.tim": b'DBL 0x32200040 "Sample Interval" 1\nDBL 0x14000081 "Input Freq" 1E7\nTIC 2\n1\n2\n',
    "phase.f32": np.linspace(-3.14, 3.14, 9, dtype="<f4").tobytes(),
}
TOKENS = [
    *(bytes([byte]) for byte in b'\0\n\r\t ",;.-#:09e[{'),
    *(
        b"\xff" * 4,
        b"\0" * 4,
        b"9" * 20,
        b"e308",
        b"e-320",
        b"nan",
        b"null",
        b"\xef\xbb\xbf",
        "٣²".encode(),
    ),
]
EDITS = st.tuples(
    st.integers(0, 10**4),
    st.sampled_from([0, 1, 2, 4, 30, 10**4]),
    st.sampled_from(TOKENS) | st.binary(max_size=4),
)
OPTIONS = st.builds(
    ReadOptions,
    rate_hz=st.sampled_from([None, 1.0]),
    carrier_hz=st.sampled_from([None, 1e7]),
    kind=st.sampled_from([None, "time", "frequency"]),
    column=st.sampled_from([None, None, "2", "2-3", "A"]),
)
NUMBERS = st.floats() | st.integers(-3, 12) | st.sampled_from([1.7e9, 60000.5, 1e-300])
CELLS = NUMBERS.map(str) | st.sampled_from(["", "n/a", "1,5", "3 ns", "12:00:01", "1/2/2024", "t"])
JSON_VALUES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)


def check(path, content, options):
    path.write_bytes(content)
    (path.parent / "x.sigmf-data").write_bytes(SAMPLES)
    try:
        opened = open_file(path, options)
    except InputError as error:
        opened = error
    if isinstance(opened, InputError):
        assert str(opened).startswith(f"Cannot read {path.name}. ")
    elif isinstance(opened, Log):
        assert 0 < opened.period_s < math.inf
        assert (opened.values.dtype, opened.values.ndim) == (np.float64, 1)
        assert not np.isinf(opened.values).any()
        assert all(0 < index < len(opened.values) for index in opened.breaks)
    else:
        with opened:
            end = 0
            for block in opened.blocks():
                assert end <= block.index < block.end < 2**62
                assert len(block.channels) == opened.info.channels
                end = block.end
    return opened


@pytest.mark.parametrize("name", SEEDS)
def test_undamaged_seed_is_readable(tmp_path, name):
    opened = check(tmp_path / name, SEEDS[name], ReadOptions(rate_hz=1.0, kind="time"))
    assert not isinstance(opened, InputError)


@pytest.mark.slow
@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=EXAMPLES)
@given(edits=st.lists(EDITS, min_size=1, max_size=4), options=OPTIONS)
def test_damaged_file(tmp_path, name, edits, options):
    content = SEEDS[name]
    for position, removed, inserted in edits:
        position %= len(content) + 1
        content = content[:position] + inserted + content[position + removed :]
    check(tmp_path / name, content, options)


@pytest.mark.slow
@settings(max_examples=2 * EXAMPLES)
@given(
    header=st.sampled_from(["", "Time,Phase (s)", "MJD;Frequency", "index freq", "phase"]),
    rows=st.lists(st.tuples(NUMBERS.map(str), CELLS) | st.lists(CELLS, max_size=3), max_size=12),
    separator=st.sampled_from(",; \t"),
    options=OPTIONS,
)
def test_arbitrary_table(tmp_path, header, rows, separator, options):
    check(tmp_path / "x.txt", "\n".join([header, *map(separator.join, rows)]).encode(), options)


@pytest.mark.slow
@settings(max_examples=EXAMPLES)
@given(
    recording=st.dictionaries(
        st.sampled_from([*RECORDING, "core:offset", "core:dataset"]), JSON_VALUES, max_size=1
    ),
    capture=st.dictionaries(st.sampled_from([*CAPTURES[0], *CAPTURES[2]]), JSON_VALUES, max_size=2),
)
def test_arbitrary_sigmf_fields(tmp_path, recording, capture):
    metadata = {"global": RECORDING | recording, "captures": [CAPTURES[0], CAPTURES[1] | capture]}
    check(tmp_path / "x.sigmf-meta", json.dumps(metadata).encode(), ReadOptions())


def test_path_that_is_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in {"absent": "no such file", ".": "folder", "pipe": "pipe"}.items():
        with pytest.raises(InputError, match=message):
            open_file(tmp_path / name, ReadOptions())
