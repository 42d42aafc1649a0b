"""HTTP/1.1 to one area, on asyncio's TLS and the parser that uvicorn uses.

No library does the job. httpx doubles the coordinator's time for a round, and leaks the socket of a call that
is cancelled in mid-handshake. aiohttp keeps in memory all that an area sends unasked, without any limit.
"""

import asyncio
import re
import socket
import ssl
import struct
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import cast
from urllib.parse import urlsplit

import httptools
from pydantic_core import from_json

from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.client.proxy import ProxySettings, open_tunnel
from tieline_core.errors import RunFailed
from tieline_protocol.base import MAX_HEAD_BYTES
from tieline_service.kit import Peer
from tieline_service.tls import certificate_flaw

HTTPS_PORT = 443
CONNECT_S = 5.0
IDLE_CONNECTION_S = 30.0
# A solve may take any time, so there is no time-out for a reply. The peer's kernel answers for it however
# busy it is, and a connection is given up only when that kernel is silent.
SILENCE_S = 10
LOOK_EVERY_S = 1
KEEPALIVE_EVERY_S = 2
# These find a silent peer once the request is delivered. macOS calls the first TCP_KEEPALIVE.
TCP_OPTIONS = {
    "TCP_KEEPIDLE": KEEPALIVE_EVERY_S,
    "TCP_KEEPALIVE": KEEPALIVE_EVERY_S,
    "TCP_KEEPINTVL": KEEPALIVE_EVERY_S,
    "TCP_KEEPCNT": SILENCE_S // KEEPALIVE_EVERY_S - 1,
}
LINUX_TCP_INFO = struct.Struct("3xB40xI8xI")
"""From `struct tcp_info`: unanswered probes, and the ms since data was last sent, and since the last ACK."""
CERTIFICATE_ALERT = re.compile("ALERT_.*(UNKNOWN_CA|CERTIFICATE)")


class _ReplyTooLarge(Exception):
    """The area sent more than the request allows."""


class AreaTransport:
    """The connections to one area. It follows no redirect, keeps no cookie and decompresses nothing."""

    def __init__(self, peer: Peer) -> None:
        self._peer, self._address, self._proxies = peer, urlsplit(peer.url), ProxySettings()
        self._headers = {
            "host": self._address.netloc,
            "authorization": f"Bearer {peer.token}",
            "content-type": "application/json",
        }
        self._idle: list[_Connection] = []

    async def call(self, line: str, headers: Mapping[str, str], body: bytes, most: int) -> tuple[int, bytes]:
        """`line` is the method and the path. Returns the status, and a body of at most `most` bytes."""
        fields = {**self._headers, **headers, "content-length": len(body)}
        head = "\r\n".join([f"{line} HTTP/1.1", *(f"{name}: {value}" for name, value in fields.items())])
        connection = self._reusable() or await self._connect()
        try:
            return await connection.exchange(b"%s\r\n\r\n%s" % (head.encode(), body), most)
        except _ReplyTooLarge:
            cause = f"{self._peer.name} sent a reply larger than the limit of {most:,} bytes"
            raise RunFailed(cause) from None
        except OSError as error:
            raise self._fault(error, "dropped the connection") from None
        finally:
            if connection.usable_until:
                self._idle.append(connection)
            else:
                await connection.aclose()

    async def aclose(self) -> None:
        while self._idle:
            await self._idle.pop().aclose()

    def _reusable(self) -> "_Connection | None":
        while self._idle:
            connection = self._idle.pop()
            if time.monotonic() < connection.usable_until:
                return connection
            connection.abort()
        return None

    async def _connect(self) -> "_Connection":
        host, port = self._address.hostname or "", self._address.port or HTTPS_PORT
        proxy, loop = self._proxies.proxy_for(host, port), asyncio.get_running_loop()
        try:
            async with asyncio.timeout(CONNECT_S if proxy is None else 2 * CONNECT_S):
                if proxy is None:
                    return (await loop.create_connection(_Connection, host, port, ssl=self._peer.tls))[1]
                return await self._secured(await open_tunnel(proxy, host, port), host)
        except (OSError, UnicodeError) as error:
            raise self._fault(error, "does not accept connections") from None

    async def _secured(self, tunnel: asyncio.Transport, host: str) -> "_Connection":
        connection, loop = _Connection(), asyncio.get_running_loop()
        try:
            secured = await loop.start_tls(tunnel, connection, self._peer.tls, server_hostname=host)
        except BaseException:
            tunnel.abort()
            raise
        if secured is None:
            raise ConnectionResetError
        connection.connection_made(secured)
        return connection

    def _fault(self, error: Exception, otherwise: str) -> Exception:
        name = self._peer.name
        if isinstance(error, ssl.SSLCertVerificationError):
            flaw = certificate_flaw(error, "is not the one enrolled for it")
            return RunFailed(f"{name} presented a certificate that {flaw}")
        if isinstance(error, ssl.SSLError) and CERTIFICATE_ALERT.search(str(error)):
            why = "it has expired" if "EXPIRED" in str(error) else "it must join again"
            return RunFailed(f"{name} refused the coordinator's certificate: {why}")
        return Unreachable(f"{name} {otherwise}")


