import json
from itertools import combinations

import pytest
from playwright.sync_api import expect

import tieline
from tests.harness.browser import assert_fits_a_phone, assert_names_are_text, figure
from tests.harness.cases import AWKWARD_NAMES, central_optimum, example
from tests.harness.paths import CASES
from tests.harness.reports import report_of, table
from tieline.report.files import write_outputs


@pytest.fixture(scope="module")
def result():
    return tieline.solve(example(area_names=AWKWARD_NAMES, name="</title><b>case</b>"))


def test_the_files_hold_the_result(result, tmp_path):
    out = tmp_path / "new" / "out"
    assert sorted(write_outputs(result, out)) == sorted(out.iterdir())
    assert json.loads((out / "result.json").read_bytes()) == result.model_dump(mode="json")
    assert [float(row["p_mw"]) for row in table(out, "generators")] == [g.p_mw for g in result.generators]
    assert [float(row["price"]) for row in table(out, "buses")] == [bus.price for bus in result.buses]
    assert table(out, "settlement")[1]["name"] == "'=1+1"


def test_an_infeasible_result_leaves_no_earlier_figures(result, tmp_path):
    write_outputs(result, tmp_path)
    write_outputs(tieline.solve(CASES / "short_of_imports.m"), tmp_path)
    assert [table(tmp_path, name) for name in ("generators", "ties", "settlement")] == [[], [], []]


@pytest.mark.browser
def test_the_report_works_offline_and_keeps_names_as_text(tabs, result, tmp_path):
    page = report_of(tabs, result, tmp_path)
    assert figure(page, "#total-cost") == central_optimum()
    expect(page.locator(".scatterlayer .js-line").first).to_be_attached()
    assert_names_are_text(page)
    assert page.title().endswith(result.case)

    page.get_by_role("tab", name="Buses").click()
    buses = page.get_by_role("tabpanel", name="Buses")
    buses.get_by_role("button", name="Load MW").click()
    expect(buses.locator("tbody tr").first).to_contain_text(f"{max(b.load_mw for b in result.buses):,.1f}")
    buses.get_by_role("searchbox").fill("103")
    expect(buses.locator("tbody td:first-child")).to_have_text(["103"])
    assert_fits_a_phone(page)


@pytest.mark.browser
@pytest.mark.parametrize("method", ["admm", "central"])
def test_the_report_explains_an_infeasible_case(tabs, tmp_path, method):
    infeasible = tieline.solve(CASES / "short_of_imports.m", method=method)
    page = report_of(tabs, infeasible, tmp_path)
    expect(page.locator("#heading")).to_contain_text("Infeasible")
    expect(page.locator("#notices")).to_contain_text(infeasible.message)
    expect(page.locator("#total-cost")).to_have_count(0)


@pytest.mark.browser
@pytest.mark.parametrize("area_count", [2, 5, 20])
def test_areas_never_overlap_or_leave_the_map(tabs, tmp_path, area_count):
    page = report_of(tabs, tieline.solve("case300_ieee", areas=area_count, method="central"), tmp_path)
    for width in (1366, 360):
        page.set_viewport_size({"width": width, "height": 800})
        page.reload()
        expect(page.locator(".map .area")).to_have_count(area_count)
        frame, *boxes = page.locator(".map, .map .area").evaluate_all(
            "all => all.map(each => each.getBoundingClientRect().toJSON())"
        )
        for box in boxes:
            assert frame["left"] <= box["left"] < box["right"] <= frame["right"]
            assert frame["top"] <= box["top"] < box["bottom"] <= frame["bottom"]
        for a, b in combinations(boxes, 2):
            assert abs(a["x"] - b["x"]) >= a["width"] or abs(a["y"] - b["y"]) >= a["height"]
