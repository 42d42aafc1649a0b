"""Four owners make their own kits, exchange only public files, and each run their own compose file."""

import json
import os
import shutil
import ssl
from contextlib import ExitStack

import httpx
import pytest

from tests.harness.cases import area_cases, central_cost
from tests.harness.commands import prepare
from tests.harness.processes import free_port
from tests.harness.rest import Api, Coordinator, assert_optimum
from tests.harness.stack import Stack, docker
from tieline.kits.making import make_coordinator_kit
from tieline_grid.io.writing import case_text

AREAS = ("area-1", "area-2", "area-3")
ANOTHER_UID = 4242


def make_kits(hosts):
    hub = hosts["coordinator"] / "kit"
    prepare("kit", "coordinator", hub)
    for area, case in zip(AREAS, area_cases(), strict=True):
        own_file, kit = hosts[area] / "grid.m", hosts[area] / "kit"
        own_file.write_text(case_text(case))
        prepare("kit", "area", own_file, "--out", kit, "--url", f"https://{area}.utility.test:8443")
        sent = shutil.copy(kit / "enrolment.json", hosts["coordinator"] / f"{area}.json")
        prepare("kit", "enrol", sent, "--kit", hub, "--out", hosts[area] / "reply.json")
        prepare("kit", "join", hosts[area] / "reply.json", "--kit", kit)
    if os.getuid() == 0:  # so that an ordinary user's kit is tried too
        for path in (hub, *hub.iterdir()):
            os.chown(path, ANOTHER_UID, ANOTHER_UID)


@pytest.fixture(scope="module")
def sites(base_image, tmp_path_factory):
    hosts = {site: tmp_path_factory.mktemp(site) for site in (*AREAS, "coordinator")}
    make_kits(hosts)
    with ExitStack() as cleanup:
        stacks = {}
        for site, host in hosts.items():
            prepare("deploy", host)
            rounds = {"TIELINE_ROUNDS_HOST": "127.0.0.1", "TIELINE_ROUNDS_PORT": str(free_port())}
            stacks[site] = Stack(host / "kit", base_image, **rounds)
        # The coordinator's network stands for the one between the utilities, so it is removed last.
        for stack in reversed(stacks.values()):
            cleanup.enter_context(stack).up()
        for area in AREAS:
            between = f"{stacks['coordinator'].name}_default"
            docker(
                "network", "connect", f"--alias={area}.utility.test", between, stacks[area].container(area)
            )
        yield stacks


def operator(sites, site, kind=Api):
    stack = sites[site]
    api = kind(f"http://127.0.0.1:{stack.port}", (stack.directory / "token").read_text().strip())
    api.wait_until_up()
    return api


def test_separately_made_kits_give_the_central_optimum(sites):
    coordinator = operator(sites, "coordinator", Coordinator)
    coordinator.wait_for_areas()
    assert_optimum(coordinator.solve(), central_cost())


def test_a_site_shows_its_link_when_asked_and_never_logs_its_token(sites):
    for site in ("coordinator", "area-1"):
        api = operator(sites, site)
        assert f"{api.url}/#token={api.token}" in sites[site].inside(site, "tieline", "kit", "link")
        assert api.token not in sites[site].logs(site)


def test_rounds_need_both_the_coordinators_certificate_and_its_token_for_that_area(sites, tmp_path):
    own_token = operator(sites, "area-1").token
    hub = sites["coordinator"].directory
    tokens = json.loads((hub / "area-tokens.json").read_text())["tokens"]
    make_coordinator_kit(tmp_path)

    def ask(kit, token, path="/v1/rounds/profile"):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname = False
        tls.load_verify_locations(sites["area-1"].directory / "identity.pem")
        if kit:
            tls.load_cert_chain(kit / "identity.pem")
        url = f"https://127.0.0.1:{sites['area-1'].settings['TIELINE_ROUNDS_PORT']}"
        return Api(url, token, verify=tls).get(path).status_code

    assert ask(hub, tokens["1"]) == 200
    for token in (None, "wrong", tokens["2"], own_token):
        assert ask(hub, token) == 401
    for kit in (None, tmp_path, sites["area-1"].directory, sites["area-2"].directory):
        with pytest.raises(
            (httpx.ReadError, httpx.WriteError, httpx.RemoteProtocolError, httpx.ConnectError)
        ):
            ask(kit, tokens["1"])
    assert ask(hub, tokens["1"], "/v1/data") == 404
    assert Api(operator(sites, "area-1").url, tokens["1"]).request("GET", "/v1/data").status_code == 401
    assert ask(hub, tokens["1"]) == 200
