"""Dispatching on the clock, which these tests move by hand."""

import csv
import io

import pytest

from tests.harness.cases import example, near
from tests.harness.driven_clock import EXAMPLE_DAY
from tests.harness.group import running_group
from tests.harness.listeners import running_coordinator, set_area_settings
from tests.harness.schedules import (
    DAY,
    HOUR,
    assert_statements_agree,
    central_from,
    schedule,
    start_of,
    state,
)
from tests.harness.waiting import wait_for
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_grid import columns as c


def test_each_interval_ramps_and_charges_from_the_last(clock, group):
    clock.advance(15 * HOUR)
    status = schedule(group.hub, HOUR, periods=4)
    assert (status["next_interval"], status["options"]["hold_absent"]) == ("2030-04-08T15:00:00Z", True)
    assert status["options"]["safeguards"]
    present, runs = None, []
    for hour in range(15, 23):
        run = group.tick(clock, HOUR if runs else 1)
        assert (run["kind"], start_of(run)) == ("dispatch", EXAMPLE_DAY + hour * HOUR)
        assert run["objective"] == near(central_from(present, hour, min(4, 24 - hour)).objective)
        before, present = present, state(group)
        limited = example().ramps > 0
        assert not before or all((abs(present[0] - before[0]) <= 60 * example().ramps + 0.01)[limited])
        runs.append(run)
    assert "It looks ahead only 2 periods" in runs[-1]["outcome"]["notices"][0]
    assert "reads them as UTC" in " ".join(group[1].read("/v1/area")["notices"])
    whole = assert_statements_agree(group)
    for place, area in enumerate(whole["areas"]):
        for field, rate in (("settlement",) * 2, ("saving",) * 2, ("net_export_mwh", "net_export_mw")):
            expected = sum(run["outcome"]["areas"][place][rate] or 0 for run in runs)
            assert (area[field] or 0) == pytest.approx(expected, abs=0.005 * 2 * len(runs))
    assert [line["run_id"] for line in whole["intervals"]] == [run["id"] for run in runs]
    for by, start in (("day", "2030-04-08T00:00:00Z"), ("month", "2030-04-01T00:00:00Z")):
        (line,) = assert_statements_agree(group, by=by)["intervals"]
        assert (line["interval_start"], line["payments"]) == (start, whole["payments"])
    rows = list(csv.DictReader(io.StringIO(group[2].get("/v1/statement.csv", params=DAY).text)))
    assert sum(float(row["settlement"]) for row in rows) == pytest.approx(whole["areas"][1]["settlement"])
    assert {row["area"] for row in rows} == {"2"}


def test_what_an_area_sets_goes_before_the_last_dispatch_once(clock, group):
    clock.advance(12 * HOUR)
    schedule(group.hub, 300, periods=3, period_minutes=60)
    group.tick(clock, 1)
    (outputs, _), ramps = state(group), example().ramps
    unit = next(
        each for each in group[2].read("/v1/dispatch")["generators"]
        if 0 < 20 * ramps[each["row"] - 1] < each["p_mw"] - each["min_mw"]
    )  # fmt: skip
    at, step = unit["row"] - 1, 5 * ramps[unit["row"] - 1]
    owner = next(area for area in group.areas if group[area].read("/v1/data")["storage"])
    group[2].call(
        "PATCH", "/v1/data", {"generators": [{"row": unit["row"], "current_mw": outputs[at] - 3 * step}]}
    )
    group[owner].call("PATCH", "/v1/data", {"storage": [{"row": 1, "energy_mwh": 7}]})
    for steps_short in (2, 1):
        assert group.tick(clock, 300)["status"] == "optimal"
        assert state(group)[0][at] == pytest.approx(outputs[at] - steps_short * step, abs=0.02)
    battery = group[owner].read("/v1/dispatch")["storage"][0]
    most = example().storage[0, c.CHARGE_RATING]
    assert abs(battery["energy_mwh"] + battery["p_mw"] - 7) < most / 12 + 0.2 * abs(battery["p_mw"])


def test_a_derate_beyond_a_units_ramp_stops_nobody(clock, group):
    clock.advance(3 * HOUR)
    schedule(group.hub, 300, periods=2, shed_cost=900)
    group.tick(clock, 1)
    ramps, units = (
        example().ramps,
        [(a, u) for a in group.areas for u in group[a].read("/v1/dispatch")["generators"]],
    )
    area, unit = next(
        (area, unit)
        for area, unit in units
        if 0 < 10 * ramps[unit["row"] - 1] < unit["p_mw"] - unit["min_mw"]
    )
    group[area].call(
        "PATCH", "/v1/data", {"generators": [{"row": unit["row"], "max_mw": unit["min_mw"] + 1}]}
    )
    assert group.tick(clock, 300)["status"] == "optimal"


