import logging
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.cases import AWKWARD_NAMES, central_cost, central_optimum, changed, example, near
from tests.harness.links import give, links_for
from tests.harness.listeners import running_coordinator
from tests.harness.paths import CASES
from tests.harness.refusals import error_of
from tests.harness.reports import rows_of
from tests.harness.waiting import wait_for
from tieline.sources import load_case
from tieline_coordinator.api.app import read_settings
from tieline_core.errors import InputError
from tieline_grid.columns import BR_STATUS, F_BUS, PD, T_BUS


def without(case, tie):
    ends = {tie["from_bus"], tie["to_bus"]}
    (row,) = [row for row, line in enumerate(case.branch) if {line[F_BUS], line[T_BUS]} == ends]
    return changed(case, "branch", row, BR_STATUS, 0)


@pytest.mark.parametrize("body", [{}, None])
def test_the_defaults_reach_the_central_optimum(api, body):
    accepted = api.post("/v1/runs", json=body)
    assert accepted.status_code == 202
    run = api.finish(accepted.json()["id"])
    assert (run["status"], run["objective"]) == ("optimal", central_optimum())
    assert run["rounds"] == run["outcome"]["rounds"] > 0
    assert api.read(accepted.headers["location"]) == run


def test_concurrent_submissions_never_mix(api):
    ties = api.solve()["outcome"]["ties"] * 2
    with ThreadPoolExecutor(len(ties)) as pool:
        runs = list(pool.map(lambda tie: api.solve(open_ties=[tie["id"]]), ties))
    costs = [central_cost(without(example(), tie)) for tie in ties]
    assert len({round(cost) for cost in costs}) > 2
    for tie, run, cost in zip(ties, runs, costs, strict=True):
        assert run["objective"] == near(cost)
        assert [each["id"] for each in run["outcome"]["ties"] if not each["in_service"]] == [tie["id"]]
    assert api.solve()["objective"] == central_optimum()


def test_a_load_change_reuses_sensitivities_and_a_topology_change_redoes_them(api, links):
    case = example()
    assert api.solve()["sensitivity_rounds"] > 0

    give(links, case := changed(case, "bus", slice(None), PD, case.bus[:, PD] * 1.01))
    warm = api.solve()
    assert (warm["sensitivity_rounds"], warm["outcome"]["warm_start"]) == (0, True)
    assert warm["objective"] == central_optimum(case)

    give(links, case := changed(case, "branch", 0, BR_STATUS, 0))
    rewired = api.solve()
    assert rewired["sensitivity_rounds"] > 0
    assert rewired["objective"] == central_optimum(case)


def test_an_unknown_tie_fails_the_run_by_name_if_an_area_had_not_been_heard(links, tmp_path):
    links[2].down = True
    with running_coordinator(links, tmp_path) as api:
        run_id, links[2].down = api.submit(open_ties=["1-999"]), False
        run = api.finish(run_id)
    assert run["status"] == "failed"
    assert "1-999" in run["error"]


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"method": "simplex"}', "method"),
        ('{"max_round": 5}', "max_round"),
        ('{"shed_cost": NaN}', "shed_cost"),
        ('{"shed_cost": true}', "shed_cost"),
        ('{"method": ', "body"),
    ],
)
def test_bad_options_are_refused_by_field(api, body, field):
    response = api.post("/v1/runs", content=body, headers={"content-type": "application/json"})
    assert error_of(response) == (422, "invalid")
    assert response.json()["error"]["problems"][0]["field"] == field
    assert api.read("/v1/runs")["runs"] == []


def test_a_bad_setting_is_named(monkeypatch):
    monkeypatch.setenv("TIELINE_PATIENCE_S", "soon")
    with pytest.raises(InputError, match="TIELINE_PATIENCE_S"):
        read_settings()


def test_every_route_but_health_needs_the_token(api):
    paths = api.read("/openapi.json")["paths"]
    assert "/metrics" in paths
    for path, operations in paths.items():
        for method in operations:
            response = api.request(method, path.format(id="x"), headers={"authorization": "Bearer wrong"})
            assert response.status_code == (200 if path in ("/healthz", "/livez") else 401)


def test_an_idempotency_key_starts_one_run(api):
    def post(body):
        return api.post("/v1/runs", json=body, headers={"idempotency-key": "monday"})

    with ThreadPoolExecutor(4) as pool:
        assert len({response.json()["id"] for response in pool.map(post, [{}, None] * 2)}) == 1
    assert error_of(post({"savings": True})) == (409, "key_reused")
    assert len(api.read("/v1/runs")["runs"]) == 1


def test_the_queue_is_limited_and_runs_can_be_cancelled(links, tmp_path):
    with running_coordinator(links, tmp_path, max_queued_runs=2) as api:
        links[0].hold(3)
        running = api.submit()
        wait_for(links[0].holding.is_set)
        queued, last = api.submit(), api.submit()
        full = api.post("/v1/runs")
        assert (*error_of(full), full.headers["retry-after"]) == (429, "queue_full", "5")

        for run_id in (queued, running, running):
            assert api.post(f"/v1/runs/{run_id}/cancel").json()["status"] == "cancelled"
        assert api.finish(last)["objective"] == central_optimum()
        assert api.run(queued)["started_at"] is None
        assert error_of(api.post(f"/v1/runs/{last}/cancel")) == (409, "already_ended")
        assert error_of(api.get(f"/v1/runs/{running}/ties.csv")) == (409, "no_result")
        assert error_of(api.post("/v1/runs/nothing/cancel")) == (404, "not_found")
        wait_for(lambda: not any(link.participant.open_runs for link in links))


