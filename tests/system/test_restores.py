"""Sites that come back with an older state or none, and a second coordinator."""

import asyncio
import shutil

import pytest

from tests.harness.cases import example, near
from tests.harness.group import RunningGroup, running_group
from tests.harness.listeners import set_area_settings
from tests.harness.schedules import DAY, HOUR, assert_statements_agree, central_from, schedule, state
from tests.harness.waiting import wait_for
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case

pytestmark = pytest.mark.usefixtures("clock", "quick_heartbeats")


def statements(group):
    group.hub.read("/v1/ties")
    return [site.read("/v1/statement", **DAY) for site in (group.hub, *(group[area] for area in group.areas))]


def notices(site, path="/v1/area"):
    return " ".join(site.read(path)["notices"])


@pytest.fixture
def going_back(tieline, tmp_path):
    """`going_back(group, site, way)` notes a site's state, and gives what puts it back once stopped."""

    def note(group, site, way):
        kit, kept = (
            group.directory / (site if site == "coordinator" else f"area-{site}"),
            tmp_path / f"{site}.kept",
        )
        if way == "backup":
            tieline("state", "backup", "--kit", kit, kept)
            return lambda: tieline("state", "restore", "--kit", kit, kept)
        if way == "snapshot":
            group.stop(site)
            shutil.copytree(kit / "state", kept)
            group.start(site)

        def put_back():
            shutil.rmtree(kit / "state")
            if way == "snapshot":
                shutil.copytree(kept, kit / "state")

        return put_back

    return note


@pytest.mark.parametrize("way", ["backup", "snapshot", "lost disk"])
def test_a_coordinator_takes_what_it_has_lost_back_from_the_areas(clock, group, going_back, way, monkeypatch):
    monkeypatch.setattr("tieline_coordinator.store.after_restore.MOST_BOOKINGS", 2)
    monkeypatch.setattr("tieline_coordinator.scheduling.heartbeats.MOST_BOOKINGS", 2)
    monkeypatch.setattr("tieline_area.store.standing_store.MOST_BOOKINGS", 2)
    schedule(group.hub, HOUR, periods=2)
    group.tick(clock, 1)
    put_back = going_back(group, "coordinator", way)
    last = [group.tick(clock, hours * HOUR) for hours in (1, 2, 1)][-1]
    before, present = statements(group), state(group)
    assert (before[0]["dispatched"], before[0]["missed"]) == (4, 1)
    group.stop("coordinator")
    put_back()
    group.start("coordinator")
    wait_for(lambda: statements(group) == before, "the bookings to be back")
    clock.advance(1)
    if way == "lost disk":
        schedule(group.hub, HOUR, periods=2)
    wait_for(
        lambda: group.hub.read("/v1/schedule")["next_interval"] == "2030-04-08T05:00:00Z", "the schedule"
    )
    shown = group[1].read("/v1/dispatch")
    assert (shown["run_id"], shown["stale"]) == (last["id"], True)

    clock.advance(HOUR - 1)
    run = wait_for(lambda: (run := group.hub.get("/v1/dispatch").json()).get("stale") is False and run)
    assert run["objective"] == near(central_from(present, 5, 2).objective)
    assert run["number"] > last["number"]
    group.hub.read("/v1/ties")
    assert assert_statements_agree(group)["intervals"][:-1] == before[0]["intervals"]
    assert "restored" not in notices(group[1])


def test_intervals_missed_during_a_restore_are_billed_at_the_last_dispatch(clock, group, going_back):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    put_back = going_back(group, "coordinator", "backup")
    group[2].call(
        "PATCH", "/v1/data", {"loads": [{"bus": group[2].read("/v1/data")["buses"][0]["id"], "load_mw": 5}]}
    )
    group.tick(clock, 300)
    group.stop("coordinator")
    put_back()
    clock.advance(2 * 300)
    group.start("coordinator")
    wait_for(lambda: statements(group)[0]["dispatched"] == 3, "the present interval's dispatch")
    first, last, missed, _ = assert_statements_agree(group)["intervals"]
    assert (missed["status"], missed["run_id"]) == ("missed", last["run_id"])
    assert missed["payments"] == last["payments"] != first["payments"]


