"""The page follows a run's identity and its stated end, in real Chromium."""

import json
import os
import pty
import re
import signal
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from hwtrack.dashboard.server import Dashboard
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.link_status import Health, Observation
from hwtrack.runtime.messaging.wire import encode, type_name
from hwtrack.runtime.viewers import Viewers
from tests.support.browser import PLOTTED, browser, expect, page
from tests.support.live import array_status, free_port
from tests.support.n210 import start_command, wait_until

__all__ = ["browser", "page"]
pytestmark = pytest.mark.browser

SCREENLESS = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
GREY = "rgb(91, 104, 117)"


@contextmanager
def running(*arguments, **options):
    with start_command(*arguments, env=SCREENLESS, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def address(lines):
    return next(found[0] for line in lines if (found := re.search(r"http://[\d.:]+/", line)))


@pytest.fixture
def relay(page):
    """The endpoint of a `hwtrack dashboard` that the page shows."""
    port = free_port()
    with running("dashboard", port) as process:
        page.goto(address(process.stdout))
        yield port


@pytest.fixture
def log(tmp_path):
    """A 10 MHz clock with 130 outliers, of which a list can show only some."""
    rng = np.random.default_rng(4)
    time_error_s = 1e-11 * (rng.standard_normal(30_000).cumsum() + rng.standard_normal(30_000))
    time_error_s[2000:28_000:200] += 3e-9
    np.save(tmp_path / "clock.npy", time_error_s)
    return tmp_path / "clock.npy", "--kind", "time", "--rate", 1, "--carrier", "10MHz"


def test_for_a_person_the_page_stays_and_agrees_with_the_terminal(page, log):
    person, terminal = pty.openpty()
    name = os.ttyname(terminal)
    at_terminal = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    at_terminal |= {"start_new_session": True, "preexec_fn": lambda: os.open(name, os.O_RDWR)}
    with (
        running("track", *log, "--dashboard", "--speed", 1e5, **at_terminal) as track,
        os.fdopen(person, errors="replace") as screen,
    ):
        os.close(terminal)
        printed = ""
        while "press Enter" not in printed:
            printed += re.sub(r"\x1b\[[\d;?]*\w", "", screen.readline())
        page.goto(address([printed]))
        page.reload()
        expect(page.locator("#connection")).to_have_text("Run ended")
        printed = " ".join(printed.split())
        for term in re.findall(r"q[12] [=<] \S+", printed):
            shown = re.search(rf"{term[:4]} (\S+)", page.inner_text("#fit"))[1]
            assert float(shown) == pytest.approx(float(term[5:]), rel=1e-9, abs=0)
        assert re.search(r"1 s \d+ (\S+°)", printed)[1] + " RMS" == page.inner_text("#error")
        assert "whole run" in page.inner_text("#error-note")
        assert "130 outliers" in printed
        assert re.search("130 outliers.*The last 100 are", page.inner_text("#news-total"))
        assert "outlier of 10" in page.inner_text("#news")  # degrees: 3 ns at 10 MHz
        assert "The tracker met 130 outliers" in page.inner_text("#findings")
        assert track.poll() is None
        os.write(person, b"\n")
        assert track.wait(60) == 0


def test_a_script_does_not_wait_and_an_open_page_keeps_the_end(page, log):
    arguments = "track", *log, "--dashboard", "--speed", 1000
    with running(*arguments, stdin=subprocess.DEVNULL) as track:
        page.goto(address(track.stderr))
        expect(page.locator("#lock")).to_have_text("Locked")
        expect(page.locator("#error-note")).to_contain_text("all since")
        track.send_signal(signal.SIGINT)
        assert "press Enter" not in track.communicate(timeout=60)[1]
    page.wait_for_event("requestfailed")
    page.wait_for_event("requestfailed")
    assert page.inner_text("#connection") == "Run ended"


def test_a_run_after_a_killed_one_gets_a_fresh_page(page, relay, log):
    with running("track", *log, "--publish", relay, "--speed", 100):
        expect(page.locator("#error")).to_contain_text("RMS")
    expect(page.locator("#connection")).to_contain_text("No news")
    expect(page.locator("#lock")).to_have_css("color", GREY)
    with running("track", *log, "--publish", relay, "--speed", 100, "--start", 28_000):
        expect(page.locator("#error-note")).to_contain_text(re.compile("since 2[89]"))
        assert min(min(times) for times in page.evaluate(PLOTTED, "t") if times) >= 28_000


def test_clicks_reach_neither_a_finished_array_nor_the_next(page, relay):
    tx1 = page.get_by_role("button", name="tx1")
    with Viewers(endpoint=str(relay)) as first:
        wait_until(lambda: first.publish(array_status()) or tx1.count(), 90)
        expect(tx1).to_be_enabled()
    expect(page.locator("#connection")).to_have_text("Run ended")
    expect(tx1).to_be_disabled()
    expect(page.get_by_role("button", name="local")).to_be_disabled()
    expect(page.locator("#null")).to_have_css("color", GREY)
    refused = page.request.post(f"{page.url}control", data={"node_out": "tx1"})
    assert refused.status == 409
    with Viewers(endpoint=str(relay)) as second:
        wait_until(lambda: second.publish(array_status()) or tx1.is_enabled(), 90)
        page.get_by_role("button", name="local").click()
        asked = []
        wait_until(lambda: asked.extend(second.controls()) or asked, 90)
    assert asked == [Control(tracker="local")]


def test_each_click_is_acknowledged_before_the_array_notices(page):
    with Viewers(dashboard=Dashboard()) as viewers:
        viewers.publish(array_status())  # the only status: in it, tx1 goes on sending
        page.goto(viewers.dashboard.url)
        tx1, asked = page.get_by_role("button", name="tx1"), []
        for count, shown in enumerate(["out", "sending"], 1):
            tx1.click()
            wait_until(lambda n=count: asked.extend(viewers.controls()) or len(asked) == n, 90)
            expect(tx1).to_have_text(f"tx1{shown}")
    assert asked == [Control(node_out="tx1"), Control(node_in="tx1")]


def test_a_failed_run_shows_its_error(page, relay):
    with Viewers(endpoint=str(relay)):
        expect(page.get_by_text("A run is starting")).to_be_visible()
    with pytest.raises(RuntimeError), Viewers(endpoint=str(relay)) as viewers:  # noqa: PT012
        health = Health(time_s=1, source="radio", state="locked")
        wait_until(lambda: viewers.publish(health) or page.is_visible("#lock"), 90)
        raise RuntimeError("The <b>radio</b> is gone.")
    expect(page.locator("#connection")).to_have_text("Run failed")
    assert page.inner_text("#failure") == "The <b>radio</b> is gone."
    expect(page.locator("#lock")).to_have_css("color", GREY)


def test_a_slow_log_is_live_between_its_readings(page):
    with Viewers(dashboard=Dashboard()) as viewers:
        viewers.publish(Health(time_s=0, source="counter", state="locked"))
        page.goto(viewers.dashboard.url)
        time.sleep(4)  # longer than a page waits for news
        expect(page.locator("#connection")).to_have_text("Live")


def test_a_replay_plots_from_its_start(page, data):
    (path,) = data.glob("iq-kiwisdr-dcf77/*DF0KL*")
    with running("track", path, "--dashboard", "--json") as track:
        page.goto(address(track.stderr))
        messages = map(json.loads, track.stdout)
        states = [next(m for m in messages if m["type"] == "health") for _ in range(8)]
        expect(page.locator("#lock")).not_to_have_text(re.compile("^(Searching)?$"))
    assert all(state["time_s"] < 3 for state in states)
    assert states[-1]["state"] != "searching"


@pytest.mark.parametrize("run", ["a1", None], ids=["named", "of the first release"])
def test_a_repeated_or_senseless_message_is_ignored(page, relay, run):
    def seen(time_s, period_s=1.0):
        return Observation(time_s, period_s, 0.0, 0.0, 0.1, 0.2, 0.01, True)

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(f"tcp://127.0.0.1:{relay}")
        wanted = {b"\x01health", b"\x01observation"}
        while wanted:
            wanted.discard(socket.recv())

        def send(message):
            socket.send_multipart([type_name(type(message)).encode(), encode(message, run)])

        for second in range(20):
            send(Health(time_s=second, source="radio", state="locked", offset_hz=1.0))
            send(seen(second))
            if second == 10:
                send(Health(time_s=3, source="radio", state="locked", offset_hz=1.0))
                send(seen(10.5, period_s=-1.0))
        expect(page.locator("#clock")).to_have_text("19.0 s")
    assert page.inner_text("#dropped") == "1 message dropped"
    for times_s in page.evaluate(PLOTTED, "t"):
        assert times_s[:19] == list(range(19))


def test_a_null_is_coloured_by_its_worth(page):
    cases = [(6, -27, "good"), (6, -2.5, "poor"), (6, -14, "fair"), (-63, -62, "poor")]
    with Dashboard() as dashboard:
        page.goto(dashboard.url)
        for run, (beam_db, null_db, grade) in enumerate(cases):
            dashboard.show(array_status(beam_db=beam_db, null_db=null_db), f"run {run}")
            expect(page.locator("#null")).to_have_attribute("data-grade", grade)
            page.set_viewport_size({"width": 390, "height": 800})
            page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
