import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import pytest

from tests.console.harness import (
    TOKEN,
    Client,
    central_cost,
    coordinator,
    example,
    in_background,
    wait_for,
)
from tieline.launch import local_deployment
from tieline.partition.splitting import split_case
from tieline_coordinator.options import RunOptions
from tieline_coordinator.runs import runner
from tieline_coordinator.runs.database import FILE_NAME
from tieline_coordinator.runs.store import RunStore


@pytest.fixture(scope="module")
def optimum():
    return pytest.approx(central_cost(example()), rel=1e-5)


def journal_length(state):
    with closing(sqlite3.connect(state / FILE_NAME)) as db:
        return db.execute("SELECT count(*) FROM journal").fetchone()[0]


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    kits = tmp_path_factory.mktemp("kits")
    with in_background(local_deployment(split_case(example()), kits)) as running:
        yield kits, running.areas


@pytest.fixture
def process(deployment, tmp_path):
    """Starts a real coordinator process, each time on the same state."""
    kits, areas = deployment
    urls = {number: f"https://127.0.0.1:{area.process.ports[1]}" for number, area in enumerate(areas, 1)}
    environment = os.environ | {"TIELINE_TOKEN": TOKEN, "TIELINE_AREA_URLS": json.dumps(urls)}
    serve = ["serve", "coordinator", "--kit", kits / "coordinator", "--state", tmp_path, "--port", "0"]

    @contextmanager
    def start(moment):
        command = [sys.executable, "-P", Path(__file__).with_name("doomed.py"), moment, *serve]
        with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE) as child:
            try:
                yield child
            finally:
                child.kill()

    return start


def client_of(child):
    lines = map(json.loads, child.stderr)
    return Client(next(line for line in lines if line["message"] == "listening")["addresses"][0])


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


def test_a_restart_goes_on_from_the_checkpoint(areas, optimum, tmp_path):
    areas[0].hold(15)
    with coordinator(areas, tmp_path) as api:
        run_id = api.submit(sensitivity="admm")
        wait_for(areas[0].holding.is_set)
    assert {"project", "solve"} <= set(areas[0].requests)
    areas[0].requests.clear()
    areas[0].release()
    with coordinator(areas, tmp_path) as api:
        run = api.finish(run_id)
    assert (run["objective"], run["resumes"]) == (optimum, 1)
    assert "project" not in areas[0].requests


def test_a_run_waits_for_an_absent_area(api, areas, optimum):
    areas[2].down = True
    run_id = api.submit()
    assert wait_for(lambda: api.run(run_id)["waiting_for"]) == [areas[2].name]
    areas[2].down = False
    run = api.finish(run_id)
    assert (run["objective"], run["waiting_for"]) == (optimum, [])


def test_past_the_deadline_a_run_fails_naming_the_area_and_the_next_works(areas, optimum, tmp_path):
    with coordinator(areas, tmp_path, patience_s=1.0) as api:
        areas[2].down = True
        run = api.solve()
        assert run["status"] == "failed"
        assert areas[2].name in run["error"]
        areas[2].down = False
        assert api.solve()["objective"] == optimum


def test_a_run_that_keeps_crashing_the_coordinator_is_given_up(areas, optimum, tmp_path):
    with closing(RunStore(tmp_path)) as store:
        poisonous, harmless = (store.accept(RunOptions(), None, max_queued=2) for _ in range(2))
        for _ in range(runner.MAX_FRUITLESS_STARTS):
            store.start_next()
    with coordinator(areas, tmp_path) as api:
        assert "without getting further" in api.finish(poisonous)["error"]
        assert api.finish(harmless)["objective"] == optimum


def test_a_bug_fails_one_run_only(api, optimum, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(runner, "coordinate", lambda *_, **__: 1 / 0)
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
