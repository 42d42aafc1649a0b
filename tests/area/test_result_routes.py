"""What an area's results say of security, and its store of them."""

import sqlite3
from contextlib import closing

from tests.harness.cases import AWKWARD_NAMES
from tests.harness.paths import DATA
from tests.harness.refusals import error_of
from tests.harness.reports import ONE_OVERLOAD, rows_of
from tieline_area.store.result_store import ResultStore
from tieline_protocol.constraint_report import SPLITS


def test_the_list_tells_the_three_states_apart(areas):
    areas.run("plain")
    areas.run("secure", contingencies=True)
    areas.run("insecure", contingencies=True, contingency_cost=ONE_OVERLOAD)
    for area in areas.areas.values():
        assert [each["secure"] for each in area.operator.read("/v1/results")] == [False, True, None]


def test_the_tables_keep_names_as_text(areas):
    operator = areas[1].operator
    entries = [{"name": AWKWARD_NAMES[2], "branches": [10]}, {"name": "@both", "branches": [4, 5]}]
    operator.call("PUT", "/v1/data/contingencies", entries)
    areas.run(contingencies=True, contingency_cost=ONE_OVERLOAD)
    constraints = operator.read("/v1/results/run")["security"]["constraints"]
    rows = rows_of(operator.get("/v1/results/run/constraints.csv"))
    assert [float(row["overload_mw"]) for row in rows] == [each["overload_mw"] for each in constraints]
    assert "'=1+1" in {row["contingency"] for row in rows}
    assert rows_of(operator.get("/v1/results/run/skipped.csv")) == [
        {"contingency": "'@both", "reason": SPLITS}
    ]


def test_there_is_no_table_where_nothing_was_checked(areas):
    operator = areas[1].operator
    areas.run("plain")
    operator.call("PATCH", "/v1/data", {"loads": [{"bus": 103, "load_mw": 5000}]})
    areas.run("short", contingencies=True)
    for table in ("constraints", "skipped"):
        assert error_of(operator.get(f"/v1/results/plain/{table}.csv")) == (409, "not_checked")
        assert error_of(operator.get(f"/v1/results/short/{table}.csv")) == (409, "no_result")
    assert rows_of(operator.get("/v1/results/plain/interfaces.csv")) == []


def test_a_version_1_store_opens_with_its_rows_unchanged(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "results.sqlite")) as database:
        database.executescript((DATA / "version1" / "results.sql").read_text())
        before = database.execute("SELECT * FROM results").fetchall()
        store = ResultStore(path, kept=5)
        assert database.execute("PRAGMA user_version").fetchone() == (8,)
        assert database.execute("SELECT * FROM results").fetchall() == before
    assert [(each.run_id, each.secure) for each in store.summaries()] == [("sample", None)]
    assert (store.get("sample").security, store.get("sample").interfaces) == (None, [])
    store.close()
