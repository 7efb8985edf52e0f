import shutil
import zipfile

import numpy as np
import pytest
import sigmf

from drivers.captures import layout
from drivers.errors import InputError
from tests.support.files import read_capture, tone, warned, write_sigmf

NUMBERS = [f"{n}_{e}" for n in ("f32", "f64", "i16", "i32", "u16", "u32") for e in ("le", "be")]
START = "2024-01-31T12:00:00"


@pytest.mark.parametrize("number", [*NUMBERS, "i8", "u8"])
@pytest.mark.parametrize("form", "cr")
def test_every_datatype(tmp_path, form, number):
    kind, bits = number[0], int(number[1:].partition("_")[0])
    values = np.array([-1, 0.5, 0.25, -0.125])
    scaled = values if kind == "f" else (values + (kind == "u")) * 2 ** (bits - 1)
    stored = scaled.astype(f"{'>' if number.endswith('be') else '<'}{kind}{bits // 8}")
    capture = read_capture(write_sigmf(tmp_path, stored.tobytes(), datatype=form + number))
    np.testing.assert_array_equal(
        capture.samples(), values.view(complex) if form == "c" else values
    )
    assert capture.info.real == (form == "r")


def test_channels_are_separated(tmp_path):
    both = np.stack([tone(50), tone(50, 0.2)], axis=1)
    capture = read_capture(write_sigmf(tmp_path, both.tobytes(), num_channels=2))
    np.testing.assert_array_equal(capture.samples(1), tone(50, 0.2))


def test_header_and_trailing_bytes_are_not_samples(tmp_path):
    numbers = np.arange(16, dtype="<i2")
    content = b"HEADER" + numbers[:8].tobytes() + b"header" + numbers[8:].tobytes() + b"tail"
    captures = [{"sample_start": start, "header_bytes": 6} for start in (0, 4)]
    path = write_sigmf(tmp_path, content, captures, "ci16_le", dataset="x.dat", trailing_bytes=4)
    capture = read_capture(path)
    assert capture.places == [(0, 8, 0)]
    np.testing.assert_array_equal(capture.samples() * 32768, numbers[::2] + 1j * numbers[1::2])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"datetime": f"{START}Z"}, {"datetime": f"{START}.503Z"}),
        ({"datetime": f"{START}.000000001Z"}, {"datetime": "2024-01-31T13:00:00.503000001+01:00"}),
        ({"global_index": 7000}, {"global_index": 7503}),
        ({}, {"global_index": 503}),
    ],
)
def test_dropped_samples_leave_a_gap_and_no_phase_step(tmp_path, first, second):
    kept = np.delete(tone(1000), [500, 501, 502])
    captures = [{"sample_start": 0, **first}, {"sample_start": 500, **second}]
    capture = read_capture(write_sigmf(tmp_path, kept.tobytes(), captures))
    assert capture.places == [(0, 500, 0), (503, 497, 0)]
    for block in capture.blocks:
        np.testing.assert_array_equal(block.samples(), tone(1000)[block.index : block.end])


@pytest.mark.parametrize(
    ("rate", "second", "places", "warning"),
    [
        (1000, {"datetime": f"{START}.500Z"}, [(0, 1000, 0)], None),
        (195312.5, {"datetime": f"{START}.003Z"}, [(0, 1000, 0)], "too coarse"),
        (1e5, {"datetime": f"{START}.010Z"}, [(0, 500, 0), (1000, 500, 1)], "not its exact length"),
        (1000, {"datetime": f"{START}.400Z"}, [(0, 500, 0), (500, 500, 1)], "backward"),
        (1000, {"datetime": "2025-01-31T12:00:00.000Z"}, [(0, 500, 0), (500, 500, 1)], "cut out"),
        (1000, {"frequency": 2e6}, [(0, 500, 0), (500, 500, 1)], "centre frequency changes"),
    ],
)
def test_second_capture(tmp_path, rate, second, places, warning):
    first = {"sample_start": 0, "datetime": f"{START}.000Z", "frequency": 1e6}
    captures = [first, {"sample_start": 500, **second}]
    capture = read_capture(write_sigmf(tmp_path, tone(1000).tobytes(), captures, rate=rate))
    assert (capture.places, capture.info.centre_hz) == (places, 1e6)
    assert warned(capture, warning) if warning else not capture.warnings


def test_own_recording_is_replayed_as_stored_even_if_the_recorder_was_killed(tmp_path):
    captures = [
        {"sample_start": start, "global_index": index, "hwtrack:segment": segment}
        for start, index, segment in [(0, 20, 0), (100, 120, 1), (200, 257, 1), (400, 999, 2)]
    ]
    capture = read_capture(write_sigmf(tmp_path, tone(300).tobytes()[:-2], captures))
    assert capture.places == [(20, 100, 0), (120, 100, 1), (257, 99, 1)]


@pytest.mark.parametrize("block_samples", [1001, 2**22])
def test_real_recording_by_every_route(data, tmp_path, monkeypatch, block_samples):
    monkeypatch.setattr(layout, "BLOCK_SAMPLES", block_samples)
    meta = data / "sigmf/V16-beacon-NB-IoT-uplink.sigmf-meta"
    recording = sigmf.fromfile(meta)
    expected = recording.read_samples()
    assert expected[0] == (-5 - 1j) / 32768
    recording.archive(tmp_path / "x.sigmf")
    with zipfile.ZipFile(tmp_path / "x.sigmf.zip", "w") as archive:
        for part in (meta, meta.with_suffix(".sigmf-data")):
            archive.write(part, f"x/x{part.suffix}")
    shutil.copy(meta.with_suffix(".sigmf-data"), tmp_path / "x.sc16")
    routes = [meta, meta.with_suffix(".sigmf-data"), meta.with_suffix(""), tmp_path / "x.sigmf"]
    for path in [*routes, tmp_path / "x.sigmf.zip", tmp_path / "x.sc16"]:
        np.testing.assert_array_equal(read_capture(path, rate_hz=640e3).samples(), expected)


def test_sdrangel_states_no_sample_start_and_fills_24_of_32_bits(data, tmp_path):
    meta = shutil.copy(data / "sigmf/3627MHz_30720KSPS_short.sigmf-meta", tmp_path / "x.sigmf-meta")
    with pytest.raises(InputError, match=r"'x\.sigmf-data' must lie in the same folder"):
        read_capture(meta)
    np.array([2**22, -(2**21)], "<i4").tofile(tmp_path / "x.sigmf-data")
    capture = read_capture(meta)
    assert (capture.samples().tolist(), capture.info.centre_hz) == ([0.5 - 0.25j], 3627e6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "cf16_le"}, "'cf16_le' is not a SigMF datatype"),
        ({"rate": None}, "--rate"),
        ({"rate": "fast"}, "core:sample_rate"),
        ({"dataset": "../outside.dat"}, "same folder"),
        ({"captures": [{"sample_start": 5}, {"sample_start": 0}]}, "not in order"),
    ],
)
def test_faulty_metadata_is_named(tmp_path, fields, message):
    (tmp_path / "inner").mkdir()
    with pytest.raises(InputError, match=message):
        read_capture(write_sigmf(tmp_path / "inner", tone(10).tobytes(), **fields))
