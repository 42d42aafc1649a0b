"""The root compose.yaml, as `docker compose up` starts it."""

import json

import pytest

from tests.harness.cases import central_cost
from tests.harness.commands import execute
from tests.harness.paths import CHECKOUT
from tests.harness.processes import free_port
from tests.harness.rest import Api, Coordinator, assert_optimum
from tests.harness.stack import Stack, docker
from tests.harness.waiting import wait_for

AREAS = ("area-1", "area-2", "area-3")
SITES = ("coordinator", *AREAS)
TOKEN = "a-token-that-the-user-chose-$HOME"
CONNECT = """
import socket, sys
try:
    socket.create_connection((sys.argv[1], int(sys.argv[2])), timeout=2).close()
    print("connected")
except OSError:
    print("unreachable")
"""


@pytest.fixture(scope="module")
def optimum():
    return central_cost()


@pytest.fixture(scope="module")
def stack(base_image):
    with Stack(CHECKOUT, base_image) as stack:
        stack.up()
        stack.coordinator().wait_for_areas()
        yield stack


def test_it_runs_the_example_once_and_logs_the_result_and_the_address(stack, optimum):
    coordinator = stack.coordinator()
    assert coordinator.url == f"http://127.0.0.1:{stack.port}"
    (first,) = wait_for(lambda: coordinator.call("GET", "/v1/runs")["runs"], "the first run")
    assert_optimum(run := coordinator.finish(first["id"]), optimum)
    cost = f"{run['objective']:,.2f}"
    wait_for(lambda: cost in stack.logs("coordinator"), "the result in the log", 30)


def test_a_run_over_rest_gives_the_central_optimum(stack, optimum):
    assert_optimum(stack.coordinator().solve(), optimum)


def test_each_logged_link_opens_that_sites_page_and_results(stack):
    run = stack.coordinator().solve()
    assert "<html" in stack.coordinator().request("GET", "/").text
    costs = []
    for number, area in enumerate(AREAS, 1):
        api = stack.logged_api(area)
        assert "<html" in api.request("GET", "/").text
        assert api.call("GET", "/v1/area")["area"] == number
        costs.append(api.call("GET", f"/v1/results/{run['id']}")["cost"])
    assert sum(costs) == pytest.approx(run["objective"])


def test_containers_are_healthy_unprivileged_and_publish_one_loopback_port(stack):
    for site in SITES:
        wait_for(lambda site=site: stack.inspect(site)["State"]["Health"]["Status"] == "healthy", site)
        status = dict(line.split(":", 1) for line in stack.inside(site, "cat", "/proc/1/status").splitlines())
        assert "0" not in status["Uid"].split()
        assert int(status["CapBnd"], 16) == 0  # so none can sniff or redirect its neighbour's traffic
        settings = stack.inspect(site)["HostConfig"]
        assert settings["ReadonlyRootfs"]
        published = {"8000/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(stack.port)}]}
        assert (settings["PortBindings"] or {}) == (published if site == "coordinator" else {})


def test_an_area_reaches_the_coordinator_but_not_another_area(stack):
    def attempt(source, target, network, port):
        return stack.inside(source, "python", "-c", CONNECT, stack.address(target, network), str(port))

    assert attempt("area-1", "coordinator", "area-1", 8000) == "connected"
    for port in (8443, 8001):
        assert attempt("coordinator", "area-2", "area-2", port) == "connected"
        assert attempt("area-1", "area-2", "area-2", port) == "unreachable"
    assert stack.inside("coordinator", "cat", "/proc/sys/net/ipv4/ip_forward") == "0"


def test_a_site_can_read_its_own_token_key_and_data_and_no_others(stack):
    mounts = {site: stack.inspect(site)["Mounts"] for site in SITES}
    sources = [mount["Source"] for site in SITES for mount in mounts[site]]
    assert len(set(sources)) == len(sources)

    def private_lines(site):
        yield stack.inside(site, "cat", "/kit/token")
        yield stack.inside(site, "sed", "-n", "/BEGIN.*PRIVATE KEY/{n;n;p}", "/kit/identity.pem")
        if site in AREAS:
            yield stack.inside(site, "sed", "-n", r"/^mpc\.gen =/{n;p}", "/kit/area.m")

    private = {site: set(private_lines(site)) for site in SITES}
    every_line = set().union(*private.values())
    assert len(every_line) == 11 and min(map(len, every_line)) > 15
    patterns = [f"--regexp={line}" for line in every_line]
    for site in SITES:
        places = ["/kits", "/tmp", "/etc", *(mount["Destination"] for mount in mounts[site])]
        found = execute(
            "docker", "exec", stack.container(site), "grep", "-rhoaF", *patterns, *places, check=False
        )
        assert set(found.stdout.splitlines()) == private[site]
        told = stack.logs(site) + json.dumps(stack.inspect(site))
        assert not any(line in told for line in every_line - private[site])


def test_the_image_holds_no_kit_and_runs_as_its_own_user(stack):
    shell = ("run", "--rm", "--network=none", "--entrypoint=sh", stack.name, "-c")
    assert docker(*shell, "id -u; find /kit /kits /var/lib/tieline -type f") == "10001"


def test_a_token_opens_only_its_own_site(stack):
    apis = {site: stack.logged_api(site) for site in SITES}
    for site, api in apis.items():
        path = "/v1/runs" if site == "coordinator" else "/v1/data"
        assert api.request("GET", path).status_code == 200
        for token in (None, "wrong", *(other.token for other in apis.values() if other is not api)):
            assert Api(api.url, token).request("GET", path).status_code == 401


def test_new_containers_keep_keys_and_runs_and_take_a_chosen_token_and_published_pages(stack, optimum):
    coordinator, area_token = stack.coordinator(), stack.logged_api("area-1").token
    last = coordinator.solve()
    stack.compose("stop")
    assert [stack.inspect(site)["State"]["ExitCode"] for site in SITES] == [0] * 4

    ports = {f"TIELINE_AREA_{number}_PORT": str(free_port()) for number in (1, 2, 3)}
    stack.settings |= {"TIELINE_TOKEN": TOKEN, **ports}
    stack.files.append("deploy/compose.pages.yaml")
    stack.up()

    chosen = Coordinator(coordinator.url, TOKEN)
    chosen.wait_until_up()
    assert coordinator.request("GET", "/v1/runs").status_code == 401
    assert chosen.call("GET", "/v1/runs")["runs"][0]["id"] == last["id"]
    assert_optimum(chosen.solve(), optimum)
    assert stack.logged_api("area-1").token == area_token
    for area, port in zip(AREAS, ports.values(), strict=True):
        api = stack.logged_api(area)
        assert api.url == f"http://127.0.0.1:{port}"
        assert api.call("GET", f"/v1/results/{last['id']}")["status"] == "optimal"
