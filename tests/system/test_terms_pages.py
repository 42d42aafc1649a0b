"""Terms, reserves and alerts on both pages and in the report, in real Chromium."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import tieline
from tests.harness.browser import assert_fits_a_phone, press
from tests.harness.cases import AWKWARD_NAMES, example
from tests.harness.driven_clock import DrivenClock
from tests.harness.group import running_group
from tests.harness.pages import cells, fill_in, open_tabs, page_of, shown, submit, wake
from tests.harness.reports import report_of
from tests.harness.schedules import HOUR, schedule
from tieline.partition.splitting import split_case
from tieline_grid.case import Contract, ReserveZone, Terms

pytestmark = pytest.mark.browser

TERMS = "/v1/data/terms"
NO_TERMS = {
    "max_export_mw": None,
    "max_import_mw": None,
    "reserve_mw": 0,
    "assistance": False,
    "contracts": [],
}
FIRST, SECOND, THIRD = AWKWARD_NAMES.values()
ZONE = "<b>Spin</b>"


@pytest.fixture(scope="module")
def clock():
    driven = DrivenClock()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tieline_core.clock.now", driven.now)
        yield driven


@pytest.fixture(scope="module")
def sites(clock, tmp_path_factory):
    cases = split_case(example(area_names=AWKWARD_NAMES))
    with running_group(tmp_path_factory.mktemp("kits"), cases) as running:
        yield running


@pytest.fixture
def group(sites):
    sites.hub.read("/v1/ties")  # so that the areas know the members
    yield sites
    sites.hub.delete("/v1/schedule")
    for area in sites.areas:
        sites[area].call("POST", "/v1/data/reset")


def terms_of(site):
    return {name: value for name, value in site.read(TERMS).items() if name in NO_TERMS}


def table(page, name):
    return page.get_by_role("table", name=name, exact=True)


def headings(page, name):
    return table(page, name).get_by_role("columnheader")


def column(page, name, heading):
    expect(headings(page, name).filter(has_text=heading).first).to_be_visible()
    at = [text.startswith(heading) for text in headings(page, name).all_inner_texts()].index(True)
    return table(page, name).locator(f"tbody td:nth-child({at + 1})")


def add_contract(page, number, direction, member, mw):
    press(page, "Add a contract")
    row = page.get_by_role("group", name=f"Contract {number}")
    row.get_by_label("Direction").select_option(label=direction)
    row.get_by_label("Member").select_option(label=member)
    row.get_by_label("Power").fill(mw)
    return row


def assert_names_stay_text(*pages):
    for page in pages:
        assert page.locator("main img, main b").count() == 0
        assert page.evaluate("window.ran") is None


def test_an_operator_sets_terms_and_is_told_of_mistakes_beside_the_field(tabs, group):
    page = page_of(tabs, group[2], "Terms")
    exports, imports = page.get_by_label("Export limit"), page.get_by_label("Import limit")
    exports.fill("1,5")
    imports.fill("99999999")
    bought = add_contract(page, 1, "Bought from", FIRST, "100")
    twice = add_contract(page, 2, "Sold to", FIRST, "-5")
    press(page, "Save")
    expect(exports).to_have_accessible_description(re.compile("no sign, comma"))
    expect(exports).to_be_focused()
    expect(twice.get_by_role("alert")).to_contain_text(["listed twice", "no sign"])
    exports.fill(" 150 ")
    press(twice, "Remove")
    press(page, "Save")
    expect(imports).to_have_accessible_description(re.compile("10,?000,?000"))
    assert terms_of(group[2]) == NO_TERMS

    imports.fill("80.5")
    page.get_by_label("Own reserve").fill("5000")
    page.get_by_label("Ask for assistance").check()
    press(page, "Save")
    expect(page.get_by_role("region", name="Terms")).to_contain_text("so it will be short")
    contracts = [{"area": 1, "export_mw": -100}]
    wanted = {"max_export_mw": 150, "max_import_mw": 80.5, "reserve_mw": 5000, "assistance": True}
    assert terms_of(group[2]) == wanted | {"contracts": contracts}
    expect(page.get_by_text("Not saved")).to_have_count(0)

    for stated, doubts in ((60, 1), (100, 0)):
        group[1].call("PUT", TERMS, {"contracts": [{"area": 2, "export_mw": stated}]})
        group.hub.read("/v1/ties")
        wake(page)
        expect(bought.get_by_text(re.compile("Not confirmed.*Only 60.* counts"))).to_have_count(doubts)
    assert_names_stay_text(page)
    assert_fits_a_phone(page)

    press(page, "Sit out…")
    expect(submit(page, "Sit out")).to_be_hidden()
    expect(page.get_by_role("region", name="Terms").get_by_text("Sits out")).to_be_visible()
    assert terms_of(group[2]) == wanted | {"max_export_mw": 0, "max_import_mw": 0, "contracts": contracts}
    press(page, "Clear all…")
    expect(submit(page, "Clear")).to_be_hidden()
    expect(bought).to_have_count(0)
    assert terms_of(group[2]) == NO_TERMS


def test_neither_a_refresh_nor_a_save_undoes_anyones_edit(tabs, group):
    page = page_of(tabs, group[2], "Terms")
    exports, imports = page.get_by_label("Export limit"), page.get_by_label("Import limit")
    exports.fill("15")
    group[2].call("PUT", TERMS, {"max_import_mw": 70})
    wake(page)
    expect(imports).to_have_value("70")
    page.keyboard.type("0")
    expect(exports).to_have_value("150")

    # From here on no refresh gets through, so only saving can tell the page of a change.
    page.route("**/v1/area", lambda route: route.abort())
    wake(page)
    expect(page.get_by_text("Connection lost")).to_be_visible()
    group[2].call("PUT", TERMS, {"max_export_mw": 20, "max_import_mw": 70, "reserve_mw": 30})
    press(page, "Save")
    expect(page.get_by_text("Someone else has changed this to 20")).to_be_visible()
    expect(exports).to_have_accessible_description(re.compile("Nothing was saved"))
    assert terms_of(group[2])["max_export_mw"] == 20
    group[2].call("PATCH", "/v1/data", {"loads": [{"bus": 202, "load_mw": 141}]})
    press(page, "Save")
    expect(page.locator("#saved")).to_contain_text("The terms are saved")
    assert terms_of(group[2]) == NO_TERMS | {"max_export_mw": 150, "max_import_mw": 70, "reserve_mw": 30}


def test_the_outlook_names_the_periods_that_fail_and_the_form_what_the_forecast_overrides(tabs, group):
    rows = ["2030-04-08 12:00,1000,50,-10", "2030-04-08 13:00,1000,50,-10", "2030-04-08 14:00,1600,50,-10"]
    forecast = "\n".join(["time,load:all,max_import_mw,contract:1", *rows])
    assert group[2].put("/v1/data/periods", content=forecast).is_success
    group[2].call("PUT", TERMS, {"contracts": [{"area": 1, "export_mw": -100}, {"area": 9, "export_mw": 0}]})
    page = page_of(tabs, group[2], "Terms")
    # Its units give 1,520 MW and its battery 60, and it has bought 10.
    expect(cells(table(page, "Sufficiency"), "14:00")).to_contain_text(["Lacks 10.0 MW", "1,600.0"])
    expect(page.get_by_role("region", name="Sufficiency ahead")).to_contain_text("fails in 2030-04-08 14:00")
    expect(page.get_by_role("group", name="Contract 2")).to_contain_text("That area is not a member")
    expect(page.get_by_text("The forecast overrides this")).to_have_count(2)
    press(page, "Sit out…")
    expect(page.get_by_role("dialog")).to_contain_text("the area may still trade")


def test_a_schedule_has_safeguards_and_keeps_its_options_when_it_is_edited(tabs, group):
    page = page_of(tabs, group.hub)
    press(page, "Schedule…")
    prices = {"Shed load": 9000, "Offer cap": 9001, "Offer floor": 0, "Reserve gives way": 700}
    dialog = submit(page, "Save", {**prices, "Reserve zones": True, "Sufficiency": True, "Assistance": 0})
    expect(dialog.get_by_role("alert")).to_contain_text("offer_cap")
    expect(submit(page, "Save", {"Offer cap": 2000})).to_be_hidden()
    options = group.hub.read("/v1/schedule")["options"]
    wanted = {"offer_cap": 2000, "offer_floor": 0, "reserve_cost": 700, "assistance_surcharge": 0}
    assert (wanted | {"safeguards": True, "reserves": True, "sufficiency": True}).items() <= options.items()

    press(page, "Schedule…")
    expect(fill_in(page, {"Method": ["paper"]}).get_by_label("Safeguards")).not_to_be_checked()
    expect(submit(page, "Save", {"Method": ["admm"], "Dispatch every": 10})).to_be_hidden()
    assert group.hub.read("/v1/schedule")["options"] == options
    press(page, "Schedule…")
    expect(submit(page, "Save", {"Safeguards": False, "Sufficiency": False})).to_be_hidden()
    off = {"safeguards": False, "sufficiency": False, "assistance_surcharge": None}
    assert group.hub.read("/v1/schedule")["options"] == options | off


def test_the_pages_are_plain_until_a_member_has_terms_or_trouble(tabs, clock, group):
    options = {"method": "newton", "shed_cost": 10_000, "offer_cap": 2000, "reserves": True}
    schedule(group.hub, HOUR, **options, sufficiency=True, assistance_surcharge=300)
    group.tick(clock, HOUR)
    group.hub.read("/v1/ties")
    dashboard, short, other = (page_of(tabs, site) for site in (group.hub, group[2], group[1]))
    for page in (dashboard, short):
        expect(page.locator("#alerts > *, #trouble > *")).to_have_count(0)
    headroom = 1520 - sum(unit["p_mw"] for unit in group[2].read("/v1/dispatch")["generators"])
    expect(short.locator("#position")).to_contain_text(f"Headroom {shown(headroom, 1)} MW")
    open_tabs(dashboard, "Runs")
    expect(headings(dashboard, "Settlement")).to_have_count(8)
    expect(dashboard.locator("#outcome .tile", has_text=re.compile("shed|Spilled"))).to_have_count(0)
    expect(dashboard.locator("#outcome h2:visible")).to_have_count(5)

    # Area 2 is left with 1,040 MW for a load of 1,070, and has bought 20.
    group[2].call("PATCH", "/v1/data", {"generators": [{"row": 6, "in_service": False}]})
    group[2].call("PUT", TERMS, {"assistance": True, "contracts": [{"area": 1, "export_mw": -20}]})
    group[1].call("PUT", TERMS, {"max_export_mw": 50, "contracts": [{"area": 2, "export_mw": 20}]})
    for area, need, row, price in ((1, 10, 4, 3), (3, 30, 14, 9)):
        zone = {"name": ZONE, "shared": True, "need_mw": need, "units": [{"row": row, "price": price}]}
        group[area].call("PUT", "/v1/data/reserves", {"zones": [zone]})
    outcome = group.tick(clock, HOUR)["outcome"]
    group.hub.read("/v1/ties")
    wake(dashboard, short, other)
    limited = outcome["terms"][0]
    (contract,) = outcome["contracts"]
    message = next(alert["message"] for alert in outcome["alerts"] if alert["kind"] == "shortfall")

    expect(short.locator("#alerts .bad li", has_text=message)).to_be_in_viewport()
    expect(short).to_have_title(re.compile("^Alert"))
    expect(other.locator("#alerts")).to_contain_text(f"Trouble elsewhere, at {SECOND}. {message}")
    expect(other.locator("#trouble > *")).to_have_count(0)
    expect(other.locator("#binds")).to_contain_text("Exports 50.0 MW beyond contracts")
    bill = {
        "For reserves": 3 * 30,
        "Contracts in": -20 * contract["price"],
        "For assistance": limited["assistance"],
    }
    bill["Total"] = outcome["areas"][0]["settlement"] + 3 * 30 + limited["assistance"]
    for row, amount in bill.items():
        expect(cells(table(other, "Owed"), row).nth(1)).to_have_text(shown(amount, 0))
    expect(cells(table(short, "Owed"), "For assistance").last).to_have_text(shown(-300 * 10, 0))
    open_tabs(short, "Statements")
    expect(short.locator("#trouble")).to_contain_text("for this area")
    expect(short.locator("#statements .tile", has_text="sold, less")).to_contain_text(shown(-20, 1))
    open_tabs(short, "Terms")
    expect(short.locator("#terms .tile", has_text="By itself")).to_contain_text("Lacks 10.0")
    open_tabs(other, "Terms")
    expect(cells(table(other, "Reserve zones"), ZONE)).to_contain_text(["(shared)", "10.0", "40.0", "3.00"])
    open_tabs(other, "Equipment", "Generators")
    expect(column(other, "Generators", "Reserve")).to_have_text(["0.0", "0.0", "0.0", "40.0", "0.0"])

    expect(dashboard.locator("#run-notice")).to_contain_text(message)
    expect(table(dashboard, "Runs").get_by_text("Alerts")).to_have_count(1)
    members = "Terms and sufficiency"
    expect(column(dashboard, members, "By itself")).to_contain_text(
        ["Sufficient", "Lacks 10.0", "Sufficient"]
    )
    expect(column(dashboard, members, "Limit price").first).to_have_text(shown(limited["limit_price"]))
    expect(cells(table(dashboard, "Contracts"), FIRST)).to_contain_text([FIRST, SECOND, "20.0"])
    expect(column(dashboard, "Shared reserve zones", "Payment")).to_have_text([shown(90), shown(-90)])
    expect(column(dashboard, "Settlement", "In all").first).to_have_text(shown(bill["Total"]))
    expect(cells(table(dashboard, "Payments"), "Reserves")).to_have_text([THIRD, FIRST, "Reserves", "90.00"])
    tie = next(each for each in outcome["ties"] if each["from_area"] == 1 and each["flow_mw"] < -1)
    prices = [shown(tie[f"{end}{kind}_price"]) for end in ("to", "from") for kind in ("", "_settlement")]
    assert prices[2] != prices[3]
    expect(cells(table(dashboard, "Tie lines"), tie["id"])).to_contain_text(prices)
    open_tabs(dashboard, "Statements")
    expect(column(dashboard, "Statement by area", "Contracts").first).to_have_text("20.0")
    open_tabs(dashboard, "Dispatch")
    expect(dashboard.locator("#alerts")).to_contain_text(f"Trouble at {SECOND}. {message}")
    expect(dashboard.locator("#network").get_by_role("group", name=SECOND)).to_contain_text("Lacks 10.0")
    press(dashboard, "Dispatch now…")
    expect(dashboard.get_by_label("Safeguards")).to_be_checked()
    expect(dashboard.get_by_label("Offer cap")).to_have_value("2000")
    assert_names_stay_text(dashboard, short, other)
    for page in (dashboard, short, other):
        assert_fits_a_phone(page)


@pytest.mark.long
def test_an_area_that_must_spill_is_told_how_much_and_where(tabs, group):
    group[3].call("PATCH", "/v1/data", {"generators": [{"row": 11, "min_mw": 1500, "max_mw": 1500}]})
    group.hub.solve(method="newton", safeguards=True, shed_cost=5000)
    group.hub.read("/v1/ties")
    spilled = [bus["spill_mw"] for bus in group[3].read("/v1/dispatch")["buses"]]
    page = page_of(tabs, group[3])
    expect(page.locator("#alerts")).to_contain_text(f"Output must be spilled. {shown(sum(spilled), 1)} MW")
    open_tabs(page, "Equipment", "Loads and prices")
    expect(column(page, "Buses", "Spill")).to_have_text([shown(mw, 1) for mw in spilled])


@pytest.mark.long
def test_the_members_view_says_what_an_older_member_lacks(tabs, group):
    def as_older(route):
        answer = route.fetch().json()
        answer["areas"][2]["capabilities"].remove("terms")
        route.fulfill(json=answer)

    tabs.route("**/v1/areas", as_older)
    page = page_of(tabs, group.hub, "Members")
    expect(column(page, "Areas", "Terms and safeguards")).to_contain_text(["Yes", "Yes", "Must upgrade"])
    expect(page.get_by_text("It can be told to shed load for another")).to_be_visible()
    tabs.unroute_all(behavior="ignoreErrors")


def test_a_report_shows_each_period_its_own_terms_and_marks_penalty_prices(tabs, tmp_path):
    zone = ReserveZone(1, ZONE, 25.0, (3,), (2.0,), (100.0,))
    case = replace(example(area_names=AWKWARD_NAMES), reserve_zones=(zone,))
    forecast = {"time": [1, 2], "contract:1:2": [40, 0], "load:area:2": [1070, 2600]}
    options = {"method": "central", "reserves": True, "safeguards": True, "shed_cost": 9000, "offer_cap": 500}
    result = tieline.solve(case, periods=forecast, **options)
    page = report_of(tabs, result, tmp_path)
    expect(page.locator("#notices")).to_contain_text(re.compile(f"Trouble at {re.escape(SECOND)}.*sheds"))
    expect(cells(table(page, "Contracts"), FIRST)).to_contain_text([SECOND, "40.0"])
    open_tabs(page, "Reserve zones")
    expect(cells(table(page, "Reserve zones"), ZONE)).to_have_text(
        [FIRST, ZONE, "25.0", "25.0", "0.0", "2.00"]
    )
    open_tabs(page, "Buses")
    expect(page.locator("td .badge", has_text="Penalty")).to_have_count(0)

    press(page, "Later period")
    expect(table(page, "Contracts")).to_have_count(0)
    page.get_by_role("tabpanel", name="Buses").get_by_role("searchbox").fill("202")
    price = next(bus.price for bus in result.periods[1].buses if bus.id == 202)
    expect(column(page, "Buses", "LMP")).to_contain_text(f"Penalty {shown(price)}")
    ties = result.periods[1].ties
    expect(table(page, "Tie lines").get_by_text("Penalty")).to_have_count(sum(t.penalty_price for t in ties))
    expect(column(page, "Tie lines", "Received at").first).to_have_text("500.00")
    assert_names_stay_text(page)
    assert_fits_a_phone(page)


@pytest.mark.long
def test_a_report_shows_a_limit_that_only_some_periods_have(tabs, tmp_path):
    case = replace(example(), terms=(Terms(3, contracts=(Contract(2, 5.0),)),))
    forecast = {"time": [1, 2, 3], "reserve_mw:1": [0, 35, 0], "contract:3:2": [5, 0, 0]}
    result = tieline.solve(case, periods=forecast, method="central")
    assert [len(period.reserve_zones) for period in result.periods] == [0, 1, 0]
    page = report_of(tabs, result, tmp_path)
    names = {area.area: area.name for area in result.areas}
    for period in result.periods:
        for label, rows in (
            ("Reserve zones", period.reserve_zones),
            ("Trade and headroom", period.trade_limits),
        ):
            open_tabs(page, label)
            expect(table(page, label).locator("tbody td:first-child")).to_have_text(
                [names[r.area] for r in rows]
            )
        press(page, "Later period")
