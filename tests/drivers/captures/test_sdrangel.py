"""SDRangel's three kinds of recording."""

import struct
import zlib

import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import chunk, read_capture, tone, wav_bytes, write_sigmf


def sdriq(bits, start):
    header = struct.pack("<IQQII", 250_000, 10_368_100_000, start, bits, 0)
    numbers = np.array([2, -1, -4, 1]) * 2 ** (bits - 3)
    samples = numbers.astype("<i2" if bits == 16 else "<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + samples


@pytest.mark.parametrize("name", ["x.sdriq", "renamed.bin"])
@pytest.mark.parametrize(("bits", "start"), [(16, 1_600_000_000), (24, 1_600_000_000_000)])
def test_an_sdriq_file_states_everything(tmp_path, name, bits, start):
    (tmp_path / name).write_bytes(sdriq(bits, start))
    capture = read_capture(tmp_path / name)
    info = capture.info
    assert capture.samples().tolist() == [0.5 - 0.25j, -1 + 0.25j]
    assert (info.rate_hz, info.centre_hz, info.epoch_utc_s) == (250e3, 10_368.1e6, 1.6e9)
    assert capture.warnings == []


def test_a_damaged_sdriq_header_is_refused(tmp_path):
    (tmp_path / "x.sdriq").write_bytes(b"\x01" + sdriq(16, 0)[1:])
    with pytest.raises(InputError, match="checksum"):
        read_capture(tmp_path / "x.sdriq")


@pytest.mark.parametrize(
    ("name", "centre_hz", "read_hz"),
    [
        ("beacon_10368MHz.wav", 10_368_100_000, 10_368_100_000),
        ("beacon_10368MHz.wav", 144_100_000, 144_100_000),  # behind a converter
        ("beacon.wav", 10_368_100_000, 10_368_100_000 - 2 * 2**32),
    ],
)
def test_the_name_completes_a_centre_cut_to_32_bits(tmp_path, name, centre_hz, read_hz):
    auxi = chunk(b"auxi", struct.pack("<32xI128x", centre_hz % 2**32))
    data = chunk(b"data", tone(100).tobytes())
    (tmp_path / name).write_bytes(wav_bytes(auxi, data, bits=32, code=3))
    info = read_capture(tmp_path / name).info
    assert info.centre_hz == read_hz
    assert any("4.29 GHz" in note for note in info.notes) == (name == "beacon.wav")


def test_captures_at_several_rates_are_never_mixed(tmp_path):
    rates = {0: 1000, 10: 4000, 50: 1000}
    captures = [{"sample_start": at, "sdrangel:sample_rate": rate} for at, rate in rates.items()]
    path = write_sigmf(tmp_path, tone(70).tobytes(), captures)
    with pytest.raises(InputError, match=r"1 kS/s, 4 kS/s.*--rate"):
        read_capture(path)
    slow, fast = (read_capture(path, rate_hz=rate_hz) for rate_hz in (1000, 4000))
    assert slow.places == [(0, 10, 0), (10, 20, 1)]
    np.testing.assert_array_equal(fast.samples(), tone(70)[10:50])


def test_the_rate_of_the_only_capture_outranks_a_stale_global_one(tmp_path):
    path = write_sigmf(tmp_path, tone(70).tobytes(), [{"sdrangel:sample_rate": 4000}])
    assert read_capture(path).info.rate_hz == 4000
