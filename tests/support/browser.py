"""Real Chromium. A test module imports the fixtures `browser` and `page`."""

import shutil

import pytest

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
expect = playwright.expect
expect.set_options(timeout=90_000)

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
PLOTTED = """(name) => Bokeh.documents.flatMap((document) => [...document.all_models])
    .filter((model) => model.type === "ColumnDataSource" && name in model.data)
    .map((source) => [...source.data[name]].filter(Number.isFinite))"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails the test if a script goes wrong, or if the page asks anything of another host."""
    page, faults, urls = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    page.set_default_timeout(90_000)
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert faults == []
    assert all(url.startswith("http://127.0.0.1:") for url in urls)
