"""A forecast's columns for terms and reserve zones."""

from math import inf

import pytest

from tests.harness.case_files import read
from tests.harness.forecasts import EQUIPPED, all_periods, with_table
from tests.harness.refusals import refusal
from tieline import solve
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline_grid.carrying import forecast_carried_over
from tieline_grid.case import Contract, Terms
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.io.forecasts.table import json_columns, kit_table
from tieline_grid.io.writing import case_text

ZONES = """
mpc.area_names = {1, 'North: hills'; 2, 'South'};
mpc.reserves.names = {'Pool W'; 'Dam only'};
mpc.reserves.zones = [1 1 1 1 1; 1 0 0 0 0];
mpc.reserves.req = [30; 5];
mpc.reserves.cost = [1 2 3 4 5];
"""
WHOLE = read(f"{EQUIPPED}{ZONES}mpc.terms.members = [1 70 60 0 1]; mpc.terms.contracts = [1 3 9];")
NORTH = split_case(WHOLE)[0]
TABLE = (
    "time,max_export_mw:1,reserve_mw:2,contract:2:1,reserve:1,reserve:2\n1,50,4,10,40,0\n2,Inf,0,-20,80,7\n"
)


def stated(case):
    return [(each.terms, each.reserve_zones) for each in all_periods(case).cases]


def test_each_period_has_its_own_terms_and_needs():
    first, second = all_periods(with_table(TABLE, WHOLE)).cases
    assert first.terms == (
        Terms(1, 50, 60, 0, True, (Contract(3, 9), Contract(2, -10))),
        Terms(2, reserve_mw=4, contracts=(Contract(1, 10),)),
        Terms(3, contracts=(Contract(1, -9),)),
    )
    assert second.terms_of(1) == Terms(1, inf, 60, 0, True, (Contract(3, 9), Contract(2, 20)))
    assert [zone.need_mw for each in (first, second) for zone in each.reserve_zones] == [40, 0, 80, 7]
    assert second.reserve_zones[0]._replace(need_mw=30) == WHOLE.reserve_zones[0]


def test_splitting_a_forecast_gives_what_splitting_each_period_does():
    case = with_table(TABLE, WHOLE)
    by_period = [split_case(each) for each in all_periods(case).cases]
    for at, part in enumerate(split_case(case)):
        expected = [(parts[at].terms, parts[at].reserve_zones) for parts in by_period]
        from_kit = with_table(kit_table(part.forecast), read(case_text(part)))
        from_api = with_forecast(part, json_columns(part.forecast))
        assert stated(part) == stated(from_kit) == stated(from_api) == expected
    assert [each.heading for each in part.forecast.series] == ["reserve:1"]


def test_a_kit_has_the_new_format_only_if_it_needs_it():
    tables = (kit_table(with_table(table, WHOLE).forecast) for table in (TABLE, "time,max:1\n1,90"))
    assert [table.split()[4] for table in tables] == [b"2", b"1"]


@pytest.mark.parametrize(
    ("case", "heading", "meant", "value"),
    [
        (NORTH, "max_export_mw", "max_export_mw:1", 2000),
        (NORTH, "Max Export", "max_export_mw:1", 2000),
        (NORTH, "max_import (kW)", "max_import_mw:1", 2),
        (NORTH, "max_import_kw", "max_import_mw:1", 2),
        (NORTH, "Reserve [MW]", "reserve_mw:1", 2000),
        (NORTH, "contract:South", "contract:1:2", 2000),
        (NORTH, "contract_mw: 77", "contract:1:77", 2000),
        (NORTH, "reserve:pool w", "reserve:1", 2000),
        (WHOLE, "reserve:2 (kW)", "reserve:2", 2),
        (WHOLE, "reserve_mw:2", "reserve_mw:2", 2000),
        (WHOLE, "reserve:area:2", "reserve_mw:2", 2000),
        (WHOLE, "max_export:North: hills", "max_export_mw:1", 2000),
        (WHOLE, "contract:South:North: hills (MW)", "contract:2:1", 2000),
    ],
)
def test_headings_as_people_write_them(case, heading, meant, value):
    forecast = with_table(f"Our plan\n{heading},time\n2000,08:00\n", case).forecast
    assert json_columns(forecast) == {"time": ["08:00"], meant: [value]}