def test_absences_are_held_or_missed_and_the_books_still_agree(clock, group):
    schedule(group.hub, 300)
    first = group.tick(clock, 1)
    group.stop(3)
    held = group.tick(clock, 300)
    assert (held["status"], len(held["held"])) == ("optimal", 1)
    group.stop("coordinator")
    clock.advance(3 * 300 + 10)
    group.start("coordinator")
    wait_for(lambda: group.hub.read("/v1/schedule")["dispatched"] == 3, "the present interval's run")
    runs = group.hub.read("/v1/runs")["runs"][::-1]
    assert [run["status"] for run in runs] == ["optimal", "optimal", "missed", "missed", "optimal"]
    assert [start_of(run) - EXAMPLE_DAY for run in runs] == [0, 300, 600, 900, 1200]
    assert (runs[2]["rounds"], runs[2]["started_at"], runs[4]["held"]) == (0, None, held["held"])
    group.start(3)
    wait_for(lambda: group[3].read("/v1/statement", **DAY)["dispatched"] == 3, "it to catch up")
    whole = assert_statements_agree(group)
    assert (whole["dispatched"], whole["missed"], whole["areas"][2]["held_intervals"]) == (3, 2, 4)
    assert [line["run_id"] for line in whole["intervals"][1:4]] == [held["id"]] * 3
    returned = group[3].read("/v1/dispatch")
    assert (returned["run_id"], returned["stale"]) == (first["id"], True)
    assert "tieline_intervals_missed_total 2.0" in group[3].get("/metrics").text


