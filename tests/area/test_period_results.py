"""A run with periods, in an area's result routes and its store."""

import sqlite3
from contextlib import closing

import pytest

from tests.harness.half_hours import HOURS, TIMES, example_ahead
from tests.harness.listeners import running_areas
from tests.harness.paths import DATA
from tests.harness.refusals import error_of
from tests.harness.reports import rows_of
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_area.store.result_store import ResultStore, Retention
from tieline_area.store.schema import MIGRATIONS


@pytest.fixture(scope="module")
def area(tmp_path_factory):
    """The one with the battery."""
    write_kits(split_case(example_ahead()), directory := tmp_path_factory.mktemp("kits"))
    with running_areas(directory) as areas:
        areas.run("plain")
        areas.run("ahead", periods=4, method="newton")
        yield next(each for each in areas.areas.values() if each.service.results.get("ahead").storage)


@pytest.fixture
def result(area):
    return area.service.results.get("ahead")


def test_a_table_is_the_first_period_unless_all_are_asked_for(area, result):
    plain, first = (rows_of(area.operator.get(f"/v1/results/{run}/buses.csv")) for run in ("plain", "latest"))
    assert list(first[0]) == [*plain[0], "time"]
    every = rows_of(area.operator.get("/v1/results/latest/buses.csv?periods=all"))
    prices = [(each.time, bus.price) for each in result.periods for bus in each.buses]
    assert [(row["time"], float(row["price"])) for row in every] == prices
    assert first == [row for row in every if row["time"] == TIMES[0]]


def test_the_timeline_balances_and_adds_up(area, result):
    timeline = area.operator.read("/v1/results/latest/timeline")
    for each in timeline["periods"]:
        supplied = each["generation_mw"] + each["storage_mw"] - each["net_export_mw"]
        assert supplied == pytest.approx(each["load_mw"], abs=0.05)
        assert each["lowest_price"] - 1e-9 <= each["mean_price"] <= each["highest_price"] + 1e-9
    totals = timeline["totals"]
    assert totals["cost"] == pytest.approx(result.total_cost)
    assert totals["load_mwh"] == pytest.approx(
        HOURS * sum(b.load_mw for p in result.periods for b in p.buses)
    )
    assert [row["time"] for row in rows_of(area.operator.get("/v1/results/ahead/periods.csv"))] == TIMES


def test_a_result_can_be_read_a_period_at_a_time(area):
    whole = area.operator.read("/v1/results/ahead")
    assert area.operator.read("/v1/results/ahead", periods="none") == whole | {"periods": []}
    assert area.operator.read("/v1/results/ahead/periods/4") == whole["periods"][3]
    assert error_of(area.operator.get("/v1/results/ahead/periods/5")) == (404, "not_found")
    assert error_of(area.operator.get("/v1/results/plain/timeline")) == (409, "no_periods")
    listed = [(each["period_count"], each["total_cost"]) for each in area.operator.read("/v1/results")]
    assert listed == [(4, whole["total_cost"]), (None, None)]


def add_copies(store, result, names):
    for name in names:
        store.add(result.model_copy(update={"run_id": name}))
    return [each.run_id for each in store.summaries()]


def test_the_oldest_results_make_room_but_never_the_newest(result, tmp_path):
    def store(megabytes):
        return closing(ResultStore(tmp_path / "results.sqlite", 9, Retention(study_megabytes=megabytes)))

    with store(1e-6) as tiny:
        assert add_copies(tiny, result, "ab") == ["b"]
        with tiny.database.transaction() as database:
            (size,) = database.execute("SELECT bytes FROM facts").fetchone()
    with store(2.5 * size / 2**20) as larger:
        assert add_copies(larger, result, "cdee") == ["e", "d"]
        with larger.database.transaction() as database:
            assert database.execute("SELECT count(*) FROM periods").fetchone()[0] == 8
        assert larger.get("d").periods == result.periods


@pytest.mark.parametrize("version", [2, 3])
def test_an_earlier_store_keeps_its_results_and_takes_periods(result, tmp_path, version):
    with closing(sqlite3.connect(path := tmp_path / "results.sqlite")) as database:
        database.executescript((DATA / "version1" / "results.sql").read_text())
        database.executescript(f"{';'.join(MIGRATIONS[1:version])}; PRAGMA user_version = {version}")
    with closing(ResultStore(path, kept=2)) as store:
        assert add_copies(store, result, "a") == ["a", "sample"]
        assert (store.get("sample").periods, store.timeline("sample")) == ([], None)
