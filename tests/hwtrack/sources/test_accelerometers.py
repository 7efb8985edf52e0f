import time

import numpy as np
import pytest

from hwtrack.runtime.messaging.sockets import Publisher
from hwtrack.runtime.messaging.wire import Decoder, Dropped
from hwtrack.sources.acceleration_log import read_acceleration
from hwtrack.sources.accelerometers import Acceleration, ArrivingReadings, StreamedReadings
from tests.support.sockets import is_subscribed_to

G = 9.80665


def read(tmp_path, text, **options):
    (tmp_path / "log.csv").write_text(text)
    return read_acceleration(tmp_path / "log.csv", **options)


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("0,1.5\n0.01,2\n", [1.5]),
        ("\ufefftime_s,accel_mps2\r\n0,1.5\r\n0.01,2\r\n", [1.5]),
        ("# a logger\n# t ax_g ay_g az_g\n0  0 0 1\n0.01 0 0 1\n", [0, 0, G]),
        ('"Time (ms)";"Acceleration x (m/s^2)"\n0;1,5\n10;2,0\n', [1.5]),
        (
            "gx,gy,gz,time_us,ax [mg],ay [mg],az [mg]\n7,7,7,0,0,0,1000\n7,7,7,1e4,0,0,0\n",
            [0, 0, G],
        ),
        ("time\tx\ty\tz\tabsolute\n0\t1\t2\t9\t9.3\n0.01\t1\t2\t9\t9.3\n", [1, 2, 9]),
    ],
)
def test_common_layouts_are_read_in_si_units(tmp_path, text, first):
    log = read(tmp_path, text)
    np.testing.assert_allclose(log.time_s, [0, 0.01])
    np.testing.assert_allclose(log.acceleration_m_s2[0], first)


def test_damaged_lines_are_counted_and_cost_no_others(tmp_path):
    log = read(tmp_path, "t_s,a\n0,1\n1,1\n900,1\n2,1\n2,1\nreset\n3,1\n4,1\n5")
    assert log.time_s.tolist() == [0, 1, 2, 3, 4]
    assert log.warnings[0].startswith("4 of the lines")
    assert "m/s²" in log.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "at least two rows"),
        ("0,1,2\n1,1,2\n", "not one or three"),
        ("0,0,0,1\n0.1,0,0,1\n", "--accelerometer-unit"),
        ("5,1\n4,1\n3,1\n", "do not rise"),
        ("1700000000,1\n1700000000.1,1\n", "--accelerometer-start"),
        ("0,1\n10,1\n", "time_ms"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_a_version_1_message_is_read():
    body = b'{"type":"acceleration","version":1,"time_s":[0.5],"acceleration_m_s2":[[0,0,9.8]]}'
    assert Decoder([Acceleration]).decode(body).acceleration_m_s2 == [[0, 0, 9.8]]


def test_a_stream_drops_and_counts_what_would_mislead_the_tracker():
    with Publisher("tcp://127.0.0.1:*") as sensor:
        stream = StreamedReadings(sensor.endpoint, axes=1, start_s=50.0)
        assert is_subscribed_to(sensor, 30)
        for time_s, row in [(51, [1]), (52, [1, 2, 3]), (50.5, [1]), (1e6, [1]), (53, [7])]:
            sensor.publish(Acceleration(time_s=[time_s], acceleration_m_s2=[row]))
        heard, deadline_s = [], time.monotonic() + 30
        while len(heard) < 2 and time.monotonic() < deadline_s:
            heard += np.column_stack(stream.until(0.0)).tolist()
        warnings = stream.warnings()
        stream.close()
    assert heard == [[1, 1], [3, 7]]
    assert [warning[0] for warning in warnings] == ["1", "2"]


class Postbox:
    """A subscriber whose messages come just when the test says."""

    def __init__(self, *arguments):
        self.waiting, self.dropped = [], Dropped()

    def receive(self):
        said, self.waiting = self.waiting, []
        return said


def test_a_stream_on_its_own_clock_is_aligned_by_its_quickest_readings(monkeypatch):
    box, random = Postbox(), np.random.default_rng(0)
    monkeypatch.setattr("hwtrack.sources.accelerometers.Subscriber", lambda *arguments: box)
    stream = ArrivingReadings("tcp://127.0.0.1:5999")
    assert "No reading came" in stream.warnings()[0]
    # The sensor's clock is 150 ppm slow; then it starts again; then the radio does.
    for first_s, origin_s in [(0, 7e5), (300, -300), (5, 1e3)]:
        late_s = []
        for true_s in first_s + np.arange(0, 300, 0.1):
            stamp_s = origin_s + true_s * (1 - 150e-6)
            box.waiting.append(Acceleration(time_s=[stamp_s], acceleration_m_s2=[[0, 0, G]]))
            late_s += list(stream.until(true_s + random.uniform(0.002, 0.03))[0] - true_s)
        assert len(late_s) == 3000
        assert late_s[200:] == pytest.approx([0.003] * 2800, abs=0.0035)
    assert stream.warnings() == []
