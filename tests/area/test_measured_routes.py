"""An area's measured state: what its operator sends and reads, and what its runs make of it."""

import json
import re
from dataclasses import replace
from math import hypot

import numpy as np
import pytest
from pytest import approx

from tests.harness.cases import changed, example
from tests.harness.estimates import BRANCHES, LOOP, MEASURED, as_table, estimate, optimum, send
from tests.harness.links import links_for, run
from tests.harness.listeners import running_area, set_area_settings
from tests.harness.refusals import error_of
from tests.harness.schedules import HOUR, schedule
from tests.harness.waiting import wait_for
from tieline_area.store.measured_store import RUNS_KEPT
from tieline_grid import columns as c
from tieline_grid.io.writing import case_text
from tieline_protocol import Open
from tieline_service.kit import read_area_kit_file

NOW = "2030-04-07T23:59:59Z"


def by_row(state, field):
    return {line["row"]: line[field] for line in state["branches"]}


def outputs(operator):
    return {unit["row"]: unit["current_mw"] for unit in operator.read("/v1/data")["generators"]}


def notices(operator):
    return [each for each in operator.read("/v1/area")["notices"] if "measurement" in each]


def metrics(operator):
    return {
        name: float(value)
        for name, value in re.findall(r"(?m)^tieline_measured_(\w+) (.*)", operator.get("/metrics").text)
    }


def solved_file(case, rows):
    """The area's own file, as MATPOWER would save it after a power flow."""
    flows = [[row["pf"], row["qf"], row["pt"], 0] for row in rows if "branch" in row]
    case = changed(case, "gen", slice(None), c.PG, [row["pg"] for row in rows if "generator" in row])
    return case_text(replace(case, branch=np.hstack([case.branch, flows])))


def test_every_form_gives_the_flows_loadings_and_biases(clock, area):
    operator, rows = area.operator, estimate(circling_mw=20, mvar={18: -90})
    assert (operator.read(MEASURED)["time"], metrics(operator)) == (None, {})
    bodies = [json.dumps(rows), json.dumps({"time": NOW, "rows": rows}), as_table(rows).encode("utf-16")]
    for body in [*bodies, solved_file(area.service.participant.case, rows)]:
        for content_type in ("application/json", "application/x-www-form-urlencoded"):
            state = operator.call("PUT", MEASURED, content=body, headers={"content-type": content_type})
            assert state == operator.read(MEASURED)
            assert (state["time"], state["used"], state["why_not"], state["notes"]) == (NOW, True, None, [])
            assert state["covers"]["branches"] == {"measured": 21, "in_service": 21}
            biases = {row: 20 * LOOP.get(row, 0) if row < 50 else None for row in BRANCHES}
            assert by_row(state, "bias_mw") == approx(biases, abs=1e-4)
            line, flow = state["branches"][1], optimum()[0][18] + 20
            assert (line["flow_mw"], line["reactive_mvar"]) == approx((flow, 90))
            assert line["loading"] == approx(hypot(flow, 90) / 400)
    clock.advance(100)
    assert metrics(operator) == {"age_seconds": 100, "used": 1}
    assert operator.call("DELETE", MEASURED)["time"] is None
    assert operator.read("/v1/area")["measured"] is None


def test_times_as_people_give_them(clock, area):
    operator, body = area.operator, as_table(estimate())
    spellings = ["2030-04-07T23:58:00Z", "2030-04-08T01:58:00+02:00", "2030-04-07 23:58", "20300407235800"]
    for time in [*spellings, "2030-04-08T00:58:00.2+0100", int(clock.now()) - 119]:
        state = operator.call("PUT", f"{MEASURED}?time={time}", content=body)
        assert (state["time"], state["age_seconds"]) == ("2030-04-07T23:58:00Z", 119), time
    assert send(operator, {"Timestamp": clock.now() + 20, "rows": estimate()})["time"] == NOW
    clock.advance(-HOUR)
    assert "in the future" in operator.read(MEASURED)["why_not"]
    assert send(operator, estimate())["used"]


