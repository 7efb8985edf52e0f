"""Reports in real Chromium: on a phone, in the dark and on paper. And the live spectrum."""

import re

import pytest

from hwtrack.analysis.bench.specification import Specification
from hwtrack.analysis.bench.spectrum import measure_spectrum
from hwtrack.dashboard.server import Dashboard
from hwtrack.jobs.batch import run_batch
from hwtrack.jobs.characterize import Job
from hwtrack.jobs.live_spectrum import LiveSpectrum
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.options import SourceOptions
from tests.support.browser import PLOTTED, browser, expect, page
from tests.support.captures import TIME_S, capture, carrier, ripple, walk

__all__ = ["browser", "page"]
pytestmark = [pytest.mark.browser, pytest.mark.slow]

A4_TEXT_PX = 680
OVERFLOW = """(selector) => [...document.querySelectorAll(selector)]
    .filter((each) => each.checkVisibility() && each.scrollWidth > each.clientWidth + 1).length"""
BROKEN_NUMBERS = """() => [...document.querySelectorAll("td span, p span, li span")]
    .filter((each) => each.getClientRects().length > 1).length"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    names = [f"2026-05-04_lot-4471_unit-{number}_after-warm-up" for number in (17, 18)]
    phases = walk(3e-5), walk(3e-4) + ripple(1e3, -50) + 0.5 * (TIME_S > 3)
    sources = [capture(folder / n, carrier(p)) for n, p in zip(names, phases, strict=True)]
    limits = Specification(nominal_hz=20.005e6).amended("1ppm", "10ms:4e-9", "1kHz:-100", -60)
    job = Job(source="", folder=folder / "out", options=SourceOptions(), specification=limits)
    run_batch(job, sources, workers=1)
    return folder / "out"


@pytest.mark.parametrize("pattern", ["report.html", "2-*/report.html"])
def test_a_report_reads_on_a_phone_in_the_dark_and_on_paper(browser, folder, pattern):
    page = browser.new_page(viewport={"width": 390, "height": 800}, color_scheme="dark")
    page.set_content(next(folder.glob(pattern)).read_text())
    assert page.locator(".verdict b").bounding_box()["y"] < 250
    assert page.evaluate(OVERFLOW, "html, .table") == page.evaluate(BROKEN_NUMBERS) == 0
    paper = "getComputedStyle(document.body).backgroundColor"
    assert page.evaluate(paper) == "rgb(20, 20, 20)"
    folded = page.locator("details td").all()[::20]
    assert not any(cell.is_visible() for cell in folded)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": A4_TEXT_PX, "height": 1000})
    assert page.evaluate(paper) == "rgb(255, 255, 255)"
    assert page.evaluate(OVERFLOW, "html, .table") == 0
    assert all(cell.is_visible() for cell in folded)
    assert bool(folded) == pattern.startswith("2")
    page.close()


def test_the_live_spectrum_improves_as_it_averages(page, tmp_path, monkeypatch):
    monkeypatch.setattr("hwtrack.jobs.live_spectrum._SHOWN_EVERY_S", 0)
    monkeypatch.setattr("hwtrack.jobs.live_spectrum._IDLE_FOR_EACH_BUSY_S", 0)
    channels = [carrier(ripple(3e3, -70), seed=seed)[:240_000] for seed in (0, 1)]
    source, floors = capture(tmp_path / "a", *channels), []
    with Viewers(dashboard=Dashboard()) as viewers:
        page.goto(viewers.dashboard.url)
        live = LiveSpectrum(source, viewers, None)

        def watch(analyser, time_s):
            live(analyser, time_s)
            if analyser.analysed_s and not floors:
                expect(page.locator("#spectrum-spur")).to_have_text(re.compile("−(70|69.9)"))
                floors.append(page.evaluate(PLOTTED, "floor")[0][-1])

        live.finish(measure_spectrum(source, cross=(0, 1), watch=watch))
        expect(page.locator("#spectrum-averaged")).to_have_text(re.compile(r"^(5|4\.99) s"))
        assert page.evaluate(PLOTTED, "floor")[0][-1] < floors[0] - 1
        expect(page.locator("#spectrum-lines")).to_contain_text("3 kHz")