def test_pruning_and_a_lost_area_store_change_no_statement(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline_coordinator.scheduling.runner.PRUNE_EVERY_S", 0.05)
    monkeypatch.setattr("tieline_service.store.database.CATCH_UP_RATE", 1e9)
    write_kits(split_case(example()), tmp_path)
    set_area_settings(tmp_path / "area-2", share_cost=False)
    with running_group(tmp_path) as group:
        group.hub.call("PUT", "/v1/schedule", {"every_seconds": 300, "intervals": 2})
        group.tick(clock, 1)
        saving = 2 * (group.tick(clock, 300) and group[2].read("/v1/dispatch")["saving"]) / 12
        before = [site.read("/v1/statement", **DAY) for site in (group.hub, group[1], group[2])]
        assert (before[0]["areas"][1]["saving"], before[2]["areas"][0]["saving"]) == (
            None,
            pytest.approx(saving, abs=0.1),
        )
        clock.advance(40 * 24 * HOUR)
        group.hub.solve()
        wait_for(lambda: len(group.hub.read("/v1/runs")["runs"]) == 1, "pruning")
        group.stop(1)
        for path in (tmp_path / "area-1" / "state").glob("results.sqlite*"):
            path.unlink()
        group.start(1)
        group.hub.read("/v1/ties")
        assert [site.read("/v1/statement", **DAY) for site in (group.hub, group[1], group[2])] == before
        assert "this area has no result of it" in group[1].get("/v1/dispatch").text


def test_a_replay_moves_on_by_a_period_in_each_interval(clock, group):
    schedule(group.hub, 4, periods=3, start="2030-04-08T06:00")
    first = group.tick(clock, 1)
    present = state(group)
    second = group.tick(clock, 4)
    assert [run["first_period"] for run in (first, second)] == ["2030-04-08T06:00", "2030-04-08T07:00"]
    assert second["objective"] == near(central_from(present, 7, 3).objective)
    assert group.tick(clock, 8)["first_period"] == "2030-04-08T09:00"
    assert assert_statements_agree(group)["areas"] == []
    whole = assert_statements_agree(group, replay=True)
    assert (whole["hours"], whole["replayed"], whole["missed"]) == (4, 4, 1)
    assert [line["period"][-5:] for line in whole["intervals"]] == ["06:00", "07:00", "08:00", "09:00"]


def test_a_run_is_stopped_when_its_interval_ends(clock, links, tmp_path):
    with running_coordinator(links, tmp_path) as hub:
        before = hub.solve()
        links[0].hold(3)
        schedule(hub, 300)
        clock.advance(1)
        assert links[0].holding.wait(20)
        hub.delete("/v1/schedule")
        clock.advance(300)
        late = hub.finish("2")
        assert (late["status"], late["outcome"]) == ("missed", None)
        dispatch = hub.read("/v1/dispatch")
        assert dispatch["id"] == before["id"]
        assert "did not finish within its interval" in dispatch["stale_reasons"][0]
        assert hub.get("/v1/schedule").status_code == 404


def test_the_schedule_goes_before_studies_both_queued_and_running(clock, links, tmp_path):
    with running_coordinator(links, tmp_path) as hub:
        links[0].hold(3)
        running, queued = hub.submit(kind="study"), hub.submit(kind="study")
        assert links[0].holding.wait(20)
        schedule(hub, 300)
        clock.advance(1)
        wait_for(lambda: hub.get("/v1/runs/3").is_success and hub.run("3")["rounds"], "the scheduled run")
        links[0].release()
        assert [hub.finish(run)["status"] for run in ("3", running, queued)] == ["optimal"] * 3
        order = [request.run_id for request in links[1].requests]
        scheduled = [place for place, run_id in enumerate(order) if run_id == hub.run("3")["id"]]
        assert scheduled == list(range(scheduled[0], scheduled[-1] + 1))
        assert order.index(queued) > scheduled[-1]


def test_the_environment_sets_it_but_does_not_undo_the_operator(clock, links, tmp_path):
    def after_restart(every_seconds):
        return running_coordinator(links, tmp_path, schedule=f'{{"every_seconds": {every_seconds}}}')

    clock.advance(-50)
    with after_restart(300) as hub:
        assert hub.read("/v1/schedule")["every_seconds"] == 300
        schedule(hub, 900)
    with after_restart(300) as hub:
        assert hub.read("/v1/schedule")["every_seconds"] == 900
    with after_restart(60) as hub:
        assert hub.read("/v1/schedule")["every_seconds"] == 60


def test_no_time_is_billed_twice_when_the_schedule_changes(clock, api):
    schedule(api, 300)
    clock.advance(2)
    wait_for(lambda: api.read("/v1/schedule")["dispatched"], "the first run")
    assert api.call("PUT", "/v1/schedule", api.read("/v1/schedule"))["dispatched"] == 1
    assert schedule(api, 60)["next_interval"] == "2030-04-08T00:05:00Z"


def test_a_bad_schedule_is_refused_by_its_field(api):
    for body, field in (
        ({"every_seconds": 0}, "every_seconds"),
        ({"every_seconds": 1.5}, "every_seconds"),
        ({"every_seconds": 60, "options": {"kind": "study"}}, "options"),
        ({"every_seconds": 60, "options": {"methd": "admm"}}, "options.methd"),
        ({"every_seconds": 60, "options": {"open_ties": ["1-2"]}}, "open_ties"),
    ):
        answer = api.put("/v1/schedule", json=body)
        assert (answer.status_code, answer.json()["error"]["problems"][0]["field"]) == (422, field)
    assert (
        api.get("/v1/statement?from=2030-02&to=2030-01").json()["error"]["message"] == "to: is before `from`"
    )


def test_a_dispatch_is_judged_by_its_own_interval(clock, group):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    schedule(group.hub, 24 * HOUR)
    for seconds, is_stale in ((599, False), (2, True)):
        clock.advance(seconds)
        group.hub.read("/v1/ties")
        assert [site.read("/v1/dispatch")["stale"] for site in (group.hub, group[1])] == [is_stale] * 2


def test_under_a_schedule_a_run_for_another_time_is_a_study(clock, group):
    clock.advance(18 * HOUR)
    schedule(group.hub, HOUR, periods=3)
    in_force, present = group.tick(clock, 1), state(group)
    for options in ({"start": "2030-04-08T03:00"}, {"start": "2030-04-08T19:00", "kind": "dispatch"}, {}):
        run = group.hub.solve(periods=3, **options)
        assert (run["status"], run["kind"]) == ("optimal", "study")
        assert "It is a study, since a schedule is running" in run["outcome"]["notices"][-1]
        assert group[1].read("/v1/results/latest")["kind"] == "study"
        assert (
            group[1].read("/v1/dispatch")["run_id"] == group.hub.read("/v1/dispatch")["id"] == in_force["id"]
        )
    assert group.tick(clock, HOUR)["objective"] == near(central_from(present, 19, 3).objective)
    run = group.hub.solve(periods=3, start="2030-04-08T19:00")
    assert group.hub.read("/v1/dispatch")["id"] == run["id"]


@pytest.mark.parametrize("before", ["a run by hand", "a replay"])
def test_a_schedule_neither_ramps_from_another_time_nor_bills_at_its_rates(clock, group, before):
    clock.advance(17 * HOUR)
    if before == "a replay":
        schedule(group.hub, 4, periods=3, start="2030-04-08T03:00")
        group.tick(clock, 1)
        group.hub.delete("/v1/schedule")
    else:
        clock.advance(1)
        group.hub.solve(periods=3, start="2030-04-08T03:00")
    clock.advance(HOUR - 301)
    schedule(group.hub, 300, periods=3, period_minutes=60)
    assert group.tick(clock, 301)["objective"] == near(central_from(None, 18, 3).objective)
    missed, _ = assert_statements_agree(group)["intervals"]
    assert (missed["status"], missed["payments"]) == ("missed", [])


def test_runs_that_ended_unannounced_hold_no_slot(group, monkeypatch):
    async def say_nothing(_table):
        pass

    monkeypatch.setattr("tieline_coordinator.client.area_clients.AreaClients.abandon", say_nothing)
    set_area_settings(group.directory / "area-3", allow_newton=False)
    group.stop(3)
    group.start(3)
    for _ in range(5):
        assert "refuse the method newton" in group.hub.solve(method="newton")["error"]
        wait_for(lambda: group[1].read("/v1/area")["open_runs"] == 0, "the slot", seconds=10)
    assert group.hub.solve()["status"] == "optimal"


@pytest.mark.usefixtures("quick_heartbeats")
def test_the_schedule_comes_back_with_clocks_that_were_all_ahead(clock, group):
    schedule(group.hub, HOUR)
    group.tick(clock, 1)
    clock.advance(20 * HOUR)
    wait_for(lambda: group.hub.read("/v1/schedule")["dispatched"] == 2, "the jump to be believed")
    clock.advance(-20 * HOUR + 60)
    assert all(site.read("/v1/dispatch")["stale"] for site in (group.hub, group[1]))
    wait_for(
        lambda: group.hub.read("/v1/schedule")["next_interval"] == "2030-04-08T01:00:00Z", "the schedule"
    )
    clock.advance(HOUR - 60)
    wait_for(lambda: group[1].read("/v1/dispatch")["stale"] is False, "a fresh dispatch")
    group.hub.read("/v1/ties")
    lines = [
        (line["interval_start"][11:13], line["status"])
        for line in assert_statements_agree(group)["intervals"]
    ]
    assert lines == [(hour, "dispatched") for hour in ("00", "01", "20")]
    schedule(group.hub, 1400)
    clock.advance(HOUR + 1200)
    wait_for(
        lambda: group[1].read("/v1/statement", **DAY)["dispatched"] == 4, "an interval of another length"
    )


@pytest.mark.usefixtures("quick_heartbeats")
def test_no_time_is_billed_twice_or_as_missed_for_clocks_that_were_all_behind(clock, group):
    schedule(group.hub, HOUR)
    for seconds in (1, HOUR, HOUR, HOUR):
        group.tick(clock, seconds)
    before = assert_statements_agree(group)
    clock.advance(-3 * HOUR + 60)
    wait_for(
        lambda: group.hub.read("/v1/schedule")["next_interval"] == "2030-04-08T01:00:00Z", "the schedule"
    )
    clock.advance(HOUR - 60)
    wait_for(lambda: group[1].read("/v1/dispatch")["stale"] is False, "a fresh dispatch")
    assert assert_statements_agree(group) == before
    clock.advance(3 * HOUR)
    wait_for(lambda: group[1].read("/v1/statement", **DAY)["dispatched"] == 5, "the next interval")
    assert assert_statements_agree(group)["intervals"][:-1] == before["intervals"]


def test_silence_is_measured_whatever_the_wall_clock_says(clock, group, monkeypatch):
    monkeypatch.setattr("tieline_area.api.in_force.OUT_OF_TOUCH_S", 0.2)
    group.hub.solve()
    group.stop("coordinator")
    clock.advance(-10)
    reasons = wait_for(lambda: group[1].read("/v1/dispatch")["stale_reasons"], "the silence", seconds=10)
    assert "has not been heard from" in reasons[0]


def test_a_start_without_an_offset_is_on_the_clock_of_the_areas_tables(group):
    for area in group.areas:
        bus = group[area].read("/v1/data")["buses"][0]["id"]
        table = f"time (CET),load:{bus}\n2031-01-31 00:00,10\n2031-01-31 01:00,20\n"
        group[area].put("/v1/data/periods", content=table).raise_for_status()
    assert group.hub.solve(periods=1, start="2031-01-31T01:00")["first_period"] == "2031-01-31T01:00+01:00"
