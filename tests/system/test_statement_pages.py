"""Products besides energy, and each site's release, on the pages in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone
from tests.harness.pages import cells, open_tabs, page_of, shown
from tests.harness.products import pay_for_products
from tests.harness.schedules import DAY, schedule
from tieline_core import VERSION

pytestmark = pytest.mark.browser


def test_both_pages_show_the_products(tabs, clock, group, monkeypatch):
    pay_for_products(monkeypatch)
    schedule(group.hub, 1800)
    group.tick(clock, 1)
    group.tick(clock, 2 * 1800)
    group.hub.read("/v1/ties")  # so that the areas have heard
    whole = group.hub.read("/v1/statement", **DAY)["areas"][1]
    dashboard, area = (page_of(tabs, site) for site in (group.hub, group[2]))
    expect(cells(area.locator("#owed"), "For reserves").last).to_have_text("217")
    expect(cells(dashboard.locator("#owed"), whole["name"]).last).to_have_text(shown(whole["total"], 0))
    for page in (dashboard, area):
        open_tabs(page, "Statements")
        payments = page.get_by_role("table", name="Payments due")
        expect(cells(payments, "Reserves 162.00")).to_contain_text([whole["name"], "Reserves", "162.00"])
    amounts = [shown(whole[key]) for key in ("settlement", "losses", "reserves", "total")]
    by_area = dashboard.get_by_role("table", name="Statement by area")
    expect(by_area.get_by_role("columnheader")).to_contain_text(["Energy", "Losses", "Reserves", "Total"])
    expect(cells(by_area, whole["name"])).to_contain_text(amounts)
    expect(area.locator("#statements .tile .figure")).to_contain_text(amounts)
    for page in (dashboard, area):
        assert_fits_a_phone(page)


def test_each_page_shows_its_release_and_the_dashboard_each_areas(tabs, group):
    dashboard, area = page_of(tabs, group.hub, "Members"), page_of(tabs, group[2])
    for page in (dashboard, area):
        expect(page.get_by_role("banner")).to_contain_text(f"Release {VERSION}")
    members = dashboard.get_by_role("table", name="Areas", exact=True)
    expect(members.get_by_role("cell", name=VERSION, exact=True)).to_have_count(3)
