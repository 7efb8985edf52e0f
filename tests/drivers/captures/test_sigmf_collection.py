import json

import numpy as np
import pytest
import sigmf

from drivers.errors import InputError
from tests.support.files import read_capture, tone, write_sigmf

SAMPLES = {"east": tone(4000, 0.1), "west": tone(3900, 0.1025)}


def write_member(folder, name, **recording):
    write_sigmf(folder, SAMPLES[name].tobytes(), [{"sample_start": 0}], **recording)
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (folder / f"x{suffix}").rename(folder / f"{name}{suffix}")
    return f"{name}.sigmf-meta"


@pytest.fixture
def collection(tmp_path, monkeypatch):
    """As the SigMF project's own library writes one."""
    monkeypatch.chdir(tmp_path)
    sigmf.SigMFCollection([write_member(tmp_path, name) for name in SAMPLES]).tofile("both")
    return tmp_path / "both.sigmf-collection"


def test_a_recording_is_picked_by_name_or_number(collection):
    for channel in ("west", "1"):
        capture = read_capture(collection, channel=channel)
        np.testing.assert_array_equal(capture.samples(), SAMPLES["west"])
        assert capture.warnings == []
    assert [warning.code for warning in read_capture(collection).warnings] == ["guessed"]
    with pytest.raises(InputError, match="'east', 'west'"):
        read_capture(collection, channel="2")


@pytest.mark.slow
@pytest.mark.parametrize(("channel", "tone_hz"), [("west", 102.5), ("1", 102.5), ("1-0", 2.5)])
def test_commands_measure_a_recording_or_a_difference(collection, cli, channel, tone_hz):
    signal = cli("extract", collection, "--channel", channel, "--json").json["signal"]
    assert signal["offset_hz"] == pytest.approx(tone_hz, abs=1e-3)


def test_recordings_at_different_rates_have_no_difference(collection):
    write_member(collection.parent, "west", rate=2000)
    with pytest.raises(InputError, match="differ in rate"):
        read_capture(collection, channel="0-1")


def test_a_recording_outside_the_folder_is_refused(collection):
    (inner := collection.parent / "inner").mkdir()
    streams = {"collection": {"core:streams": [["../east", "hash"]]}}
    (inner / collection.name).write_text(json.dumps(streams))
    with pytest.raises(InputError, match="same folder"):
        read_capture(inner / collection.name)
