"""Who can open what."""

import asyncio
import ssl
import threading
from contextlib import aclosing
from datetime import UTC, datetime

import httpx
import pytest

from tests.harness.listeners import running_area, running_areas, set_area_settings
from tests.harness.rest import bearer, client_for
from tests.harness.waiting import PATIENCE_S
from tieline.kits.identity import VALIDITY, new_identity, own_certificate
from tieline_coordinator.client.http import HttpLink
from tieline_core.errors import RunFailed
from tieline_protocol import EXCHANGES, Close
from tieline_service import kit as kit_files
from tieline_service.tls import pinned_context


def profile_of(peer):
    async def ask():
        async with aclosing(HttpLink(peer)) as link:
            return await link.profile()

    return asyncio.run(ask())


def operations(app):
    for path, methods in app.openapi()["paths"].items():
        if path not in ("/healthz", "/livez"):
            yield from (
                (method, path.format(run_id="latest", table="buses", id=1, number=1)) for method in methods
            )


def test_nothing_that_others_hold_opens_a_private_route(shared_areas):
    others = [shared_areas.kit.token, shared_areas.peer(1).token, shared_areas[2].service.kit.token]
    others.append(shared_areas[1].service.kit.coordinator.token_sha256)
    private = list(operations(shared_areas[1].page.app))
    assert len(private) > 10
    with client_for(shared_areas[1].page.url) as client:
        for headers in ({}, *map(bearer, others)):
            assert {client.request(*route, headers=headers).status_code for route in private} == {401}


def test_the_coordinator_finds_only_rounds_on_its_listener(shared_areas):
    peer = shared_areas.peer(1)
    assert {path for _, path in operations(shared_areas[1].rounds.app)} == {
        f"/v1/rounds/{name}" for name in ("profile", "heartbeat", "bulletin", *EXCHANGES)
    }
    with client_for(peer.url, peer.token, verify=peer.tls) as client:
        assert {client.request(*route).status_code for route in operations(shared_areas[1].page.app)} == {404}
    assert shared_areas[1].operator.get("/v1/rounds/profile").status_code == 404


def test_rounds_need_the_token_made_for_that_area(shared_areas):
    assert profile_of(shared_areas.peer(1)).area == 1
    for token in (shared_areas.peer(2).token, shared_areas.kit.token, shared_areas[1].service.kit.token):
        with pytest.raises(RunFailed, match="Highmoor Hydro refused the coordinator's credential"):
            profile_of(shared_areas.peer(1, token=token))


def test_an_area_cannot_pose_as_another(shared_areas):
    with pytest.raises(
        RunFailed, match="Highmoor Hydro presented a certificate that is not the one enrolled"
    ):
        profile_of(shared_areas.peer(1, url=shared_areas[2].rounds.url))


@pytest.mark.parametrize("caller", ["area-1", "area-2", "stranger"])
def test_only_the_coordinators_key_reaches_the_rounds(shared_areas, caller, tmp_path):
    (tmp_path / "stranger.pem").write_bytes(new_identity("coordinator", datetime.now(UTC)))
    identity = (
        tmp_path / "stranger.pem"
        if caller == "stranger"
        else shared_areas.directory / caller / "identity.pem"
    )
    tls = pinned_context(identity, own_certificate(shared_areas.directory / "area-1"), server=False)
    with pytest.raises(RunFailed, match="Highmoor Hydro refused the coordinator's certificate"):
        profile_of(shared_areas.peer(1, tls=tls))


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_the_rounds_are_closed_without_a_certificate(shared_areas, scheme):
    url = f"{scheme}://127.0.0.1:{shared_areas[1].rounds.port}"
    with (
        client_for(url, shared_areas.peer(1).token) as client,
        pytest.raises((httpx.TransportError, ssl.SSLError)),
    ):
        client.get("/v1/rounds/profile")


def test_an_expired_certificate_is_named_as_the_cause(kits):
    (kits / "area-1" / "identity.pem").write_bytes(new_identity("area-1", datetime.now(UTC) - 2 * VALIDITY))
    tls = pinned_context(
        kits / "coordinator" / "identity.pem", own_certificate(kits / "area-1"), server=False
    )
    with running_area(kits / "area-1") as area, pytest.raises(RunFailed, match="has expired"):
        profile_of(kit_files.Peer(1, "One", area.rounds.url, "token", tls))


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ('{"run_id": "r", "method": "x7654321"}', "bad_message"),
        ('{"run_id": "r", "method": "admm", "round": NaN}', "bad_message"),
        ("7654321[", "bad_message"),
        ('{"protocol": 9, "run_id": "r", "new": 7654321}', "protocol_mismatch"),
    ],
)
def test_a_bad_message_is_refused_and_not_repeated(shared_areas, body, code):
    peer = shared_areas.peer(1)
    with client_for(peer.url, peer.token, verify=peer.tls) as client:
        response = client.post("/v1/rounds/open", content=body)
    assert response.json()["error"]["code"] == code
    assert "7654321" not in response.text


def test_an_area_can_withhold_its_cost_and_refuse_newton(kits):
    set_area_settings(kits / "area-2", share_cost=False, allow_newton=False)
    with running_areas(kits) as areas:
        outcome = areas.run()
        assert (outcome.status, outcome.objective) == ("optimal", None)
        assert [summary.cost is None for summary in outcome.areas] == [False, True, False]
        assert areas[2].operator.get("/v1/results/latest").json()["cost"] > 0
        with pytest.raises(RunFailed, match="Port Averly Power"):
            areas.run("second", method="newton")


def test_an_area_is_seen_to_be_alive_during_a_long_solve(areas, monkeypatch):
    began, release, handle = threading.Event(), threading.Event(), areas[1].service.participant.handle

    def slowly(request):
        began.set()
        release.wait(PATIENCE_S)
        return handle(request)

    async def main():
        async with aclosing(HttpLink(areas.peer(1))) as link:
            solve = asyncio.create_task(link.send(Close(run_id="slow", status=None)))
            await asyncio.to_thread(began.wait, PATIENCE_S)
            assert (await link.profile()).area == 1
            assert areas[1].operator.get("/healthz").status_code == 200
            assert not solve.done()
            release.set()
            await asyncio.gather(solve, return_exceptions=True)

    monkeypatch.setattr(areas[1].service.participant, "handle", slowly)
    asyncio.run(main())