@pytest.mark.parametrize(
    ("case", "headings", "cells", "message"),
    [
        (WHOLE, "max_export_mw", "1", "write this heading as max_export_mw:AREA"),
        (WHOLE, "contract:2", "1", "as contract:SELLER:BUYER"),
        (NORTH, "contract", "1", "as contract:BUYER"),
        (WHOLE, "contract:1:9", "1", "unknown area 9: it is not in the case"),
        (NORTH, "contract:2:3", "1", "unknown area 2: this is area 1"),
        (NORTH, "max_import_mw:2", "1", "unknown area 2: this is area 1"),
        (NORTH, "contract:1", "1", "a contract with itself"),
        (
            WHOLE,
            "contract:1:2,contract:2:1",
            "5,5",
            "line 2, column 'contract:2:1': 'contract:1:2' is the other",
        ),
        (NORTH, "max_export,max_export_mw:1", "1,1", "duplicate column"),
        (NORTH, "reserve:3", "1", "unknown reserve zone '3'"),
        (NORTH, "reserve_mw (kW)", "1", "two units"),
        (NORTH, "reserve (%)", "1", "does not tell how many MW"),
        (
            NORTH,
            "max_import_mw",
            "-80",
            "line 2, column 'max_import_mw': must be from 0 to 10,000,000 MW, or Inf",
        ),
        (NORTH, "reserve_mw", "Inf", "MW, not Inf"),
        (NORTH, "reserve:1", "-1", "must be from 0"),
        (NORTH, "contract:2", "1e9", "must be from -10,000,000"),
        (NORTH, "max_export_mw,max:1", "5,90\n2,,90", "line 3, column 'max_export_mw': the cell is blank"),
    ],
)
def test_a_bad_column_is_refused(case, headings, cells, message):
    assert message in str(refusal(with_table, f"time,{headings}\n1,{cells}\n", case))


def test_a_limit_after_many_blanks_is_not_passed_over():
    rows = "".join(f"{period},{'' if period < 150 else 20},90\n" for period in range(1, 151))
    assert "the cell is blank" in str(refusal(with_table, f"time,max_export_mw,max:1\n{rows}", NORTH))


def test_such_a_column_without_numbers_is_still_passed_over():
    case = with_table("time,max:1,contract,reserve\n1,90,firm,\n", NORTH)
    assert (len(case.forecast.series), sum("passed over" in each for each in case.warnings)) == (1, 2)


def test_both_sides_of_a_contract_may_be_given():
    both, one = "time,contract:1:2,contract:2:1\n1,5,-5", "time,contract:1:2\n1,5"
    for parts in zip(*(split_case(with_table(table, WHOLE)) for table in (both, one)), strict=True):
        assert json_columns(parts[0].forecast) == json_columns(parts[1].forecast)


def test_a_number_that_is_another_area_in_the_file_is_refused():
    halves = assign_areas(read(EQUIPPED), areas=2)
    assert "other buses in this run" in str(refusal(with_table, "time,max_export:1\n1,5", halves))
    assert stated(with_table("time,max_export:Area 1\n1,5", halves)) == [((Terms(1, 5),), ())]
    cut = assign_areas(read(f"{EQUIPPED}mpc.bus(:, 7) = 1;"), areas=2)
    assert stated(with_table("time,max_export:1\n1,5", cut)) == [((Terms(1, 5),), ())]


def test_a_need_follows_its_zone_to_another_file():
    forecast = with_table(TABLE, WHOLE).forecast
    other = read(f"{EQUIPPED}{ZONES}mpc.reserves.names = {{'New'; 'Pool W'}};")
    carried, (notice,) = forecast_carried_over(forecast, WHOLE, other)
    assert list(json_columns(carried).items())[3:] == [("contract:2:1", [10, -20]), ("reserve:2", [40, 80])]
    assert notice.endswith("reserve zones were not found in the file: reserve:2.")


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_study_keeps_each_periods_limit_and_need(method):
    table = {"time": [1, 2], "max_export_mw:1": [12, 5], "contract:1:3": [0, 20], "reserve:Dam only": [3, 8]}
    periods = solve(WHOLE, periods=table, reserves=True, method=method).periods
    assert [each.areas[0].net_export_mw for each in periods] == pytest.approx([12, 25], abs=0.02)
    needs = [zone.need_mw for each in periods for zone in each.reserve_zones if zone.name == "Dam only"]
    assert needs == [3, 8]
