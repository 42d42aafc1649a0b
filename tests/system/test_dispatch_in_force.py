"""What an area shows is what the group agreed, or else says why not."""

import json
import sqlite3
import threading

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.cases import area_cases, central_optimum, changed, example
from tests.harness.group import running_group
from tests.harness.listeners import set_area_settings
from tests.harness.waiting import wait_for
from tieline.kits.making import write_kits
from tieline_coordinator.scheduling.status_publisher import StatusPublisher
from tieline_grid import columns as c
from tieline_grid.ties import tie_rows

TIE = "110-202"
TIE_ROW = tie_rows(example())[TIE][1]


def everywhere(group, path="/v1/dispatch"):
    return [site.read(path) for site in (group.hub, *map(group.__getitem__, group.areas))]


def in_force(group):
    return {each.get("run_id") or each["id"] for each in everywhere(group)}


def metrics(site):
    families = text_string_to_metric_families(site.get("/metrics").text)
    return {sample.name: sample.value for family in families for sample in family.samples}


def test_a_study_never_comes_into_force(group):
    assert {site.get("/v1/dispatch").json()["error"]["code"] for site in (group.hub, group[1])} == {
        "no_dispatch"
    }
    dispatch = group.hub.solve()
    what_if, labelled = group.hub.solve(open_ties=[TIE]), group.hub.solve(kind="study")
    assert [run["kind"] for run in (dispatch, what_if, labelled)] == ["dispatch", "study", "study"]
    assert in_force(group) == {dispatch["id"]}
    assert not any(each["stale"] for each in everywhere(group))
    latest = group[2].read("/v1/results/latest")
    assert (latest["run_id"], latest["kind"]) == (labelled["id"], "study")
    assert group[2].read(f"/v1/results/{what_if['number']}")["run_id"] == what_if["id"]
    meant = group.hub.solve(open_ties=[TIE], kind="dispatch")
    assert in_force(group) == {meant["id"]}


def test_a_dispatch_that_one_area_cannot_store_is_in_force_nowhere(group, monkeypatch):
    def full(*_result):
        raise sqlite3.OperationalError("database or disk is full")

    before = group.hub.solve()
    monkeypatch.setattr(group.areas[2].service.results, "add", full)
    run = group.hub.solve()
    name = group[2].read("/v1/area")["name"]
    assert (run["status"], run["error"]) == ("failed", f"{name} refused the run: it cannot store its result")
    assert in_force(group) == {before["id"]}
    for area in (1, 2, 3):
        assert [each["run_id"] for each in group[area].read("/v1/results")] == [before["id"]]
        assert group.areas[area].service.results.unconfirmed() == []
    own, other = (group[area].read("/v1/dispatch")["stale_reasons"] for area in (2, 1))
    assert "it cannot store its result" in own[0]
    assert other[0].endswith(f"the cause lies with {name}.")
    held = group.hub.solve(hold_absent=True)
    assert (held["status"], held["held"]) == ("optimal", [name])
    assert group[2].read("/v1/dispatch")["run_id"] == before["id"]
    assert group[1].read("/v1/dispatch")["held"] == [name]


def test_an_area_that_missed_the_confirmation_says_so_and_catches_up(clock, group, monkeypatch):
    async def silent(*_arguments, **_options):
        pass

    before = group.hub.solve()
    with monkeypatch.context() as patch:
        patch.setattr(StatusPublisher, "_visit", silent)
        clock.advance(1)
        run = group.hub.solve()
        group.stop("coordinator")
    clock.advance(30)
    shown = group[1].read("/v1/dispatch")
    assert (shown["run_id"], shown["stale"]) == (before["id"], True)
    assert "has not been heard from" in shown["stale_reasons"][0]
    assert "A later dispatch is stored here" in shown["stale_reasons"][1]
    assert group[1].get(f"/v1/results/{run['id']}").status_code == 404
    group.start("coordinator")
    wait_for(lambda: in_force(group) == {run["id"]}, "the areas to hear")
    assert not group[1].read("/v1/dispatch")["stale"]


def test_every_kind_of_staleness_is_shown(clock, group):
    group.hub.solve()
    group[2].call("PATCH", "/v1/data", {"loads": [{"bus": 202, "load_mw": 9000}]})
    group.hub.read("/v1/ties")
    assert [each["stale"] for each in everywhere(group)] == [True, False, True, False]
    assert group.hub.solve()["status"] == "infeasible"
    assert all("ended as infeasible" in each["stale_reasons"][0] for each in everywhere(group))
    assert "this area is involved" in group[2].read("/v1/area")["setback"]
    group[2].call("POST", "/v1/data/reset")
    group.hub.solve()
    assert not any(each["stale"] for each in everywhere(group))
    clock.advance(3601)
    group.hub.read("/v1/ties")
    assert {tuple(each["stale_reasons"]) for each in everywhere(group)} == {("It is more than an hour old.",)}
    for site in (group.hub, group[3]):
        found = metrics(site)
        assert (found["tieline_dispatch_age_seconds"], found["tieline_dispatch_stale"]) == (3601, 1)
        assert "tieline_dispatch_overload_mw" not in found


