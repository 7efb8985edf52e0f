import http.client
import json
import time
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from hwtrack.dashboard.server import Dashboard
from hwtrack.jobs.live_demo import DEMO_ARRAY
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.keys import make_keys
from hwtrack.runtime.messaging.life import Life
from hwtrack.runtime.messaging.link_status import Health, Observation
from hwtrack.runtime.messaging.sockets import Subscriber
from hwtrack.runtime.viewers import Viewers
from tests.support.live import array_status, free_port
from tests.support.loop import SteppedArray, states
from tests.support.n210 import start_command, wait_until

JSON = {"Content-Type": "application/json"}
CONTROL = '{"type": "control", "node_out": "tx1"}'


@pytest.fixture
def dashboard():
    with Dashboard() as served:
        served.show(array_status())
        yield served


def ask(url, path, headers=None, body=None):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read()


def state(url):
    return json.loads(ask(url, "/state")[1])


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.example", "Origin": "http://127.0.0.1.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_origins_are_refused(dashboard, headers):
    assert ask(dashboard.url, "/", headers)[0] == 403
    assert ask(dashboard.url, "/state", headers)[0] == 403
    assert ask(dashboard.url, "/control", JSON | headers, CONTROL)[0] == 403
    assert dashboard.controls() == []


def test_only_sound_controls_for_a_simulated_array_are_taken(dashboard):
    assert ask(dashboard.url, "/control", {"Content-Type": "text/plain"}, CONTROL)[0] == 403
    for body in ("", "[", '{"update_period_s": -1}', '{"tracker": "other"}'):
        assert ask(dashboard.url, "/control", JSON, body)[0] == 400
    assert ask(dashboard.url, "/control", JSON, CONTROL)[0] == 202
    dashboard.show(array_status(1.0, controllable=False))
    assert ask(dashboard.url, "/control", JSON, CONTROL)[0] == 409
    assert dashboard.controls() == [Control(node_out="tx1")]


def test_only_the_page_s_files_are_served(dashboard):
    assert ask(dashboard.url, "/main.js")[0] == 200
    assert ask(dashboard.url, "/../server.py")[0] == 404


def test_history_is_bounded_and_a_new_run_clears_it(dashboard):
    for second in range(2000):
        dashboard.show(Health(time_s=second, source="radio", state="locked"))
        dashboard.show(Observation(second, 1.0, 0.0, 0.0, 0.1, 0.2, 0.0, True))
    shown = state(dashboard.url)
    assert len(shown["history"]) == len(shown["errors"]) < 1000
    assert shown["errors"][-1]["time_s"] == 1999
    dashboard.show(Health(time_s=0, source="radio", state="searching"))
    shown = state(dashboard.url)
    assert (len(shown["history"]), shown["errors"]) == (1, [])


def test_a_port_in_use_is_named(dashboard):
    with pytest.raises(RuntimeError, match="--port"):
        Dashboard(urlsplit(dashboard.url).port)


def test_the_command_relays_both_ways_with_keys(tmp_path):
    keys, port = tmp_path / "keys", free_port()
    make_keys(keys)
    with (
        start_command("dashboard", port, "--keys", keys, "--json", env={}) as relay,
        Viewers(endpoint=str(port), keys=keys) as audience,
    ):
        try:
            url, deadline_s = json.loads(relay.stdout.readline())["url"], time.monotonic() + 60
            while not (controls := audience.controls()) and time.monotonic() < deadline_s:
                audience.publish(array_status())
                ask(url, "/control", JSON, CONTROL)
                time.sleep(0.05)
            assert controls[0] == Control(node_out="tx1")
            assert state(url)["status"]["beam_db"] == 2.5
        finally:
            relay.kill()


def test_a_former_run_s_message_does_not_bring_it_back(dashboard):
    for run, source in ("a", "first"), ("b", "second"), ("a", "first"), (None, "unnamed"):
        dashboard.show(Health(time_s=5, source=source, state="locked"), run)
    assert state(dashboard.url)["status"]["source"] == "second"


def test_a_control_for_another_run_is_not_obeyed():
    port, asked = str(free_port()), []
    with Subscriber(port, [Life]) as viewer, Viewers(endpoint=port) as viewers:
        (_, run), *_ = viewer.receive_with_runs(60)
        viewer.reply(Control(node_out="tx1"), "the run before")
        viewer.reply(Control(node_out="tx2"), run)
        wait_until(lambda: asked.extend(viewers.controls()) or asked)
    assert asked == [Control(node_out="tx2")]


@pytest.mark.slow
def test_in_the_demo_the_tracker_shows_and_a_node_returns_at_a_slow_period():
    array = SteppedArray(DEMO_ARRAY)
    array.run(4)
    unified_db = array.run(2).null_db
    array.ask(tracker="individual")
    array.run(1.5)
    assert array.run(2).null_db > unified_db + 3
    array.ask(update_period_s=1.0, tracker="unified")
    array.run(1)
    array.ask(node_out="tx3")
    array.run(2.5)
    array.ask(node_in="tx3")
    assert any(states(array.run(2))["tx3"] == "active" for _ in range(2, 12))
