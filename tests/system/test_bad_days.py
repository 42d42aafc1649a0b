"""Real processes with damaged stores, full disks and a dead member. Each test mends the group."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest

import tieline
from tests.harness.cases import central_optimum, changed, example, near
from tests.harness.commands import TIELINE, execute
from tests.harness.frozen import frozen
from tests.harness.process_group import process_group
from tests.harness.rest import assert_optimum
from tests.harness.waiting import wait_for
from tieline_area.schemas.results import AreaResult
from tieline_grid import columns as c

STORES = {"coordinator": "runs.sqlite3", "area-2": "results.sqlite"}
PAGE_BYTES = 4096


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    with process_group(example(), tmp_path_factory.mktemp("group"), TIELINE_HOLD_AFTER_S="0.2") as group:
        yield group


@pytest.fixture
def group(processes):
    processes.wait_until_up()
    processes.coordinator.wait_for_areas()
    return processes


def shown(group, but=None):
    """Each site's dispatch in force, and whether it is stale."""
    apis = [group.coordinator, *(api for area, api in group.operators.items() if area != but)]
    return {
        (each.get("run_id") or each["id"], each["stale"]) for each in (a.read("/v1/dispatch") for a in apis)
    }


def wait_until_shown(group, run, *, stale, but=None):
    assert {run_id for run_id, _ in shown(group, but)} == {run["id"]} or not stale
    wait_for(lambda: shown(group, but) == {(run["id"], stale)}, "every site to hear", 30)


def overwrite_last_pages(store):
    with closing(sqlite3.connect(store)) as db:
        db.execute("VACUUM")  # or they might be free pages, whose loss is no damage
    store.write_bytes(store.read_bytes()[: -2 * PAGE_BYTES] + b"\xa5" * 2 * PAGE_BYTES)


def cut_to_nothing(store):
    store.write_bytes(b"")


def lose_half_the_log(store):
    log = store.with_name(f"{store.name}-wal")
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 2])


@pytest.mark.parametrize("site", STORES)
def test_damage_is_named_and_a_backup_of_the_running_service_mends_it(site, group, tieline, tmp_path):
    service = group.hub if site == "coordinator" else group.areas[2].service
    state, backup = group.folder / site / "state", tmp_path / "backup.zip"
    run = group.coordinator.solve()
    tieline("state", "backup", "--state", state, backup)
    assert "in use by a running service" in tieline("state", "restore", backup, "--state", state, code=1)
    service.kill()
    for spoil in (overwrite_last_pages, cut_to_nothing, lose_half_the_log):
        spoilt = state if spoil is lose_half_the_log else shutil.copytree(state, tmp_path / spoil.__name__)
        spoil(spoilt / STORES[site])
        serve = "serve", site.partition("-")[0], "--kit", state.parent, "--state", spoilt, "--port", 0
        ended = execute(sys.executable, *TIELINE, *serve, check=False, timeout=60)
        assert ended.returncode == 1, spoil.__name__
        assert ended.stderr.splitlines()[-1].startswith(f"error: {spoilt / STORES[site]}: the r")
        assert "store is damaged" in ended.stderr and "`tieline state restore`" in ended.stderr
    assert "is damaged" in tieline("state", "backup", "--state", state, tmp_path / "late.zip", code=1)

    tieline("state", "restore", backup, "--state", state)
    service.start()
    group.wait_until_up()
    assert group.coordinator.run(run["id"]) == run
    wait_until_shown(group, run, stale=site == "coordinator")
    if site == "coordinator":
        assert "restored from a backup" in group.operators[1].read("/v1/dispatch")["stale_reasons"][0]
    assert_optimum(later := group.coordinator.solve(), central_optimum().expected)
    assert later["number"] > run["number"]


@pytest.mark.parametrize("room", [0, 8 << 10, 200 << 10])
def test_an_area_without_room_fails_the_run_and_recovers(room, group):
    """With the most room, it can still keep its audit log, and fails only at its result."""
    hub, area = group.coordinator, group.areas[3]
    before = hub.solve()
    area.service.limit_files(room)
    try:
        run = hub.solve()
        assert run["status"] == "failed"
        assert [each for each in group.areas.values() if each.name in run["error"]] == [area]
        assert "cannot store" in run["error"]
        wait_until_shown(group, before, stale=True)
        for api in group.operators.values():
            assert api.get(f"/v1/results/{run['id']}").status_code == 404
        health = area.api.get("/healthz")
        assert (health.status_code, health.json()["error"]["code"]) == (503, "cannot_store")
        assert area.api.get("/livez").is_success and hub.get("/healthz").is_success
        wait_for(lambda: "cannot store" in hub.get("/v1/areas").text, "the coordinator to hear", 20)
    finally:
        area.service.limit_files()
    wait_for(lambda: area.api.get("/healthz").is_success, "health to come back", 20)
    wait_until_shown(group, hub.solve(), stale=False)


def test_a_coordinator_without_room_takes_no_run_and_keeps_the_one_it_has(group):
    hub, gate = group.coordinator, group.areas[1].gate
    before = hub.solve()
    gate.arm(2)
    run_id = hub.submit()
    wait_for(gate.is_holding)
    group.hub.limit_files(0)
    try:
        gate.release()
        wait_for(lambda: "cannot use the run store" in group.hub.log.read_text(), "a write to fail")
        assert [hub.post("/v1/runs").status_code, hub.get("/healthz").status_code] == [503, 503]
        assert hub.run(run_id)["status"] == "running"
        assert {run_id for run_id, _ in shown(group)} == {before["id"]}
    finally:
        group.hub.limit_files()
    assert_optimum(run := hub.finish(run_id), central_optimum().expected)
    wait_until_shown(group, run, stale=False)
    assert hub.read("/v1/runs")["runs"][0]["id"] == run_id


def test_a_restarted_coordinator_holds_a_dead_area_where_it_was(group):
    hub, dead = group.coordinator, group.areas[3]
    before = hub.solve()
    last = AreaResult.model_validate(dead.api.read("/v1/dispatch"))
    dead.service.kill()
    group.hub.kill()
    group.hub.start()
    row = example().bus[:, c.BUS_I].tolist().index(202)
    case = changed(example(), "bus", row, c.PD, load := example().bus[row, c.PD] - 60)
    group.operators[2].call("PATCH", "/v1/data", {"loads": [{"bus": 202, "load_mw": load}]})
    hub.wait_until_up()
    try:
        optimum = tieline.solve(frozen(case, last), method="central").objective
        assert central_optimum(case) != optimum
        for method in ("admm", "newton"):
            run = hub.solve(hold_absent=True, method=method)
            assert (run["status"], run["objective"], run["held"]) == ("optimal", near(optimum), [dead.name])
        assert "its lines were not checked" in json.dumps(run["outcome"])
        wait_until_shown(group, run, stale=False, but=3)
    finally:
        dead.service.start()
        group.operators[2].call("POST", "/v1/data/reset")
    group.wait_until_up()
    wait_for(lambda: hub.read("/v1/ties") and dead.api.read("/v1/dispatch")["stale"], "the area to be told")
    assert dead.api.read("/v1/dispatch")["run_id"] == before["id"]