def test_what_is_refused_changes_nothing(clock, area):
    operator, rows = area.operator, json.dumps(estimate(50))
    before = send(operator, estimate())
    timed = json.dumps({"time": NOW, "rows": estimate(50)})
    for body, time, status, cause in [
        ("", None, 422, "empty"),
        ("branch,pf\n18,much\n", None, 422, "line 2"),
        (rows[:-20], None, 422, "JSON"),
        (rows, "2030-04-08T02:00", 422, "2 hours ahead of this area's clock"),
        (rows, "9" * 11, 422, "ahead of"),
        (rows, "23:59", 422, "neither a date"),
        (rows, "", 422, "neither a date"),
        (timed, "2030-04-07T23:59", 422, "different times"),
        (rows, "2030-04-07T23:59", 409, "this one is older"),
    ]:
        response = operator.put(MEASURED, content=body, params={} if time is None else {"time": time})
        assert response.status_code == status and cause in response.json()["error"]["message"], response.text
    assert operator.read(MEASURED) == before


def test_a_full_disk_refuses_a_measurement_but_no_run(areas, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    operator = areas[2].operator
    before = send(operator, estimate(20))
    monkeypatch.setattr("tieline_core.stored.write_atomically", full)
    assert error_of(operator.put(MEASURED, json=estimate(5))) == (503, "unavailable")
    assert operator.read(MEASURED)["branches"] == before["branches"]
    assert areas.run().status == "optimal"
    assert operator.read("/v1/results/latest")["measured"]["lines"] == 21


def test_one_that_is_old_unbalanced_or_of_other_lines_is_kept_named_and_not_used(clock, areas):
    operator, plain = areas[2].operator, areas.run("plain").objective
    given, rows = outputs(operator), estimate(150, shifted_mw=40)
    unbalanced, opened = [dict(row) for row in rows], [dict(row) for row in rows]
    unbalanced.append({"bus": 202, "pd": 340})
    opened[4] |= {"status": 0}
    for run_id, rows_sent, query, cause in [
        ("old", rows, {"time": "2030-04-07T23:44"}, "it is more than 15 min old"),
        ("unbalanced", unbalanced, {}, "it does not balance at bus 202 by 200.0 MW"),
        ("opened", opened, {}, "branch 21 (203-204) out of service"),
    ]:
        state = send(operator, rows_sent, **query)
        assert not state["used"] and cause in state["why_not"] and len(state["branches"]) >= 20
        assert (notices(operator), metrics(operator)["used"]) == ([state["why_not"] + "."], 0)
        assert outputs(operator) == given
        outcome = areas.run(run_id)
        assert outcome.objective == approx(plain) and "measurement" not in outcome.model_dump_json()
        result = operator.read("/v1/results/latest")
        assert (result["warnings"], result["measured"]) == ([state["why_not"]], None)


def test_a_feed_moves_no_version_fills_no_disk_and_reaches_each_run(clock, areas, caplog):
    area, operator = areas[2], areas[2].operator
    version, state = operator.read("/v1/data")["data_version"], area.service.kit.directory / "state"
    for minute in range(RUNS_KEPT + 4):
        clock.advance(60)
        with caplog.at_level("INFO", "tieline_area.api"):
            assert send(operator, estimate(minute))["used"]
        opening = Open(method="admm", run_id=f"run-{minute}")
        assert area.service.participant.handle(opening).data_version == version
        area.service.participant.release([opening.run_id])
    assert "data changed" not in caplog.text
    assert len(list(state.glob("measured*/*"))) == RUNS_KEPT
    assert operator.read("/v1/area")["changed_at"] is None
    for circling_mw in (30, -10):
        send(operator, estimate(circling_mw))
        areas.run(f"circling{circling_mw}")
        assert by_row(operator.read("/v1/results/latest"), "bias_mw")[18] == approx(circling_mw, abs=1e-3)
    operator.call("DELETE", MEASURED)
    areas.run("without")
    assert operator.read("/v1/results/latest")["measured"] is None
    operator.call("PATCH", "/v1/data", {"data_version": version, "loads": [{"bus": 202, "load_mw": 141}]})


def test_a_units_output_is_the_latest_of_what_was_measured_and_set(clock, area):
    operator, given = area.operator, outputs(area.operator)
    send(operator, estimate(shifted_mw=40))
    assert outputs(operator) == approx({row: optimum()[1][row] for row in given} | {6: 440, 9: 40}, abs=1e-3)
    clock.advance(60)
    operator.call("PATCH", "/v1/data", {"generators": [{"row": 9, "current_mw": 7}]})
    clock.advance(60)
    send(operator, estimate(shifted_mw=50), time=int(clock.now()) - 90)
    assert [outputs(operator)[row] for row in (6, 9)] == approx([430, 7], abs=1e-3)
    send(operator, estimate(shifted_mw=60))
    assert [outputs(operator)[row] for row in (6, 9)] == approx([420, 60], abs=1e-3)
    clock.advance(15 * 60 + 1)
    assert outputs(operator) == given | {9: 7}


def test_a_schedule_ramps_from_a_new_measurement_and_otherwise_from_its_dispatch(clock, group):
    """Unit 6 is the area's cheapest, so it rises by its 7.5 MW in each interval."""
    operator = group[2]
    clock.advance(12 * HOUR + 1)
    send(operator, estimate(shifted_mw=100))
    schedule(group.hub, 300, periods=2)
    for seconds, shifted_mw, expected in ((0, None, 387.5), (300, None, 395), (300, 150, 337.5)):
        if shifted_mw:
            send(operator, estimate(shifted_mw=shifted_mw))
        ran = group.tick(clock, seconds)
        assert ran["status"] == "optimal", ran
        dispatch = wait_for(
            lambda ran=ran: (found := operator.read("/v1/dispatch"))["run_id"] == ran["id"] and found,
            "it",
            despite=[AssertionError],
        )
        assert dispatch["generators"][0]["p_mw"] == approx(expected, abs=0.01)
        assert dispatch["measured"]["lines"] == 21 and not dispatch["data_changed"]
    assert ran["outcome"]["sensitivity"] == "reused"
    schedule(group.hub, 300, periods=2, start="2030-04-08T12:00")
    replayed = group.tick(clock, 300)
    result = wait_for(lambda: operator.read(f"/v1/results/{replayed['id']}"), "it", despite=[AssertionError])
    assert result["measured"] is None and "the run is for another time" in result["warnings"][-1]


def test_a_study_is_corrected_only_if_it_is_for_the_present(clock, group):
    clock.advance(12.5 * HOUR)
    send(group[2], estimate(20))
    for hour, more, is_used in (
        (12, {}, True),
        (11, {}, False),
        (13, {}, False),
        (13, {"from_current": True}, True),
    ):
        ran = group.hub.solve(kind="study", periods=1, start=f"2030-04-08T{hour}:00", **more)
        result = group[2].read(f"/v1/results/{ran['id']}")
        assert (result["measured"] is not None) == is_used, hour
        assert any("another time" in each for each in result["warnings"]) != is_used


def test_a_tie_that_only_the_neighbour_has_opened_is_open_in_the_check(group):
    rows = [{"branch": 18, "pf": 200}, {"branch": 54, "pf": 0, "status": 0}]
    assert not send(group[2], rows)["used"]
    group[3].call("PATCH", "/v1/data", {"branches": [{"row": 54, "in_service": False}]})
    ran = group.hub.solve(kind="study")
    assert group[2].read(f"/v1/results/{ran['id']}")["measured"]["lines"] == 1
    wait_for(lambda: group[2].read(MEASURED)["used"], "the area to hear of the tie")


@pytest.mark.parametrize("first", [30, None])
def test_a_run_keeps_its_measurement_through_a_newer_one_and_a_restart(clock, kits, first):
    links = links_for(example())
    with running_area(kits / "area-2") as area:
        if first:
            send(area.operator, estimate(first))
        opening = Open(method="admm", run_id="run")
        version = area.service.participant.handle(opening).data_version
        send(area.operator, estimate(-10))
    clock.advance(HOUR)
    with running_area(kits / "area-2") as area:
        send(area.operator, estimate(5))

        async def as_restored(link, request, count):
            pinned = {"data_version": version} if isinstance(request, Open) else {}
            return area.service.participant.handle(request.model_copy(update=pinned))

        links[1].meddle = as_restored
        assert run(links).status == "optimal"
        result = area.operator.read("/v1/results/run")
        assert (by_row(result, "bias_mw")[18], result["warnings"]) == (approx(first, abs=1e-3), [])


def reordered(case, gone):
    """The lines and units in reverse under new row numbers, with line 18 turned round."""
    branch = case.branch.copy()
    branch[1, [c.F_BUS, c.T_BUS]] = branch[1, [c.T_BUS, c.F_BUS]]
    tables = {name: getattr(case, name)[::-1] for name in ("gen", "gencost", "ramps")}
    return replace(
        case,
        branch=np.delete(branch, gone, axis=0)[::-1],
        whole_rows={},
        file_lines={},
        contingencies=None,
        **tables,
    )


def flows_by_ends(state):
    return {(line["from_bus"], line["to_bus"]): line["flow_mw"] for line in state["branches"]}


def test_numbers_stay_with_their_lines_through_edits_and_restarts(clock, kits):
    kit = kits / "area-2"
    with running_area(kit) as area:
        operator, case = area.operator, area.service.participant.case
        before = send(operator, estimate(20, shifted_mw=40))
        for in_service in (False, True):
            operator.call("PATCH", "/v1/data", {"branches": [{"row": 19, "in_service": in_service}]})
            assert operator.read(MEASURED)["used"] == in_service
        operator.call("PUT", "/v1/data/file", content=case_text(reordered(case, [])))
        assert [outputs(operator)[row] for row in (5, 2)] == approx([440, 40], abs=1e-3)
        operator.call("PUT", "/v1/data/file", content=case_text(reordered(case, [14])))
        state, expected = operator.read(MEASURED), flows_by_ends(before)
        expected[203, 201] = -expected.pop((201, 203))
        del expected[209, 211]
        assert (flows_by_ends(state), state["used"]) == (expected, False)
    with running_area(kit) as area:
        assert area.operator.read(MEASURED) == state
    (kit / "area.m").write_text(case_text(changed(case, "bus", 1, c.PD, 141)))
    with running_area(kit) as area:
        state = area.operator.read(MEASURED)
        assert (state["used"], state["branches"]) == (False, [])
        assert "not what it was" in notices(area.operator)[0]
        assert send(area.operator, estimate())["used"] and notices(area.operator) == []


@pytest.mark.parametrize("text", ["{", '{"version": 2}', '{"data_version": "a", "arrays": ["AAAA"]}'])
def test_a_stored_one_that_cannot_be_read_is_only_a_notice(kits, text):
    (kits / "area-2" / "state").mkdir()
    (kits / "area-2" / "state" / "measured.json").write_text(text)
    with running_area(kits / "area-2") as area:
        assert notices(area.operator)[0].startswith("The stored measurement is not used")
        area.operator.call("DELETE", MEASURED)
        assert notices(area.operator) == []


def test_the_age_limit_is_a_setting_that_only_a_kit_with_another_has(clock, kits):
    kit = kits / "area-2"
    assert "measured" not in (kit / "kit.json").read_text()
    set_area_settings(kit, measured_max_age_minutes=1.5)
    written = read_area_kit_file(kit).model_dump()
    assert (written["version"], written["settings"]["measured_max_age_minutes"]) == (3, 1.5)
    with running_area(kit) as area:
        assert send(area.operator, estimate(), time=int(clock.now()) - 90)["used"]
        clock.advance(1)
        assert area.operator.read(MEASURED)["why_not"].endswith("more than 1.5 min old")


def test_a_network_without_a_power_flow_is_a_reason_and_no_fault(area):
    case = area.service.participant.case
    stub, bus = case.branch[[0, 0]], case.bus[[0]]
    bus[0, [c.BUS_I, c.BUS_TYPE]], stub[:, c.T_BUS], stub[:, c.BR_X] = (299, 1), 299, (0.5, -0.5)
    tables = {"bus": np.vstack([case.bus, bus]), "branch": np.vstack([case.branch, stub])}
    area.operator.call("PUT", "/v1/data/file", content=case_text(replace(case, whole_rows={}, **tables)))
    assert "reactances cancel" in send(area.operator, [{"branch": 2, "pf": 200}])["why_not"]


def test_the_areas_own_check_counts_losses_if_the_dispatch_has_them(group):
    headrooms = []
    for losses in (False, True):
        ran = group.hub.solve(losses=losses)
        wait_for(lambda ran=ran: group[2].get("/v1/dispatch").json().get("run_id") == ran["id"])
        headrooms.append(group[2].read("/v1/sufficiency", count=0)["periods"][0]["headroom_mw"])
    assert headrooms[0] == approx(450) and 430 < headrooms[1] < 449
