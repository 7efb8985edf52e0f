import gzip
import io
from functools import reduce

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.reading import limits
from tests.support.files import read_capture, read_log, tone, write_sigmf


def npy(shape, body=b""):
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        content, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return content.getvalue() + body


BEYOND = {
    "characters in a line": ("x.txt", lambda: b"1\n" * 20_000 + b"1" * 70_000),
    "columns": ("x.txt", lambda: b"1.5," * 2000),
    "lines above a table": ("x.txt", lambda: b"# remark\n" * 10_050 + b"1\n2\n"),
    "levels of nesting": ("x.sigmf-meta", lambda: b"[" * 100_000),
    "archives inside each other": (
        "x.gz",
        lambda: reduce(lambda b, _: gzip.compress(b), range(5), b"1"),
    ),
    "unpacked bytes": ("x.gz", lambda: gzip.compress(gzip.compress(bytes(2**20)) * 10_000, 1)),
    "array dimensions": ("x.npy", lambda: npy((2, 2, 2), bytes(64))),
}


@pytest.mark.parametrize("what", BEYOND)
def test_file_beyond_a_limit_is_refused(tmp_path, what):
    name, content = BEYOND[what]
    with pytest.raises(InputError, match=f"limit of [0-9,]+ {what}"):
        read_log(tmp_path / name, content(), kind="time")


def test_metadata_size_and_channel_count(tmp_path):
    with pytest.raises(InputError, match="1,024 channels"):
        read_capture(write_sigmf(tmp_path, bytes(16000), num_channels=2000))
    with (tmp_path / "x.sigmf-meta").open("wb") as file:
        file.truncate(limits.METADATA_BYTES + 1)
    with pytest.raises(InputError, match="bytes of metadata"):
        read_capture(tmp_path / "x.sigmf-meta")


def test_brackets_in_a_description_are_not_nesting(tmp_path):
    meta = write_sigmf(tmp_path, tone(5).tobytes(), description='\\"' + "[{" * 100)
    assert len(read_capture(meta).samples()) == 5


def test_array_that_claims_a_vast_shape_allocates_nothing(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        read_log(tmp_path / "x.npy", npy((10**15,), bytes(64)))


def test_names_from_a_file_reach_messages_short_and_without_control_codes(tmp_path):
    log = read_log(tmp_path / "x.csv", f"t,\x1b[2J{'a' * 500} (s)\n0,1\n1,2\n")
    assert all(note.isprintable() and len(note) < 200 for note in log.notes)
