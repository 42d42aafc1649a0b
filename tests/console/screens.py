"""What the browser tests do and check on any page."""

from playwright.sync_api import expect

from tests.console.harness import AWKWARD_NAMES


def press(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def figure(page, selector):
    return float(page.locator(selector).inner_text().replace(",", ""))


def assert_names_are_text(page):
    for name in AWKWARD_NAMES.values():
        expect(page.locator(".map").get_by_text(name, exact=True)).to_be_visible()
        expect(page.get_by_role("table", name="Settlement").get_by_text(name, exact=True)).to_be_visible()
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("window.ran") is None


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