def test_an_area_that_is_away_adds_its_lines_later_and_one_that_has_none_gets_its_payments(
    clock, group, going_back
):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    put_back = going_back(group, "coordinator", "backup")
    group.tick(clock, 300)
    group.stop(3)
    assert group.tick(clock, 300)["held"]
    before = group.hub.read("/v1/statement", **DAY)
    group.stop("coordinator")
    put_back()
    group.start("coordinator")
    wait_for(lambda: group.hub.read("/v1/statement", **DAY)["payments"] == before["payments"], "the payments")
    clock.advance(300)
    wait_for(
        lambda: "no earlier dispatch to hold it at" in group.hub.get("/v1/dispatch").text, "the run to fail"
    )
    group.start(3)
    wait_for(lambda: statements(group)[0]["intervals"][:2] == before["intervals"][:2], "its own lines")
    wait_for(lambda: statements(group)[3]["dispatched"] == 3, "the line that it never had")
    held, was = assert_statements_agree(group)["intervals"][2], before["intervals"][2]
    assert (held["payments"], held["areas"][:2]) == (was["payments"], was["areas"][:2])
    assert held["areas"][2]["net_export_mwh"] == pytest.approx(was["areas"][2]["net_export_mwh"], abs=0.2)


def test_a_snapshot_from_the_middle_of_a_run_loses_no_line(clock, group, going_back, monkeypatch):
    async def never_ends(*_arguments):
        await asyncio.Event().wait()

    schedule(group.hub, 300)
    with monkeypatch.context() as stalled:
        stalled.setattr("tieline_coordinator.scheduling.execution.see_through", never_ends)
        clock.advance(1)
        wait_for(lambda: group.hub.read("/v1/runs")["runs"], "the run")
        put_back = going_back(group, "coordinator", "snapshot")
        group.stop("coordinator")
    group.start("coordinator")
    assert group.hub.finish("1")["status"] == "optimal"
    (line,) = statements(group)[0]["intervals"]
    group.stop("coordinator")
    put_back()
    clock.advance(300)
    group.start("coordinator")
    wait_for(lambda: statements(group)[0]["dispatched"] == 2, "the line to be back, and the next dispatch")
    assert assert_statements_agree(group)["intervals"][0] == line


def test_a_schedule_that_was_stopped_after_the_backup_bills_nothing_more(clock, group, going_back):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    put_back = going_back(group, "coordinator", "backup")
    group.hub.delete("/v1/schedule")
    before = statements(group)
    group.stop("coordinator")
    put_back()
    clock.advance(5 * 300)
    group.start("coordinator")
    assert group.hub.solve()["status"] == "optimal"
    assert (group.hub.get("/v1/schedule").status_code, statements(group)) == (404, before)


def test_a_pause_of_the_schedule_after_the_backup_is_not_billed(clock, group, going_back):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    put_back = going_back(group, "coordinator", "backup")
    group.hub.delete("/v1/schedule")
    clock.advance(4 * 300 - 1)
    schedule(group.hub, 300)
    group.tick(clock, 1)
    group.stop("coordinator")
    put_back()
    clock.advance(300)
    group.start("coordinator")
    wait_for(lambda: statements(group)[0]["dispatched"] == 3, "the present interval's dispatch")
    assert assert_statements_agree(group)["missed"] == 0


def test_a_new_member_with_a_former_ones_number_gets_none_of_its_lines(clock, group, tieline, tmp_path):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    hub, kit = group.directory / "coordinator", group.directory / "area-3"
    for site in (3, "coordinator"):
        group.stop(site)
    former = kit.rename(tmp_path / "former")
    tieline("kit", "remove", 3, "--kit", hub)
    tieline("kit", "area", former / "area.m", "--out", kit, "--name", "Newcomer")
    tieline("kit", "enrol", kit / "enrolment.json", "--kit", hub, "--out", tmp_path / "reply.json")
    tieline("kit", "join", tmp_path / "reply.json", "--kit", kit)
    for site in (3, "coordinator"):
        group.start(site)
    run = group.tick(clock, 300)
    assert [line["run_id"] for line in statements(group)[3]["intervals"]] == [run["id"]]
    assert group[3].read("/v1/area")["data_confirmed"]
    assert f"Area 3 was {example().area_name(3)} up to" in notices(group.hub, "/v1/areas")


def test_a_withheld_saving_is_neither_returned_nor_lost(clock, tmp_path, going_back):
    write_kits(split_case(example()), kits := tmp_path / "kits")
    set_area_settings(kits / "area-2", share_cost=False, audit_payloads=True)
    with running_group(kits) as group:
        schedule(group.hub, 300)
        group.tick(clock, 1)
        before, put_back = statements(group), going_back(group, "coordinator", "lost disk")
        assert (before[0]["areas"][1]["saving"], before[2]["areas"][0]["saving"] > 0) == (None, True)
        group.stop("coordinator")
        put_back()
        group.start("coordinator")
        wait_for(lambda: statements(group) == before, "the bookings to be back")
        sent = group[2].read("/v1/disclosures", limit=1000, payloads=True)["entries"]
        returned = [
            b for each in sent if each["type"] == "HeartbeatReply" for b in each["payload"]["bookings"]
        ]
        assert {entry["saving_cents"] for booking in returned for entry in booking["entries"]} == {None}