def _is_json(body: bytes) -> bool:
    """Only this tells a body that is ended by closing from one that was cut short."""
    try:
        from_json(body)
    except ValueError:
        return False
    return True


def _silence_s(transport: asyncio.Transport) -> float:
    """The time since the peer's last ACK, if it owes one for data or a probe. Otherwise, or off Linux, 0."""
    if sys.platform == "linux" and not transport.is_closing():
        connection = transport.get_extra_info("socket")
        with suppress(OSError, struct.error):
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, LINUX_TCP_INFO.size)
            probes, since_sent_ms, since_ack_ms = LINUX_TCP_INFO.unpack(info)
            if probes or since_sent_ms < since_ack_ms:
                return since_ack_ms / 1000
    return 0


class _Connection(asyncio.Protocol):
    """One TLS connection, for one request at a time. The `on_` methods are the parser's callbacks."""

    _transport: asyncio.Transport
    _next_look: asyncio.TimerHandle

    def __init__(self) -> None:
        self.usable_until = 0.0
        self._parser = httptools.HttpResponseParser(self)
        self._reply: asyncio.Future[tuple[int, bytes]] | None = None
        self._body: list[bytes] = []
        self._room = self._room_with_head = 0
        self._lost: OSError | None = None
        self._has_length = self._ends_on_close = False

    async def exchange(self, request: bytes, most: int) -> tuple[int, bytes]:
        if self._lost:
            raise self._lost
        self._reply = reply = asyncio.get_running_loop().create_future()
        self.usable_until, self._room, self._room_with_head = 0.0, most, most + MAX_HEAD_BYTES
        self._transport.write(request)
        self._watch_for_silence()
        try:
            return await reply
        finally:
            self._next_look.cancel()

    def _watch_for_silence(self, waited_s: float = 0) -> None:
        """Finds a silent peer while part of the request is undelivered, when keepalive is off.

        TCP_USER_TIMEOUT would too, but it also drops a busy peer whose receive window stays closed.
        """

        def look() -> None:
            silence_s = _silence_s(self._transport)
            # Probes of a closed window grow rare, so the silence may be older than the probe that waits.
            if min(silence_s, waited_s + LOOK_EVERY_S) >= SILENCE_S:
                self._fail(TimeoutError("the peer is silent"))
            else:
                self._watch_for_silence(waited_s + LOOK_EVERY_S if silence_s else 0)

        self._next_look = asyncio.get_running_loop().call_later(LOOK_EVERY_S, look)

    def abort(self) -> None:
        """A polite close would wait for a peer that may be gone."""
        self.usable_until = 0.0
        if not self._lost:
            self._transport.abort()

    async def aclose(self) -> None:
        self.abort()
        await asyncio.sleep(0)  # the socket closes on the loop's next turn

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        connection = transport.get_extra_info("socket")
        with suppress(OSError):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in TCP_OPTIONS.items():
            with suppress(AttributeError, OSError):  # not every system has every option
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    def data_received(self, data: bytes) -> None:
        self._room_with_head -= len(data)
        if self._reply is None or self._room_with_head < 0:
            return self._fail(_ReplyTooLarge())
        try:
            return self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            return self._fail(ConnectionError("the reply is not HTTP"))

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = exc if isinstance(exc, OSError) else ConnectionResetError()
        if self._ends_on_close and (self._parser.get_status_code() != 200 or _is_json(b"".join(self._body))):
            self.on_message_complete()
        self._fail(self._lost)

    def eof_received(self) -> None:
        self.usable_until = 0.0

    def on_message_begin(self) -> None:
        self._has_length = False
        if self._reply is None:  # nobody asked, so it must not be taken for the next request's reply
            self.abort()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._has_length |= name.lower() in (b"content-length", b"transfer-encoding")

    def on_headers_complete(self) -> None:
        self._ends_on_close = not self._has_length

    def on_body(self, body: bytes) -> None:
        self._body.append(body)
        self._room -= len(body)
        if self._room < 0:
            self._fail(_ReplyTooLarge())

    def on_message_complete(self) -> None:
        self._ends_on_close, status = False, self._parser.get_status_code()
        if status < 200:  # the real reply follows
            return
        reply, self._reply = self._reply, None
        body, self._body = b"".join(self._body), []
        if reply and not reply.done():
            if not self._lost and self._parser.should_keep_alive():
                self.usable_until = time.monotonic() + IDLE_CONNECTION_S
            reply.set_result((status, body))

    def _fail(self, error: Exception) -> None:
        reply, self._reply = self._reply, None
        if reply and not reply.done():
            reply.set_exception(error)
        self.abort()
