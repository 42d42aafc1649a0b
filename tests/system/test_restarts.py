"""A coordinator that is killed, stopped or let down by its disk keeps its runs."""

import json
import os
import signal
import sqlite3
import subprocess
from contextlib import closing

import httpx
import pytest

from tests.harness import doomed
from tests.harness.cases import central_optimum, example
from tests.harness.listeners import TOKEN, running_coordinator
from tests.harness.processes import started
from tests.harness.rest import Coordinator, client_for
from tests.harness.waiting import in_background, wait_for
from tieline.launch.local import local_deployment
from tieline.partition.splitting import split_case
from tieline_coordinator.options import RunOptions
from tieline_coordinator.scheduling import execution
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schema import FILE_NAME
from tieline_protocol import EXCHANGE_NAMES


@pytest.fixture(scope="module")
def optimum():
    return central_optimum()


def journal_length(state):
    with closing(sqlite3.connect(state / FILE_NAME)) as db:
        return db.execute("SELECT count(*) FROM journal").fetchone()[0]


@pytest.fixture
def deployment(tmp_path_factory):
    """New for each test: areas that had heard of another store's runs would make this one fail its own."""
    kits = tmp_path_factory.mktemp("kits")
    with in_background(local_deployment(split_case(example()), kits)) as running:
        os.kill(running.coordinator.pid, signal.SIGKILL)  # or the areas would refuse those of the tests
        yield kits, running.areas


@pytest.fixture
def process(deployment, tmp_path):
    """Starts a real coordinator process, each time on the same state."""
    kits, areas = deployment
    urls = {number: f"https://127.0.0.1:{area.process.ports[1]}" for number, area in enumerate(areas, 1)}
    variables = {"TIELINE_TOKEN": TOKEN, "TIELINE_AREA_URLS": json.dumps(urls)}
    serve = ["serve", "coordinator", "--kit", kits / "coordinator", "--state", tmp_path, "--port", "0"]

    def start(moment):
        return started("-P", doomed.__file__, moment, *serve, stderr=subprocess.PIPE, **variables)

    return start


def client_of(child):
    lines = map(json.loads, child.stderr)
    listening = next(line for line in lines if line["message"] == "listening")
    return client_for(listening["addresses"][0], TOKEN, Coordinator)


def exchanges_of(link):
    return {EXCHANGE_NAMES[type(request)] for request in link.requests}


def test_a_run_outlives_kills_at_every_kind_of_moment(process, optimum, tmp_path):
    request = {"url": "/v1/runs", "json": {"sensitivity": "admm"}, "headers": {"idempotency-key": "once"}}
    with process("accepted") as child, client_of(child) as api, pytest.raises(httpx.TransportError):
        api.post(**request)
    for moment in ("sensitivity:2", "opf:6", "before-finish", "after-finish"):
        with process(moment) as child:
            assert child.wait(60) == -signal.SIGKILL, moment
        assert (journal_length(tmp_path) > 0) == (moment != "after-finish")

    with process("never") as child, client_of(child) as api:
        run = api.post(**request).json()
        assert (run["number"], run["status"], run["objective"], run["resumes"]) == (1, "optimal", optimum, 3)
        history = api.read(f"/v1/runs/{run['id']}/history")["rounds"]
        for stage in ("sensitivity", "opf"):
            rounds = [each["round"] for each in history if each["stage"] == stage]
            assert rounds == sorted(set(rounds)) != []
        assert api.solve()["objective"] == optimum


def test_a_secure_run_outlives_kills_before_and_after_a_screening(process):
    request = {"url": "/v1/runs", "json": {"contingencies": True}, "headers": {"idempotency-key": "once"}}
    with process("accepted") as child, client_of(child) as api, pytest.raises(httpx.TransportError):
        api.post(**request)
    for moment in ("opf:2", "before-finish"):
        with process(moment) as child:
            assert child.wait(60) == -signal.SIGKILL, moment
    with process("never") as child, client_of(child) as api:
        run = api.finish(api.post(**request).json()["id"])
    assert (run["objective"], run["secure"]) == (central_optimum(contingencies="all"), True)


def test_sigterm_ends_an_open_stream_and_the_queue_goes_on(process, deployment, optimum):
    paused = deployment[1][0].pid
    os.kill(paused, signal.SIGSTOP)
    try:
        with process("never") as child, client_of(child) as api:
            run_ids = [api.submit(), api.submit()]
            events = api.events(run_ids[0])
            next(data for _, _, data in events if data["status"] == "running")
            child.terminate()
            assert "end" not in [name for name, _, _ in events]  # a stream that was cut would raise
            assert child.wait(30) == 0
            assert "error" not in [json.loads(line)["level"] for line in child.stderr]
    finally:
        os.kill(paused, signal.SIGCONT)
    with process("never") as child, client_of(child) as api:
        assert [api.finish(run_id)["objective"] for run_id in run_ids] == [optimum, optimum]


def test_a_restart_goes_on_from_the_checkpoint(links, optimum, tmp_path):
    links[0].hold(15)
    with running_coordinator(links, tmp_path) as api:
        run_id = api.submit(sensitivity="admm")
        wait_for(links[0].holding.is_set)
    assert {"project", "solve"} <= exchanges_of(links[0])
    links[0].requests.clear()
    links[0].release()
    with running_coordinator(links, tmp_path) as api:
        run = api.finish(run_id)
    assert (run["objective"], run["resumes"]) == (optimum, 1)
    assert "project" not in exchanges_of(links[0])


def test_a_run_waits_for_an_absent_area(api, links, optimum):
    links[2].down = True
    run_id = api.submit()
    assert api.awaited_areas(run_id) == [links[2].name]
    links[2].down = False
    run = api.finish(run_id)
    assert (run["objective"], run["waiting_for"]) == (optimum, [])


def test_past_the_deadline_a_run_fails_naming_the_area_and_the_next_works(links, optimum, tmp_path):
    with running_coordinator(links, tmp_path, patience_s=1.0) as api:
        links[2].down = True
        run = api.solve()
        assert run["status"] == "failed"
        assert links[2].name in run["error"]
        links[2].down = False
        assert api.solve()["objective"] == optimum


def test_a_run_that_keeps_crashing_the_coordinator_is_given_up(links, optimum, tmp_path):
    with closing(RunStore(tmp_path)) as store:
        poisonous, harmless = (store.accept(RunOptions(), None, max_queued=2) for _ in range(2))
        for _ in range(execution.MAX_FRUITLESS_STARTS):
            store.start_next()
    with running_coordinator(links, tmp_path) as api:
        assert "without getting further" in api.finish(poisonous)["error"]
        assert api.finish(harmless)["objective"] == optimum


def test_a_bug_fails_one_run_only(api, optimum, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(execution, "see_through", lambda *_, **__: 1 / 0)
        assert "ZeroDivisionError" in api.solve()["error"]
    assert api.solve()["objective"] == optimum


@pytest.mark.parametrize("step", ["record", "finish"])
def test_a_run_survives_a_full_disk(api, optimum, monkeypatch, step):
    def full(*_):
        monkeypatch.undo()
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(RunStore, "accept", full)
    assert api.post("/v1/runs").status_code == 503
    monkeypatch.setattr(RunStore, step, full)
    run = api.solve()
    assert (run["objective"], run["resumes"]) == (optimum, 1)
