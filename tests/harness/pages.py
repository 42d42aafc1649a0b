"""Opening the services' pages, and starting a run from the dashboard."""

import re
from urllib.parse import quote

from playwright.sync_api import expect

from tests.harness.browser import press
from tests.harness.listeners import TOKEN


def visit(tabs, link):
    page = tabs.new_page()
    page.goto(link)
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
    return page


def dashboard_of(tabs, api):
    return visit(tabs, f"{api.base_url}/#token={quote(TOKEN, safe='')}")


def run_to(page, status):
    with page.expect_response(lambda response: response.request.method == "POST") as accepted:
        press(page, "Run")
    expect(page.locator("#run-heading")).to_contain_text(
        re.compile(rf"Run {accepted.value.json()['number']}\W*{status}")
    )
