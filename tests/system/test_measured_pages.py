"""Measurements and losses on an area's page, in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.harness.browser import assert_fits_a_phone, press
from tests.harness.estimates import as_table, estimate, send
from tests.harness.pages import cells, open_tabs, page_of, shown, submit, wake

pytestmark = pytest.mark.browser


def upload(page, text):
    press(page, "Upload a measurement…")
    file = {"name": "estimate.csv", "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label("Solved case or table").set_input_files(file)
    return submit(page, "Replace")


def test_an_operator_uploads_reads_and_removes_a_measurement(clock, group, tabs):
    page = page_of(tabs, group[2], "Measurements")
    view = page.locator("#measurements")
    expect(view).to_contain_text("No measurement")
    dialog = upload(page, "branch,pf\n18,much\n")
    expect(dialog).to_contain_text("line 2")
    press(dialog, "Cancel")
    upload(page, as_table(estimate(circling_mw=20, mvar={50: 80})))
    expect(view).to_contain_text("In use")
    table = view.get_by_role("table", name="Measured lines")
    first = ["50", "Tie 110-202", "110", "202", "150.0", "80.0", "170.0", "150.0", "113 %, over"]
    expect(table.locator("tbody tr").first.locator("td")).to_contain_text(first)
    expect(cells(table, "18 – 201 203").last).to_have_text("20.0")  # noqa: RUF001

    clock.advance(16 * 60)
    wake(page)
    expect(view).to_contain_text("is not used: it is more than 15 min old")
    expect(view.get_by_role("timer")).to_contain_text("16 min")
    open_tabs(page, "Dispatch")
    expect(page.locator("#alerts")).to_contain_text("is not used: it is more than 15 min old")
    open_tabs(page, "Measurements")
    assert_fits_a_phone(page)
    press(page, "Remove it…")
    submit(page, "Remove")
    expect(view).to_contain_text("No measurement")


def test_a_result_shows_its_losses_and_the_corrections_that_give_way(group, tabs):
    """No dispatch takes a bias of 700 MW off the loop."""
    operator = group[2]
    assert send(operator, estimate(circling_mw=700))["used"]
    ran = group.hub.solve(losses=True)
    assert ran["status"] == "optimal"
    page = page_of(tabs, operator)
    expect(page.locator("#position")).to_contain_text("Corrected by a measurement")
    result = operator.read("/v1/dispatch")
    overload = shown(result["measured"]["overload_mw"], 1)
    expect(page.locator("#alerts")).to_contain_text(f"give way by {overload} MW")
    open_tabs(page, "Equipment", "Accounts")
    expect(page.locator("#notices")).to_contain_text("give way: branch")
    expect(page.locator("#area-losses")).to_have_text(shown(result["loss_mw"], 1))
    expect(page.locator("#missed-load")).to_have_text(shown(result["measured"]["missed_load_mw"], 1))
    surplus = cells(page.get_by_role("table", name="Accounts"), "surplus on losses").last
    expect(surplus).to_have_text(shown(result["accounts"]["loss_surplus"]))
