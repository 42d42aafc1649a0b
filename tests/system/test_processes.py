"""The commands that serve, as real processes."""

import asyncio
import json
import re
import signal
import ssl
import sys
import threading
from dataclasses import replace

import httpx
import psutil
import pytest

from tests.harness.cases import area_cases, central_cost, central_optimum
from tests.harness.commands import TIELINE
from tests.harness.paths import CASES
from tests.harness.processes import free_port, read_until, started
from tests.harness.rest import Coordinator, bearer, client_for
from tests.harness.waiting import PATIENCE_S, wait_for
from tieline.launch.local import area_processes
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.coordinate import coordinate
from tieline_core.errors import InputError
from tieline_service import kit as kit_files
from tieline_shared.service.probe import is_healthy

TOKEN = "a+token/of&ours"
# An area whose every solve takes for ever.
STUCK_TIELINE = (
    "-c",
    "import threading, tieline.cli, tieline_area.session.participant as participant\n"
    "participant.Participant.handle = lambda *_: (print('solving', flush=True), threading.Event().wait())\n"
    "tieline.cli.main()",
)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening_on(processes, port):
    return next(
        p for p in processes if any(c.laddr.port == port and not c.raddr for c in p.net_connections())
    )


def test_up_serves_restarts_a_dead_area_stops_cleanly_and_keeps_its_state(tmp_path, tieline):
    port, optimum = free_port(), central_cost()
    with started(*TIELINE, "up", "--port", port, "--run", "--state", tmp_path, TIELINE_TOKEN=TOKEN) as up:
        printed = read_until(up, "Ctrl-C")
        cost = float(re.search(r"optimal at ([\d,.]+)", printed)[1].replace(",", ""))
        assert cost == pytest.approx(optimum, rel=1e-5)
        dashboard, (page, page_token), *_ = re.findall(r"(http://\S+)/#token=(\S+)", printed)
        assert dashboard == (f"http://127.0.0.1:{port}", "a%2Btoken%2Fof%26ours")
        children = psutil.Process(up.pid).children(recursive=True)
        assert {c.laddr.ip for child in children for c in child.net_connections()} == {"127.0.0.1"}
        with client_for(page, page_token) as operator, client_for(dashboard[0], TOKEN, Coordinator) as client:
            assert operator.get("/v1/data", headers=bearer(TOKEN)).status_code == 401
            assert operator.patch("/v1/data", json={"loads": [{"bus": 104, "load_mw": 95}]}).is_success
            listening_on(children, operator.base_url.port).kill()
            changed = client.solve()["objective"]
            assert changed > optimum + 100
        children += psutil.Process(up.pid).children(recursive=True)
        up.terminate()
        assert up.wait(PATIENCE_S) == 0
        assert not list(filter(is_alive, children))
    assert "another case" in tieline("up", CASES / "plain.m", "--state", tmp_path, "--port", 0, code=2)
    with started(*TIELINE, "up", "--state", tmp_path, "--port", 0, "--exit") as again:
        cost = float(re.search(r"Run 3 is optimal at ([\d,.]+)", again.stdout.read())[1].replace(",", ""))
        assert (again.wait(), cost) == (0, pytest.approx(changed, rel=1e-5))


def test_nothing_is_left_behind_when_up_is_killed(tmp_path):
    with started(*TIELINE, "up", CASES / "plain.m", "--port", 0, TMPDIR=str(tmp_path)) as up:
        page = re.findall(r"http://127.0.0.1:(\d+)", read_until(up, "Ctrl-C"))[-1]
        children = psutil.Process(up.pid).children(recursive=True)
        assert len(children) >= 4
        assert list(tmp_path.iterdir())
        if sys.platform == "linux":
            listening_on(children, int(page)).suspend()
        up.kill()
        wait_for(lambda: not list(filter(is_alive, children)))
    assert not list(tmp_path.iterdir())


