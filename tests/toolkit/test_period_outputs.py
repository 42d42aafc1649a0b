"""A study with periods, in its files, its DataFrames, the terminal and the report."""

import json
import re
import sys

import pandas as pd
import pytest
from playwright.sync_api import expect

import tieline
from tests.harness.browser import assert_fits_a_phone, figure, press
from tests.harness.cases import AWKWARD_NAMES, example
from tests.harness.half_hours import FORECAST, HOURS, TIMES
from tests.harness.reports import CHEAP_OVERLOADS, report_of, table
from tieline.report.tables import OF_TERMS, TABLE_NAMES
from tieline.terminal import show_summary
from tieline_core.phrases import moment, stretches


def solved(periods=FORECAST, **options):
    return tieline.solve(example(area_names=AWKWARD_NAMES), periods=periods, method="central", **options)


@pytest.fixture(scope="module")
def result():
    return solved(savings=True)


@pytest.fixture(scope="module")
def insecure():
    return solved(contingencies="all", contingency_cost=CHEAP_OVERLOADS)


def summary_of(result, capsys):
    show_summary(result)
    return " ".join(capsys.readouterr().out.split())


def test_the_files_are_in_long_form_and_add_up_to_the_totals(result, tmp_path):
    result.write(tmp_path)
    assert json.loads((tmp_path / "result.json").read_bytes()) == result.model_dump(mode="json")
    outputs = [(row["time"], int(row["row"]), float(row["p_mw"])) for row in table(tmp_path, "generators")]
    assert outputs == [(each.time, g.row, g.p_mw) for each in result.periods for g in each.generators]
    assert [row["time"] for row in table(tmp_path, "storage")] == TIMES
    for name, hours in {"generators": HOURS, "settlement": HOURS, "periods": HOURS, "totals": 1}.items():
        assert hours * sum(float(row["cost"]) for row in table(tmp_path, name)) == pytest.approx(
            result.total_cost
        )


def test_a_result_without_periods_leaves_none_of_an_earlier_one(result, tmp_path):
    result.write(tmp_path)
    tieline.solve("example", method="central").write(tmp_path)
    assert [table(tmp_path, name) for name in ("storage", "periods", "totals", "total_payments")] == [[]] * 4
    assert "time" not in table(tmp_path, "buses")[0]


def test_a_frame_has_times_and_plain_names(result):
    prices = result.frame("buses").pivot(index="time", columns="id", values="price")
    assert list(prices.index) == list(pd.to_datetime(TIMES))
    assert list(prices[103]) == [next(b.price for b in each.buses if b.id == 103) for each in result.periods]
    assert list(result.frame("totals")["name"]) == list(AWKWARD_NAMES.values())
    for name in TABLE_NAMES:
        assert ("time" in result.frame(name)) == (not name.startswith(("total", "alerts", "history")))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([1, 2], [1, 2]),
        (["08:00", "08:30"], ["08:00", "08:30"]),
        (
            ["2030-03-31T01:00+01:00", "2030-03-31T03:00+02:00"],
            [pd.Timestamp("2030-03-31T00:00Z"), pd.Timestamp("2030-03-31T01:00Z")],
        ),
    ],
)
def test_a_frame_invents_no_date_and_survives_a_clock_change(times, expected):
    assert list(solved({"time": times, "max:3": [100, 110]}).frame("periods")["time"]) == expected


def test_a_frame_without_periods_a_table_or_pandas(monkeypatch):
    plain = tieline.solve("example", method="central")
    assert plain.frame("generators").equals(pd.DataFrame(plain.model_dump()["generators"]))
    with pytest.raises(tieline.InputError, match="choose from generators, "):
        plain.frame("units")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(tieline.TielineError, match="pip install pandas"):
        plain.frame("generators")


def test_the_summary_tells_totals_from_rates(result, capsys):
    text = summary_of(result, capsys)
    assert f"{result.total_cost:,.2f} $ over 4 periods of 30 min from 2030-04-08 16:00" in text
    assert f"2030-04-08 17:30 {result.periods[3].objective:,.2f}" in text
    second = result.totals.areas[1]
    figures = (second.cost, second.net_export_mwh, second.settlement, second.saving)
    assert " ".join([second.name, *(f"{each:,.2f}" for each in figures)]) in text
    assert f"{HOURS * sum(each.storage[0].charge_mw for each in result.periods):,.2f}" in text