def test_each_area_sees_its_own_bill_and_no_other(tmp_path):
    write_kits(area_cases(), tmp_path)
    set_area_settings(tmp_path / "area-2", share_cost=False)
    with running_group(tmp_path) as group:
        outcome = group.hub.solve(savings=True)["outcome"]
        for told in outcome["areas"]:
            own = group[told["area"]].read("/v1/dispatch")
            assert (own["settlement"], own["rent_share"]) == (told["settlement"], told["rent_share"])
            assert own["saving"] == pytest.approx(own["standalone_cost"] - own["cost"] + own["settlement"])
            assert told["saving"] == (None if told["area"] == 2 else pytest.approx(own["saving"]))
            expected = [
                each for each in outcome["payments"] if told["area"] in (each["payer"], each["payee"])
            ]
            assert [{**each, "neighbour": 0} for each in own["payments"]] == [
                {**p, "neighbour": 0} for p in expected
            ]
            others = [each["settlement"] for each in outcome["areas"] if each is not told]
            assert not any(repr(amount) in json.dumps(own) for amount in others)


def test_studies_never_push_out_dispatches_and_age_prunes_both(clock, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline_coordinator.scheduling.runner.PRUNE_EVERY_S", 0.05)
    monkeypatch.setattr("tieline_service.store.database.CATCH_UP_RATE", 1e9)
    write_kits(area_cases(), tmp_path)
    set_area_settings(tmp_path / "area-1", results_kept=1)
    with running_group(tmp_path) as group:
        runs = [group.hub.solve(kind=kind)["id"] for kind in ("dispatch", "dispatch", "study", "study")]
        assert [each["run_id"] for each in group[1].read("/v1/results")] == [runs[3], runs[1], runs[0]]
        clock.advance(36 * 86_400)
        group.hub.read("/v1/ties")
        kept = [group.hub.solve(kind="study")["id"], runs[1]]
        assert [each["run_id"] for each in group[1].read("/v1/results")] == kept
        wait_for(lambda: [run["id"] for run in group.hub.read("/v1/runs")["runs"]] == kept, "pruning")
        assert in_force(group) == {runs[1]}


def test_both_owners_see_every_mismatch_before_any_run(group):
    group[1].call("PATCH", "/v1/data", {"branches": [{"row": TIE_ROW + 1, "limit_mw": 40}]})
    (finding,) = group.hub.read("/v1/ties")["findings"]
    assert (finding["tie"], finding["stops_runs"]) == (TIE, False)
    assert [finding["message"] in group[area].read("/v1/area")["notices"] for area in (1, 2, 3)] == [1, 1, 0]
    assert group[2].read("/v1/ties")["findings"] == [finding]
    assert finding["message"] in group.hub.read("/v1/areas")["notices"]
    assert group.hub.solve()["objective"] == central_optimum(
        changed(example(), "branch", TIE_ROW, c.RATE_A, 40)
    )


def test_an_upload_cannot_take_a_neighbours_name(group):
    own, other = (group[area].read("/v1/area")["name"] for area in (1, 3))
    text = group[1].get("/v1/data/file").text.replace(own, other)
    assert (
        f"Its enrolled name holds: {own}" in group[1].put("/v1/data/file", content=text).json()["notices"][0]
    )
    assert group.hub.solve()["outcome"]["areas"][0]["name"] == own == group[1].read("/v1/dispatch")["name"]


def test_runs_are_found_by_number_time_and_kind(clock, group):
    first = group.hub.solve()
    clock.advance(600)
    second = group.hub.solve(kind="study")

    def listed(query):
        return [run["id"] for run in group.hub.get(f"/v1/runs?{query}").json()["runs"]]

    assert group.hub.read("/v1/runs/2")["id"] == second["id"]
    assert listed("since=2030-04-08") == listed("since=2030-04-08T02:00+02:00") == [second["id"]]
    assert listed("until=2030-04-08T00:00Z") == listed("kind=dispatch") == [first["id"]]
    assert "since: must be a time" in group.hub.get("/v1/runs?since=yesterday").json()["error"]["message"]
    refused = group.hub.post("/v1/runs", json={"open_ties": ["1-2"]})
    assert (refused.status_code, refused.json()["error"]["message"]) == (
        422,
        "open_ties: there is no tie 1-2",
    )


def test_an_areas_systems_follow_the_dispatch(group):
    first, seen = group.hub.solve(), []

    def follow():
        for name, identity, data in group[1].follow("/v1/dispatch/events"):
            seen.append((name, identity, data["run_id"], data["stale"]))
            if len(seen) == 3:
                return

    (reader := threading.Thread(target=follow, daemon=True)).start()
    wait_for(lambda: seen, "the dispatch in force")
    group.hub.solve(kind="study")
    group.hub.solve(max_rounds=2, warm_start=False)
    wait_for(lambda: len(seen) == 2, "it to turn stale")
    second = group.hub.solve()
    reader.join(20)
    assert seen == [
        ("dispatch", "1", first["id"], False),
        ("status", None, first["id"], True),
        ("dispatch", "4", second["id"], False),
    ]
    name, _, data = next(group[1].follow("/v1/dispatch/events", **{"Last-Event-ID": "4"}))
    assert (name, data["run_id"]) == ("status", second["id"])


def test_an_area_that_cannot_log_its_answers_still_hears_how_things_stand(group, monkeypatch):
    def full(*_entry):
        raise OSError(28, "No space left on device")

    group.hub.solve()
    for name in ("record", "record_routine"):
        monkeypatch.setattr(group.areas[2].service.disclosures, name, full)
    assert group.hub.solve(hold_absent=True)["held"]
    wait_for(lambda: "is held at it" in group[2].get("/v1/dispatch").text, "the bulletin", seconds=10)