def test_an_area_serves_https_logs_json_and_ends_in_the_middle_of_a_solve(kits, tieline):
    serve = (
        "serve",
        "area",
        "--kit",
        kits / "area-1",
        "--port",
        0,
        "--rounds-host",
        "127.0.0.1",
        "--rounds-port",
        0,
    )
    with started(*STUCK_TIELINE, *serve, "--tls", "on", TIELINE_TOKEN=TOKEN) as area:
        logged = read_until(area, "open the page")
        page, rounds = json.loads(logged.splitlines()[0])["addresses"]
        token = kit_files.read_token(kits / "area-1")
        assert token not in logged
        with started(*TIELINE, *serve) as second:
            assert "in use by another" in second.stdout.read()

        trusting = ssl.create_default_context(cafile=kits / "area-1" / "identity.pem")
        trusting.check_hostname = False
        peer = kit_files.load_coordinator_kit(kits / "coordinator").areas[0]
        with client_for(rounds, peer.token, verify=peer.tls) as client, pytest.raises(httpx.ReadTimeout):
            client.post(
                "/v1/rounds/open", json={"run_id": "r", "method": "admm"}, timeout=httpx.Timeout(30, read=0.5)
            )
        read_until(area, "solving")
        with client_for(page, token, verify=trusting) as operator:
            assert is_healthy(operator.base_url.port)
            assert operator.get("/v1/area").json()["area"] == 1
            assert operator.get("/v1/area", headers=bearer(TOKEN)).status_code == 401
            area.send_signal(signal.SIGTERM)
            assert area.wait(PATIENCE_S) == 0
        assert [json.loads(line)["message"] for line in area.stdout][-1] == "stopped"


def test_a_coordinator_logs_its_first_run_and_ends_with_a_stream_open(areas, monkeypatch):
    urls = json.dumps({peer.area: peer.url for peer in areas.kit.areas})
    serve = ("serve", "coordinator", "--kit", areas.directory / "coordinator", "--port", 0)
    with started(*TIELINE, *serve, "--first-run", "--show-link", TIELINE_AREA_URLS=urls) as coordinator:
        line = json.loads(read_until(coordinator, "Dashboard:").splitlines()[-1])
        # With every area busy for good, the next run's event stream stays open.
        release = threading.Event()
        monkeypatch.setattr(
            "tieline_area.session.participant.Participant.handle", lambda *_: release.wait(PATIENCE_S)
        )
        with client_for(re.search(r"http://[\d.:]+", line["message"])[0], areas.kit.token) as client:
            run = client.post("/v1/runs", json={}).json()
            with client.stream("GET", f"/v1/runs/{run['id']}/events") as events:
                coordinator.terminate()
                assert b"event: end" not in events.read()
        assert coordinator.wait(PATIENCE_S) == 0
        release.set()
        assert "error" not in {json.loads(logged)["level"] for logged in coordinator.stdout}
    assert line["objective"] == central_optimum()
    assert line["message"].endswith(f"/#token={areas.kit.token}")


@pytest.mark.parametrize("forking", [True, False])
def test_area_processes_solve_and_are_gone_afterwards(monkeypatch, forking):
    if not forking:
        monkeypatch.setattr("tieline.launch.local.CAN_FORK", False)

    async def main():
        async with area_processes(area_cases(CASES / "plain.m")[::-1], "powermodels") as areas:
            links, sites = zip(*areas, strict=True)
            outcome = await coordinate(links, RunOptions(), run_id="r")
            return outcome, [await site.result("r") for site in sites], {psutil.Process(s.pid) for s in sites}

    outcome, results, processes = asyncio.run(main())
    central = central_cost(CASES / "plain.m", dc_model="powermodels")
    assert outcome.objective == pytest.approx(central, rel=1e-5)
    assert sum(result.cost for result in results) == pytest.approx(central, rel=1e-5)
    assert [result.area for result in results] == [3, 2, 1]
    assert len(processes) == 3
    assert not list(filter(is_alive, processes))


def test_an_area_that_cannot_start_gives_its_cause():
    first, *others = area_cases(CASES / "plain.m")

    async def main():
        async with area_processes([replace(first, base_mva=-1.0), *others]):
            pass

    with pytest.raises(InputError, match="baseMVA"):
        asyncio.run(main())


@pytest.mark.parametrize(("role", "site"), [("coordinator", "coordinator"), ("area", "area-1")])
def test_a_service_keeps_blas_to_one_thread(role, site, kits):
    """Idle threads spin, which made a coordinator beside its areas miss its intervals."""
    script = (
        "import numpy, threadpoolctl, tieline.cli, tieline.launch.serve as serve;"
        "serve.run_until_signalled = lambda *_: "
        "print({each['num_threads'] for each in threadpoolctl.threadpool_info()});"
        "tieline.cli.main()"
    )
    ports = {"TIELINE_ROUNDS_HOST": "127.0.0.1", "TIELINE_ROUNDS_PORT": "0", "OPENBLAS_NUM_THREADS": "2"}
    with started("-c", script, "serve", role, "--kit", kits / site, "--port", 0, **ports) as process:
        assert "{1}" in process.stdout.read().splitlines()
