"""The page in real Chromium."""

import json
import os
import re
import signal

import msgspec
import numpy as np
import pytest

from hwtrack.dashboard.server import Dashboard
from hwtrack.jobs.acquire import acquire
from hwtrack.live.run import TrackRun, TrackSettings, open_feed
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.options import SourceOptions
from tests.support.browser import PLOTTED, browser, expect, page
from tests.support.live import array_status
from tests.support.n210 import start_command, wait_until

__all__ = ["browser", "page"]
pytestmark = pytest.mark.browser


def test_a_link_is_shown_from_waiting_to_the_end(page, tmp_path):
    scenario = tmp_path / "lossy.toml"
    scenario.write_text('preset = "n210-900mhz"\nlosses = [{start_s = 3, samples = 195312}]\n')
    with Dashboard() as dashboard:
        page.goto(dashboard.url)
        expect(page.get_by_text("Waiting for a run")).to_be_visible()
        with open_feed(f"sim:{scenario}", SourceOptions(duration_s=6)) as feed:
            settings = TrackSettings(update_periods_s=(0.05,))
            run = TrackRun(feed, "<b>bench</b>", settings, lambda m: [*map(dashboard.show, m)])
            summary = run.run()
        dashboard.show(summary)
        expect(page.locator("#connection")).to_have_text("Run ended")
    shown = {
        "title": "<b>bench</b>",
        "lock": "Locked",
        "lock-note": "lost 1 time",
        "offset-note": "fractional, from 900.002 MHz",
        "level": "−6.0 dBFS",
        "gaps-note": "1 s missing",
    }
    assert {name: page.inner_text(f"#{name}") for name in shown} == shown
    assert "lost lock: no signal" in page.inner_text("#news")
    assert page.evaluate(PLOTTED, "value") == [[row.value for row in summary.stability["oadev"]]]
    (inside_deg,) = page.evaluate(PLOTTED, "inside")
    assert len(inside_deg) > 50
    assert 10 < max(inside_deg) < 90


def test_a_page_opened_on_the_third_day_shows_all_three(page, tmp_path):
    time_s = np.arange(0, 3.2 * 86400, 2.0)
    noise_s = 1e-11 * np.random.default_rng(0).standard_normal(len(time_s)).cumsum()
    np.save(tmp_path / "days.npy", 5e-8 * np.sin(2 * np.pi * time_s / 86400) + noise_s)
    with Viewers(dashboard=Dashboard()) as viewers:
        options = SourceOptions(kind="time", rate_hz=0.5)
        acquire(str(tmp_path / "days.npy"), tmp_path / "<b>run", options, viewers=viewers)
        page.goto(viewers.dashboard.url)
        expect(page.locator("#run-state")).to_have_text("Ended")
    assert page.inner_text("#run-length") == "3.2 d"
    assert page.inner_text("#run-state-note").endswith("<b>run")
    for days in page.evaluate(PLOTTED, "t"):
        assert (days[0], days[-1]) == pytest.approx((0, 3.2), abs=0.01)
    (frequency,) = page.evaluate(PLOTTED, "run-frequency")
    assert np.std(frequency) == pytest.approx(3.64 / np.sqrt(2), rel=0.1)  # in units of 1e-12
    (tau_s,) = page.evaluate(PLOTTED, "tau_s")
    assert tau_s[0] <= 128
    assert tau_s[-1] > 60_000


def test_an_array_is_shown_and_its_buttons_ask_for_changes(page):
    name, asked = "<img src=x onerror=fail()>", []
    with Dashboard() as dashboard:
        dashboard.show(array_status(second=name))
        page.goto(dashboard.url)
        expect(page.locator("td")).to_have_text(["−6° ± 11°", "acquiring", "lost", "lost"])
        tiles = [page.inner_text(f"#{tile}") for tile in ("beam", "beam-note", "null", "locked")]
        tiles = [" ".join(text.split()) for text in tiles]
        assert tiles == ["+2.5 dB", "ideal +3.0 dB", "−20.0 dB", "1 of 4"]
        for label in ("250 ms", "local", "tx1", name):
            page.get_by_role("button", name=label).click()
        wait_until(lambda: asked.extend(dashboard.controls()) or len(asked) == 4)
        assert set(asked) == {
            Control(update_period_s=0.25),
            Control(tracker="local"),
            Control(node_out="tx1"),
            Control(node_in=name),
        }
        between_frames = array_status(0.05, second=name, controllable=False)
        dashboard.show(msgspec.structs.replace(between_frames, beam_db=None, null_db=None))
        expect(page.locator("#controls")).to_be_hidden()
        assert sorted(page.evaluate(PLOTTED, "raw")) == [[-20, -20], [2.5, 2.5]]
        expect(page.get_by_role("button", name="tx1")).to_be_disabled()


def test_a_timed_demo_prints_its_address_and_the_whole_array_s_result(cli, monkeypatch):
    monkeypatch.setattr("hwtrack.jobs.live_demo.open_in_browser", lambda url: False)
    outcome = cli("demo", "--live", "--duration", 2.5, "--seed", 1, "--json")
    assert "http://127.0.0.1:" in outcome.stderr
    array = outcome.json["array"]
    assert array["beam_db"] == pytest.approx(array["ideal_beam_db"], abs=0.3)
    assert array["null_db"] < -17


def test_the_live_demo_locks_and_obeys_its_visitor(page):
    screenless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    with start_command("demo", "--live", "--json", env=screenless) as demo:
        try:
            page.goto(next(line for line in demo.stderr if "http://" in line).split()[-1])
            expect(page.locator("#locked")).to_have_text("18 of 18")
            page.get_by_role("button", name="50 ms", exact=True).click()
            expect(page.locator("#null")).to_have_text(re.compile(r"−[23]\d\.\d dB"))
            page.get_by_role("button", name="tx4").click()
            expect(page.locator("#locked")).to_have_text("15 of 18")
            page.get_by_role("button", name=re.compile("tx4.*out")).click()
            page.get_by_role("button", name="individual").click()
            page.get_by_role("button", name="100 ms").click()
            expect(page.locator("#locked")).to_have_text("18 of 18")
            expect(page.locator("#period")).to_have_text("100 ms")
            expect(page.locator("#period-note")).to_contain_text("individual")
        finally:
            demo.send_signal(signal.SIGINT)
        array = json.loads(demo.communicate()[0])["array"]
    assert array["beam_db"] > array["ideal_beam_db"] - 1
    assert array["null_db"] < -8


def test_symbols_are_drawn_at_the_beam_and_the_null(page):
    drawn = """([id, x, y]) =>
        document.getElementById(id).getContext("2d").getImageData(x, y, 1, 1).data[3] > 0"""
    symbols = {"rx1": [(1.0, 1.0), (-1.0, -1.0)], "rx2": [(0.1, 0.1)]}
    payload = {"constellations": symbols, "evm_db": -25.0, "bit_error_rate": 0.0, "on_air": 0.8}
    with Dashboard() as dashboard:
        dashboard.show(msgspec.structs.replace(array_status(), master="rx1", **payload))
        page.goto(dashboard.url)
        expect(page.locator("#beam-symbols-note")).to_contain_text("EVM −25 dB, no bit errors")
    assert page.inner_text("#on-air") == "80 %"
    assert "master" in page.get_by_role("button", name="rx1").inner_text()
    assert page.evaluate(drawn, ["beam-symbols", 300, 100])
    assert not page.evaluate(drawn, ["beam-symbols", 300, 300])
    assert not page.evaluate(drawn, ["null-symbols", 300, 100])
    assert page.evaluate(drawn, ["null-symbols", 210, 190])