def test_the_summary_keeps_the_penalty_apart_and_names_insecure_periods(insecure, capsys):
    penalty = HOURS * sum(each.security.penalty for each in insecure.periods)
    text = summary_of(insecure, capsys)
    assert f"{insecure.total_cost - penalty:,.2f} $ plus a penalty of {penalty:,.2f} $ over" in text
    assert "NOT SECURE in 4 of 4 periods: 2030-04-08 16:00 to 2030-04-08 17:30." in text


def test_a_long_summary_is_abridged(capsys):
    assert "(14 more)" in summary_of(solved({"time": list(range(1, 31)), "max:3": [100] * 30}), capsys)


def test_periods_are_named_as_the_forecast_has_them():
    times = ["2030-04-08T16:00:00+02:00", "2030-04-08T16:00+05:00", "16:00:30", 7]
    assert list(map(moment, times)) == [
        "2030-04-08 16:00+02:00",
        "2030-04-08 16:00+05:00",
        "16:00:30",
        "period 7",
    ]
    assert stretches([1, 2, 3, 5], range(1, 7)) == ["period 1 to period 3", "period 5"]


@pytest.mark.browser
def test_the_report_plots_the_periods_and_shows_any_of_them(tabs, result, tmp_path):
    page = report_of(tabs, result, tmp_path)
    assert figure(page, "#total-cost") == pytest.approx(result.total_cost, abs=0.01)
    assert figure(page, "#period-cost") == pytest.approx(result.periods[0].objective, abs=0.01)

    last, plot = result.periods[3], page.get_by_role("figure", name="Cost")
    canvas = plot.locator(".time-canvas")
    canvas.click(position={"x": canvas.bounding_box()["width"] - 20, "y": 50})
    expect(page.get_by_role("group", name="Period on display")).to_contain_text("4 of 4")
    expect(plot.get_by_role("listitem")).to_have_text([f"{a.name}{a.cost:,.2f}" for a in last.areas])
    assert figure(page, "#period-cost") == pytest.approx(last.objective, abs=0.01)
    outputs = page.get_by_role("table", name="Generators").locator("tbody td:nth-child(4)")
    shown = [float(text.replace(",", "")) for text in outputs.all_inner_texts()]
    assert shown == pytest.approx([unit.p_mw for unit in last.generators[: len(shown)]], abs=0.051)
    assert page.evaluate("window.ran") is None
    assert_fits_a_phone(page)


@pytest.mark.browser
def test_an_infeasible_result_names_its_period_and_has_no_figures(tabs, tmp_path, capsys):
    short = solved(FORECAST | {"load:area:2": [600, 660, 5000, 880]})
    assert "Over all periods" not in summary_of(short, capsys)
    page = report_of(tabs, short, tmp_path)
    expect(page.locator("#notices")).to_contain_text(re.compile("2030-04-08.17:00"))
    expect(page.get_by_role("group", name=AWKWARD_NAMES[2])).to_contain_text("Lacks")
    expect(page.get_by_role("region", name="Over time")).to_be_hidden()
    assert not any(table(tmp_path, name) for name in TABLE_NAMES if name not in OF_TERMS)


@pytest.mark.browser
def test_a_report_that_is_too_large_says_what_it_leaves_out(tabs, insecure, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline.report.files.MOST_INNER_ROWS", 1)
    page = report_of(tabs, insecure, tmp_path)
    expect(page.locator("#notices")).to_contain_text("Not secure in 2030-04-08 16:00 to 2030-04-08 17:30.")
    expect(page.get_by_role("table", name="Generators")).to_be_visible()
    press(page, "Later period")
    expect(page.get_by_role("table", name="Generators")).to_be_hidden()
    expect(page.get_by_text("too large to hold this period's tables")).to_be_visible()
    assert figure(page, "#penalty") == pytest.approx(insecure.periods[1].security.penalty, abs=0.01)
