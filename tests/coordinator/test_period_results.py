"""A run with periods, in the coordinator's routes and its store."""

import pytest

from tests.harness.half_hours import HOURS, TIMES, example_ahead
from tests.harness.links import links_for
from tests.harness.listeners import running_coordinator
from tests.harness.refusals import error_of
from tests.harness.reports import CHEAP_OVERLOADS, rows_of


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with running_coordinator(links_for(example_ahead()), tmp_path_factory.mktemp("state")) as client:
        yield client


@pytest.fixture(scope="module")
def run(api):
    return api.solve(periods=4, method="newton", contingencies=True, contingency_cost=CHEAP_OVERLOADS)


@pytest.fixture(scope="module")
def plain(api):
    return api.solve()


def rows(api, run, name, **query):
    return rows_of(api.get(f"/v1/runs/{run['id']}/{name}.csv", params=query))


def test_a_table_is_the_first_period_unless_all_are_asked_for(api, run, plain):
    periods, first = run["outcome"]["periods"], rows(api, run, "ties")
    assert list(first[0]) == [*rows(api, plain, "ties")[0], "time"]
    every = rows(api, run, "ties", periods="all")
    flows = [(each["time"], tie["id"], tie["flow_mw"]) for each in periods for tie in each["ties"]]
    assert [(row["time"], row["id"], float(row["flow_mw"])) for row in every] == flows
    assert first == [row for row in every if row["time"] == TIMES[0]]
    assert {row["time"] for row in rows(api, run, "constraints", periods="all")} == set(TIMES)


def test_totals_are_the_periods_times_their_length(api, run):
    settlement = rows(api, run, "settlement", periods="all")
    for total in rows(api, run, "totals"):
        own = [row for row in settlement if row["area"] == total["area"]]
        assert float(total["settlement"]) == pytest.approx(HOURS * sum(float(r["settlement"]) for r in own))
    by_period = rows(api, run, "periods")
    paid = HOURS * sum(float(row["cost"]) + float(row["penalty"]) for row in by_period)
    assert paid == pytest.approx(run["total_cost"])
    amounts = [each["amount"] for each in run["outcome"]["totals"]["payments"]]
    assert [float(row["amount"]) for row in rows(api, run, "total_payments")] == amounts


def test_a_run_without_periods_has_no_totals(api, plain):
    assert error_of(api.get(f"/v1/runs/{plain['id']}/totals.csv")) == (409, "no_periods")
    assert rows(api, plain, "ties", periods="all") == rows(api, plain, "ties")
    assert (plain["total_cost"], plain["period_minutes"], plain["first_period"]) == (None, None, None)


def test_lists_and_streams_leave_the_periods_out(api, run):
    listed = next(each for each in api.read("/v1/runs")["runs"] if each["id"] == run["id"])
    assert (listed["period_minutes"], listed["first_period"]) == (30, TIMES[0])
    costs = sum(area["cost"] for area in run["outcome"]["totals"]["areas"])
    assert (listed["objective"] - listed["penalty"]) * 4 * HOURS == pytest.approx(costs)
    *_, (_, _, ended) = api.events(run["id"])
    assert ended == run | {"outcome": run["outcome"] | {"periods": []}}
    assert ended == api.read(f"/v1/runs/{run['id']}", periods="none")