@pytest.mark.parametrize("way", ["backup", "snapshot", "lost disk"])
def test_a_restored_area_has_a_notice_until_its_operator_confirms_the_data(clock, group, going_back, way):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    put_back = going_back(group, 2, way)
    group.tick(clock, 300)
    assert group[2].read("/v1/area")["data_confirmed"]
    for step in (put_back, lambda: None):
        group.stop(2)
        step()
        group.start(2)
        group.tick(clock, 300)
        assert "POST /v1/data/confirm" in notices(group[2])
    assert "has not yet confirmed its data" in notices(group.hub, "/v1/areas")
    assert "tieline_data_confirmed 0.0" in group[2].get("/metrics").text
    assert assert_statements_agree(group)["dispatched"] == 4
    assert group[2].post("/v1/data/confirm").status_code == 204
    group.stop(2)
    group.start(2)
    group.hub.read("/v1/ties")
    assert "confirm" not in notices(group[2]) + notices(group.hub, "/v1/areas")


@pytest.fixture
def second(group, tmp_path):
    """Starts a coordinator from a copy of the kit, which has the state too if asked."""
    copy = RunningGroup(tmp_path / "copy", {}, group.ports)
    copy.areas = group.areas

    def start(with_state):
        group.stop("coordinator")
        left_out = shutil.ignore_patterns(*[] if with_state else ["state"])
        shutil.copytree(group.directory / "coordinator", copy.directory / "coordinator", ignore=left_out)
        group.start("coordinator")
        group.hub.solve(kind="study")
        copy.start("coordinator")
        return copy

    yield start
    copy.close()


def is_refused(copy):
    return "It dispatches and books nothing" in notices(copy.hub, "/v1/areas")


@pytest.mark.parametrize("with_state", [False, True])
def test_a_second_coordinator_is_refused_and_changes_nothing(clock, group, second, with_state):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    copy = second(with_state)
    schedule(copy.hub, 300, method="newton")

    def refused():
        assert {group[area].read("/v1/dispatch")["run_id"] for area in group.areas} == {run["id"]}
        return is_refused(copy)

    # The interval begins before the areas have decided.
    run = group.tick(clock, 300)
    wait_for(refused, "the refusal")
    assert (run["status"], run["held"]) == ("optimal", [])
    wait_for(lambda: "A second coordinator with this kit" in notices(group.hub, "/v1/areas"), "the notice")
    assert "is refused by" in copy.hub.solve()["error"]
    for area in group.areas:
        assert "A second coordinator is calling" in notices(group[area])
        assert group[area].read("/v1/dispatch")["stale"] is False
    assert assert_statements_agree(group)["dispatched"] == 2
    assert len(copy.hub.read("/v1/statement", **DAY)["intervals"]) == with_state


def test_a_refused_coordinator_takes_over_only_when_the_areas_allow_it(clock, group, second):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    before, copy = statements(group)[0], second(with_state=False)
    wait_for(lambda: all(group[area].read("/v1/area")["refuses_a_coordinator"] for area in group.areas))
    group.stop("coordinator")
    for site in ("coordinator", 1):
        (copy if site == "coordinator" else group).stop(site)
        (copy if site == "coordinator" else group).start(site)
    assert "is refused by" in copy.hub.solve()["error"]
    for area in group.areas:
        assert group[area].delete("/v1/refused-coordinators").status_code == 204
    wait_for(lambda: copy.hub.read("/v1/statement", **DAY) == before, "the take-over")
    assert wait_for(lambda: copy.hub.solve()["status"] == "optimal")
    group.start("coordinator")
    wait_for(lambda: is_refused(group), "the first to be refused")
    assert group.hub.read("/v1/dispatch")["stale"]


def test_the_first_coordinator_gets_its_areas_back_from_one_that_came_while_it_was_down(
    clock, group, tmp_path
):
    schedule(group.hub, 300)
    group.tick(clock, 1)
    group.stop("coordinator")
    copy = RunningGroup(tmp_path / "copy", {}, group.ports)
    shutil.copytree(
        group.directory / "coordinator",
        copy.directory / "coordinator",
        ignore=shutil.ignore_patterns("state"),
    )
    copy.start("coordinator")
    try:
        wait_for(
            lambda: all("a new store" in notices(group[area]) for area in group.areas), "it to be followed"
        )
        group.start("coordinator")
        wait_for(lambda: is_refused(copy), "the refusal")
        assert group.tick(clock, 300)["status"] == "optimal"
        assert assert_statements_agree(group)["dispatched"] == 2
    finally:
        copy.close()
