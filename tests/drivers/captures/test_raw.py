import mmap

import numpy as np
import pytest

from drivers.captures import layout
from drivers.errors import InputError
from drivers.opening import ReadOptions, open_file
from tests.support.files import read_capture, tone, warned


@pytest.mark.parametrize(
    ("name", "stored", "expected", "clip_level"),
    [
        ("cf32", np.array([0.5, -0.25], "<f4"), 0.5 - 0.25j, None),
        ("cf64", np.array([0.1, 3.0], "<f8"), 0.1 + 3j, None),
        ("sc16", np.array([-32768, 16384], "<i2"), -1 + 0.5j, 32767 / 32768),
        ("cs8", np.array([-128, 64], "i1"), -1 + 0.5j, 127 / 128),
        ("cu8", np.array([0, 255], "u1"), (-127.5 + 127.5j) / 128, 127 / 128),
    ],
)
def test_format_comes_from_the_extension_or_the_option(
    tmp_path, name, stored, expected, clip_level
):
    stored.tofile(tmp_path / f"x.{name.upper()}")
    stored.tofile(tmp_path / "x.bin")
    by_name = read_capture(tmp_path / f"x.{name.upper()}", rate_hz=1e3)
    by_option = read_capture(tmp_path / "x.bin", rate_hz=1e3, format=name)
    assert by_name.samples().tolist() == by_option.samples().tolist() == [expected]
    assert by_name.info.clip_level == clip_level


def test_rate_and_format_are_never_guessed(tmp_path):
    tone(1000).tofile(tmp_path / "x_10sps.cf32")
    tone(1000).tofile(tmp_path / "x.dat")
    with pytest.raises(InputError, match="its name suggests --rate 10"):
        read_capture(tmp_path / "x_10sps.cf32")
    with pytest.raises(InputError, match=r"binary.*--format"):
        read_capture(tmp_path / "x.dat", rate_hz=1e3)
    with pytest.raises(InputError, match="'cf33' is unknown"):
        read_capture(tmp_path / "x.dat", rate_hz=1e3, format="cf33")


def test_gqrx_states_everything_in_the_name(tmp_path):
    path = tmp_path / "gqrx_20240131_120000_144500000_1800000_fc.raw"
    tone(10).tofile(path)
    capture = read_capture(path)
    assert (capture.info.rate_hz, capture.info.centre_hz) == (1.8e6, 144.5e6)
    np.testing.assert_array_equal(capture.samples(), tone(10))


def test_incomplete_last_sample_is_reported(tmp_path):
    (tmp_path / "x.cf32").write_bytes(tone(10).tobytes()[:-3])
    capture = read_capture(tmp_path / "x.cf32", rate_hz=1e3)
    assert len(capture.samples()) == 9
    assert warned(capture, "incomplete sample of 5 bytes")


@pytest.mark.parametrize("name", ["cf32", "sc16"])
def test_blocks_are_views_of_their_own_windows_and_outlive_the_source(tmp_path, monkeypatch, name):
    monkeypatch.setattr(layout, "BLOCK_SAMPLES", 300_001)
    stored = np.arange(2 * 700_000).astype("<f4" if name == "cf32" else "<i2")
    stored.tofile(tmp_path / f"x.{name}")
    capture = read_capture(tmp_path / f"x.{name}", rate_hz=1e6)
    assert b"".join(block.channels[0].tobytes() for block in capture.blocks) == stored.tobytes()
    owner = capture.blocks[1].channels[0]
    assert not owner.flags.writeable
    while isinstance(owner, np.ndarray):
        owner = owner.base
    assert isinstance(owner.obj, mmap.mmap)
    assert len(owner) < stored.nbytes / 2


def test_file_that_shrinks_while_open_is_an_error(tmp_path):
    tone(200_000).tofile(tmp_path / "x.cf32")
    with open_file(tmp_path / "x.cf32", ReadOptions(rate_hz=1e3)) as source:
        (tmp_path / "x.cf32").write_bytes(b"")
        with pytest.raises(InputError, match="became shorter"):
            next(source.blocks())
