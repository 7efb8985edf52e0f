import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import read_capture, read_log, tone, warned

TEXT = b"x (s)\n1\n3\n2\n"


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, body in members.items():
            archive.writestr(name, body)
    return content.getvalue()


def tarred(members):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, body in members.items():
            entry = tarfile.TarInfo(name)
            if isinstance(body, str):
                entry.type, entry.linkname, body = tarfile.SYMTYPE, body, b""
            entry.size = len(body)
            archive.addfile(entry, io.BytesIO(body))
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.txt.gz", gzip.compress(TEXT)),
        ("misnamed.txt", gzip.compress(TEXT)),
        ("x.txt.bz2", bz2.compress(TEXT)),
        ("x.txt.xz", lzma.compress(TEXT)),
        ("x.zip", zipped({"run/": b"", "run/x.txt": TEXT, "__MACOSX/run/._x.txt": b"\0"})),
        ("x.tgz", gzip.compress(tarred({"README": b"notes", "x.txt.gz": gzip.compress(TEXT)}))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_packed_log(tmp_path, name, content):
    assert read_log(tmp_path / name, content).values.tolist() == [1, 3, 2]


def test_cut_off_gzip_gives_what_it_holds(tmp_path):
    samples = np.random.default_rng(5).normal(size=2000).view(complex)
    (tmp_path / "x.cf64.gz").write_bytes(gzip.compress(samples.tobytes())[:-500])
    capture = read_capture(tmp_path / "x.cf64.gz", rate_hz=1)
    np.testing.assert_array_equal(capture.samples()[:950], samples[:950])
    assert warned(capture, "cut off")


def test_raw_samples_that_begin_like_gzip_are_samples(tmp_path):
    (tmp_path / "x.cf32").write_bytes(b"\x1f\x8b\x08" + tone(10).tobytes()[3:])
    assert len(read_capture(tmp_path / "x.cf32", rate_hz=1).samples()) == 10


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_member_paths_are_never_written(tmp_path, monkeypatch, pack):
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    for name in ("../escaped.txt", str(tmp_path / "escaped.txt")):
        assert len(read_log(tmp_path / "inner/x.zip", pack({name: TEXT})).values) == 3
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "x.zip"]


def test_links_are_not_followed(tmp_path):
    (tmp_path / "outside.txt").write_bytes(TEXT)
    with pytest.raises(InputError, match="no recording"):
        read_log(tmp_path / "x.tar", tarred({"x.txt": str(tmp_path / "outside.txt")}))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.txt": TEXT, "b.txt": TEXT}, "several files: 'a.txt', 'b.txt'"),
        ({"[Content_Types].xml": b""}, "Save the table as CSV"),
    ],
)
def test_archive_without_one_recording(tmp_path, members, message):
    with pytest.raises(InputError, match=message):
        read_log(tmp_path / "x.zip", zipped(members))