def test_paging_is_not_disturbed_by_new_runs(api, links):
    links[0].hold(1)
    submitted = [api.submit() for _ in range(4)]
    first = api.read("/v1/runs", limit=2)
    api.submit()
    second = api.read("/v1/runs", limit=2, before=first["next_before"])
    assert [run["id"] for run in first["runs"] + second["runs"]] == submitted[::-1]
    assert second["next_before"] is None
    wait_for(links[0].holding.is_set)
    assert [run["id"] for run in api.read("/v1/runs", status="running")["runs"]] == submitted[:1]


def test_events_arrive_live_and_go_on_from_the_last_id(api, links):
    links[0].hold(12)
    run_id = api.submit(sensitivity="direct")
    wait_for(links[0].holding.is_set)
    live = api.run(run_id)
    assert (live["status"], live["stage"]) == ("running", "opf")
    assert live["rounds"] > 0

    events = api.events(run_id)
    early = [next(events) for _ in range(3)]
    assert [(name, index) for name, index, _ in early] == [("status", None), ("round", "1"), ("round", "2")]
    links[0].release()
    *rounds, end = early[1:] + list(events)
    assert end == ("end", None, api.run(run_id))

    history = api.read(f"/v1/runs/{run_id}/history")["rounds"]
    assert [data for _, _, data in rounds] == history
    assert list(api.events(run_id, **{"last-event-id": "5"})) == [*rounds[5:], end]
    assert api.read(f"/v1/runs/{run_id}/history", after=2, limit=3) == {
        "rounds": history[2:5],
        "next_after": 5,
    }


def test_tables_match_the_outcome_and_keep_names_as_text(tmp_path):
    with running_coordinator(links_for(example(area_names=AWKWARD_NAMES)), tmp_path) as api:
        run = api.solve(savings=True)
        ties, settlement, payments = (
            rows_of(api.get(f"/v1/runs/{run['id']}/{table}.csv"))
            for table in ("ties", "settlement", "payments")
        )
    assert [float(row["flow_mw"]) for row in ties] == [tie["flow_mw"] for tie in run["outcome"]["ties"]]
    assert [row["name"] for row in settlement] == [AWKWARD_NAMES[1], "'=1+1", AWKWARD_NAMES[3]]
    assert {row[side] for row in payments for side in ("payer_name", "payee_name")} == {
        row["name"] for row in settlement
    }
    for row in settlement:
        received = sum(float(p["amount"]) for p in payments if p["payee"] == row["area"])
        paid = sum(float(p["amount"]) for p in payments if p["payer"] == row["area"])
        assert received - paid == pytest.approx(float(row["settlement"]), abs=1e-6)


def test_runs_without_an_optimum_say_so(tmp_path):
    case = load_case(CASES / "short_of_imports.m")
    with running_coordinator(links_for(case), tmp_path) as api:
        infeasible = api.solve()
        assert (infeasible["status"], infeasible["objective"]) == ("infeasible", None)
        assert error_of(api.get(f"/v1/runs/{infeasible['id']}/settlement.csv")) == (409, "no_result")
        assert api.solve(shed_cost=1000, max_rounds=3)["status"] == "not_converged"
        assert api.solve(shed_cost=1000)["objective"] == central_optimum(case, shed_cost=1000)


def test_areas_and_metrics_show_an_area_that_is_down(api, links):
    run = api.solve()
    before = api.read("/v1/areas")["areas"]
    assert all(area["reachable"] and area["latency_ms"] > 0 and area["version"] for area in before)
    assert {tie["id"] for area in before for tie in area["ties"]} == {t["id"] for t in run["outcome"]["ties"]}

    links[1].down = True
    absent = api.wait_for(
        lambda: [area for area in api.read("/v1/areas")["areas"] if not area["reachable"]], "an absent area"
    )
    assert [(area["area"], area["ties"]) for area in absent] == [(2, before[1]["ties"])]
    metrics = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(api.get("/metrics").text)
        for sample in family.samples
    }
    assert [metrics["tieline_area_up", area] for area in "123"] == [1, 0, 1]
    assert metrics["tieline_runs", "optimal"] == metrics["tieline_runs_finished_total", "optimal"] == 1
    assert metrics["tieline_round_seconds_count", "opf"] > 0


def test_logs_carry_the_run_id(api, caplog):
    caplog.set_level(logging.INFO, "tieline_coordinator")
    run_id = api.solve()["id"]
    wait_for(lambda: "run finished" in caplog.messages)
    logged = {record.message for record in caplog.records if getattr(record, "run_id", None) == run_id}
    assert logged >= {"run accepted", "run started", "run finished"}
