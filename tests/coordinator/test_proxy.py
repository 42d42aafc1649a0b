"""Runs through a CONNECT proxy on loopback, and the sites that must not use one."""

import asyncio
import base64
import logging
import os
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace

import pytest
import uvloop

import tieline
from tests.harness.cases import central_optimum
from tests.harness.commands import run_tieline
from tests.harness.listeners import run_with
from tests.harness.waiting import in_background
from tieline_coordinator.client.http import HttpLink
from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.client.proxy import ProxySettings
from tieline_core.errors import RunFailed
from tieline_service.kit import read_coordinator_kit_file
from tieline_service.tls import pinned_context

USER, PASSWORD = "CORP%5Cgrid", "s3cret%40%2F"
CREDENTIAL = base64.b64encode(b"CORP\\grid:s3cret@/")


@dataclass
class Tunnels:
    """Takes every host for this machine, so a name that resolves nowhere shows that it was used."""

    port: int = 0
    answer: bytes = b"HTTP/1.0 200 Connection established\r\nContent-Length: 7\r\n\r\n"
    heads: list[bytes] = field(default_factory=list)
    relayed: bytearray = field(default_factory=bytearray)

    @asynccontextmanager
    async def serving(self):
        async with asyncio.TaskGroup() as clients:

            def accept(reader, writer):
                clients.create_task(self._serve(reader, writer))

            async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
                self.port = server.sockets[0].getsockname()[1]
                yield self

    async def _serve(self, reader, writer):
        with suppress(OSError, asyncio.IncompleteReadError):
            self.heads.append(head := await reader.readuntil(b"\r\n\r\n"))
            known = b"\r\nProxy-Authorization: Basic %s\r\n" % CREDENTIAL in head
            writer.write(self.answer if known else b"HTTP/1.1 407 s3cret is wrong\r\n\r\n")
            if known and b" 200 " in self.answer:
                far = await asyncio.open_connection("127.0.0.1", int(head.split()[1].split(b":")[-1]))
                await asyncio.gather(self._pump(reader, far[1]), self._pump(far[0], writer))
        writer.close()

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                self.relayed += data
                writer.write(data)
        writer.close()


@pytest.fixture(autouse=True)
def no_proxy_of_this_machine(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def proxy(monkeypatch):
    with in_background(Tunnels().serving()) as tunnels:
        monkeypatch.setenv("HTTPS_PROXY", f"http://{USER}:{PASSWORD}@127.0.0.1:{tunnels.port}")
        yield tunnels


def profile_of(peer, new_loop=asyncio.new_event_loop):
    async def ask():
        async with aclosing(HttpLink(peer)) as link:
            return await link.profile()

    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(ask())


def test_a_run_completes_through_a_proxy_that_reads_none_of_it(shared_areas, proxy, caplog):
    caplog.set_level(logging.DEBUG)
    peers = [
        replace(peer, url=peer.url.replace("127.0.0.1", f"site{peer.area}.invalid"))
        for peer in shared_areas.kit.areas
    ]
    assert run_with(replace(shared_areas.kit, areas=tuple(peers))).objective == central_optimum()
    assert {head.split()[1].decode() for head in proxy.heads} == {peer.url[8:] for peer in peers}
    seen = b"".join(proxy.heads) + proxy.relayed
    assert not [text for text in ("run_id", *(peer.token for peer in peers)) if text.encode() in seen]
    assert "s3cret" not in caplog.text and CREDENTIAL.decode() not in caplog.text


@pytest.mark.parametrize("new_loop", [asyncio.new_event_loop, uvloop.new_event_loop])
def test_both_certificates_are_checked_through_a_proxy(shared_areas, kits, proxy, new_loop):
    proxy.answer = b"HTTP/1.1 100 Continue\r\n\r\n" + proxy.answer
    assert profile_of(shared_areas.peer(1), new_loop).area == 1
    with pytest.raises(RunFailed, match="presented a certificate"):
        profile_of(shared_areas.peer(1, url=shared_areas.peer(2).url), new_loop)
    trusted = read_coordinator_kit_file(shared_areas.kit.directory).areas[0].certificate
    stranger = pinned_context(kits / "coordinator/identity.pem", trusted, server=False)
    with pytest.raises(RunFailed, match="refused the coordinator's certificate"):
        profile_of(shared_areas.peer(1, tls=stranger), new_loop)
    assert len(proxy.heads) == 3


@pytest.mark.parametrize(
    ("address", "answer", "fault", "cause"),
    [
        ("http://other:s3cret@127.0.0.1:{}", b"", RunFailed, "wants a credential"),
        ("socks5://me:s3cret@127.0.0.1:{}", b"", RunFailed, "must have the form"),
        ("http://me:s3cret/x@127.0.0.1:{}", b"", RunFailed, "percent-encoded"),
        (None, b"HTTP/1.1 403 s3cret\r\n\r\ns3cret", Unreachable, "status 403 .* allow CONNECT"),
        (None, b"HTTP/1.1 503 Down\r\n\r\n", Unreachable, "status 503"),
        (None, b"s3cret", Unreachable, "no HTTP answer"),
    ],
)
def test_a_proxys_refusal_is_named_without_the_password(
    shared_areas, proxy, monkeypatch, address, answer, fault, cause
):
    proxy.answer = answer
    if address:
        monkeypatch.setenv("HTTPS_PROXY", address.format(proxy.port))
    with pytest.raises(fault, match=cause) as raised:
        profile_of(shared_areas.peer(1))
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    ("exempt", "host", "direct"),
    [
        ("", "north.example", False),
        ("", "127.0.0.1", True),
        ("", "localhost", True),
        ("a, *", "north.example", True),
        ("south.example, NORTH.example", "north.example", True),
        (".example", "north.example", True),
        ("*.example;other", "north.example", True),
        ("th.example", "north.example", False),
        ("north.example:8443", "north.example", True),
        ("north.example:443", "north.example", False),
        ("192.0.2.0/25", "192.0.2.7", True),
        ("192.0.2.0/25", "192.0.2.200", False),
        ("[2001:db8::1]:8443", "2001:db8::1", True),
    ],
)
def test_which_hosts_are_reached_directly(monkeypatch, exempt, host, direct):
    monkeypatch.setenv("https_proxy", "proxy.example:3128")
    monkeypatch.setenv("NO_PROXY", exempt)
    chosen = ProxySettings().proxy_for(host, 8443)
    assert (chosen and (chosen.host, chosen.port)) == (None if direct else ("proxy.example", 3128))


@pytest.mark.slow
def test_sites_that_are_started_side_by_side_use_no_proxy(proxy):
    assert tieline.solve("example", transport="http").status == "optimal"
    assert "is optimal" in run_tieline("up", "--exit", "--port=0").stdout
    assert not proxy.heads
