"""Reaching an area through the proxy that HTTPS_PROXY names. It relays TLS, and can read none of it.

The proxy's address may hold a password, so no message here repeats any part of it.
"""

import asyncio
import base64
import ipaddress
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import getproxies_environment

from tieline_coordinator.client.link import Unreachable
from tieline_core.errors import RunFailed
from tieline_protocol.base import MAX_HEAD_BYTES
from tieline_service.kit_settings import is_loopback

HTTP_PORT = 80
_areas_are_local = ContextVar("areas_are_local", default=False)


@contextmanager
def without_proxy() -> Iterator[None]:
    """Links that are made in this block are to areas on this machine."""
    token = _areas_are_local.set(True)
    try:
        yield
    finally:
        _areas_are_local.reset(token)


@dataclass(frozen=True)
class Proxy:
    """The utility's outbound HTTP proxy."""

    host: str
    port: int
    credential: bytes = field(repr=False)


class ProxySettings:
    """HTTPS_PROXY and NO_PROXY as they are now. Lower-case names overrule capitals, as with curl."""

    def __init__(self) -> None:
        self._settings = {} if _areas_are_local.get() else getproxies_environment()

    def proxy_for(self, host: str, port: int) -> Proxy | None:
        address = self._settings.get("https", "").strip()
        exempt = re.split(r"[,;\s]+", self._settings.get("no", "").lower())
        if not address or any(_covers(entry, host, port) for entry in exempt):
            return None
        proxy = _parsed(address)
        # A proxy on another machine would reach its own loopback, not ours.
        return None if is_loopback(host) and not is_loopback(proxy.host) else proxy


def _covers(entry: str, host: str, port: int) -> bool:
    """An entry of NO_PROXY is `*`, a domain, an address or a range of them, and may end in a port."""
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    name = entry.removesuffix(f":{port}").strip("[]").lstrip("*").strip(".")
    return entry == "*" or (bool(name) and f".{host.rstrip('.')}".endswith(f".{name}"))


def _parsed(address: str) -> Proxy:
    with suppress(ValueError):
        parts = urlsplit(address if "://" in address else f"http://{address}")
        is_whole = parts.path in ("", "/") and not (parts.query or parts.fragment)
        if parts.scheme == "http" and parts.hostname and is_whole:
            secret = unquote_to_bytes(f"{parts.username}:{parts.password or ''}") if parts.username else b""
            return Proxy(parts.hostname, parts.port or HTTP_PORT, base64.b64encode(secret))
    raise RunFailed(
        "the coordinator's HTTPS_PROXY must have the form http://HOST:PORT, or with a credential "
        "http://USER:PASSWORD@HOST:PORT, in which any /, ?, # or bracket is percent-encoded"
    )


async def open_tunnel(proxy: Proxy, host: str, port: int) -> asyncio.Transport:
    """A connection to the area, on which TLS is yet to start."""
    target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    head = [f"CONNECT {target} HTTP/1.1".encode(), f"Host: {target}".encode()]
    head += [b"Proxy-Authorization: Basic " + proxy.credential] if proxy.credential else []
    loop = asyncio.get_running_loop()
    try:
        transport, answer = await loop.create_connection(_TunnelReply, proxy.host, proxy.port)
    except (OSError, UnicodeError):
        cause = "the proxy that the coordinator's HTTPS_PROXY names accepts no connections"
        raise Unreachable(cause) from None
    try:
        transport.write(b"\r\n".join([*head, b"", b""]))
        status = await answer.status
        if status is None or status >= 300:
            raise _refusal(status, target)
    except BaseException:
        transport.abort()
        raise
    return transport


def _refusal(status: int | None, target: str) -> Exception:
    if status == 407:
        return RunFailed(
            "the coordinator's proxy wants a credential that it was not given (HTTP status 407): set "
            "HTTPS_PROXY to http://USER:PASSWORD@HOST:PORT. Only Basic authentication is offered"
        )
    if status is None:
        return Unreachable(f"the coordinator's proxy gave no HTTP answer when asked for {target}")
    cure = ": have it allow CONNECT to that port, or list the host in NO_PROXY" if status < 500 else ""
    return Unreachable(f"the coordinator's proxy answered with HTTP status {status} for {target}{cure}")


class _TunnelReply(asyncio.Protocol):
    """A proxy's reply to CONNECT. Only its head counts: it has no body, whatever its headers say."""

    def __init__(self) -> None:
        self.status: asyncio.Future[int | None] = asyncio.get_running_loop().create_future()
        self._received = b""

    def data_received(self, data: bytes) -> None:
        self._received += data
        for head in re.split(rb"\n\r?\n", self._received)[:-1]:
            found = re.match(rb"HTTP/1\.. (\d{3})", head)
            if not found or int(found[1]) >= 200:  # any before it are interim
                return self._settle(int(found[1]) if found else None)
        if len(self._received) > MAX_HEAD_BYTES:
            self._settle(None)
        return None

    def connection_lost(self, exc: Exception | None) -> None:
        self._settle(None)

    def _settle(self, status: int | None) -> None:
        self._received = b""
        if not self.status.done():
            self.status.set_result(status)
