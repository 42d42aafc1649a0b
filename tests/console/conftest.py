import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.harness import areas_of, coordinator, example

BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
def areas():
    return areas_of(example())


@pytest.fixture
def api(areas, tmp_path):
    with coordinator(areas, tmp_path) as client:
        yield client


@pytest.fixture(scope="module")
def chromium():
    """Only for a module: while Playwright is open, its thread has a running event loop."""
    with sync_playwright() as playwright:
        path = next(filter(None, map(shutil.which, BROWSERS)), playwright.chromium.executable_path)
        if not Path(path).exists():
            verdict = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
            verdict("no Chromium: install it, or run `playwright install chromium`")
        expect.set_options(timeout=30_000)
        with playwright.chromium.launch(executable_path=path) as browser:
            yield browser


@pytest.fixture
def tabs(chromium):
    """A browser window. A script error, a policy violation or a request to another host fails the test."""
    faults = []

    def check_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:", "blob:")):
            faults.append(request.url)

    def check_message(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    with chromium.new_context(viewport={"width": 1366, "height": 900}) as context:
        context.on("request", check_request)
        context.on("console", check_message)
        context.on("weberror", lambda error: faults.append(error.error.stack))
        yield context
    assert faults == []
