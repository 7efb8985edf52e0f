import sys

import digital_rf
import numpy as np
import pytest

from drivers.errors import InputError
from tests.support.files import read_capture, tone


def write(folder, samples, **settings):
    folder.mkdir()
    start = 1_700_000_000 * 1000 + 250
    with digital_rf.DigitalRFWriter(
        str(folder), samples.dtype, 3600, 1000, start, 1000, 1, marching_periods=False, **settings
    ) as writer:
        writer.rf_write(samples[:1200])
        writer.rf_write(samples[1237:], 1237)


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("integers", [True, False])
def test_gap_is_kept_and_padding_is_not_samples(tmp_path, continuous, integers):
    pairs = np.arange(4000, dtype="<i2").reshape(-1, 2)
    expected = (pairs[:, 0] + 1j * pairs[:, 1]) / 32768 if integers else tone(2000)
    write(tmp_path / "ch0", pairs if integers else expected, is_continuous=continuous)
    capture = read_capture(tmp_path)
    first, second = capture.blocks
    assert (len(first), second.index - first.end) == (1200, 37)
    np.testing.assert_array_equal(capture.samples(), np.delete(expected, slice(1200, 1237)))


def test_a_later_centre_begins_a_segment(tmp_path):
    write(tmp_path / "ch0", tone(2000))
    (folder := tmp_path / "ch0" / "metadata").mkdir()
    writer = digital_rf.DigitalMetadataWriter(str(folder), 3600, 1, 1000, 1, "metadata")
    start = 1_700_000_000 * 1000 + 250
    for sample, centre_hz in {0: 10e6, 300: 10e6, 700: 15e6}.items():
        writer.write(start + sample, {"center_frequencies": np.array([centre_hz])})
    capture = read_capture(tmp_path)
    assert capture.places == [(0, 700, 0), (700, 500, 1), (1237, 763, 1)]
    assert (capture.info.centre_hz, capture.info.epoch_utc_s) == (10e6, 1_700_000_000.25)
    assert [warning.code for warning in capture.warnings] == ["restart"]


def test_channel_is_picked_by_name(tmp_path):
    write(tmp_path / "east", tone(2000))
    write(tmp_path / "west", tone(2000, 0.2))
    with pytest.raises(InputError, match=r"'east', 'west'.*--channel"):
        read_capture(tmp_path)
    assert read_capture(tmp_path, channel="west").samples()[1] == tone(2, 0.2)[1]


def test_missing_package_is_named(tmp_path, monkeypatch):
    write(tmp_path / "ch0", tone(2000))
    monkeypatch.setitem(sys.modules, "digital_rf", None)
    with pytest.raises(InputError, match="pip install digital-rf"):
        read_capture(tmp_path)


def test_grape_recording_equals_its_extracted_channel(data):
    folder = data / "iq-wwv-grape"
    expected = read_capture(folder / "extracted/wwv_25000kHz_10sps.sc16", rate_hz=10).samples()
    one_file = next(folder.glob("*/*/rf@*.h5"))
    for path, channel in [
        (folder, "8"),
        (folder / "ch0_W2NAF", "25MHz"),
        (one_file, "ch0_W2NAF:8"),
    ]:
        capture = read_capture(path, channel=channel)
        assert (capture.info.rate_hz, capture.info.centre_hz) == (10, 25e6)
        np.testing.assert_array_equal(capture.samples(), expected)
    with pytest.raises(InputError, match=r"1 \(3.33 MHz\).*--channel"):
        read_capture(folder)
