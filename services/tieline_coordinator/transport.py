"""An httpx transport whose connections are asyncio's own streams.

httpx's default wraps TLS in several layers of Python and sends a request's head and body apart, which
costs more than an area's warm solve. It also leaks the socket of a call cancelled in mid-handshake.
"""

# httpcore fixes the signatures, `timeout` included.
# ruff: noqa: ASYNC109

import asyncio
import socket
import ssl
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import httpcore
import httpx

MOST_CONNECTIONS = 8
IDLE_CONNECTION_S = 30.0
# With these the kernel gives up on a silent peer after ten seconds, but waits for one that is only busy.
TCP_OPTIONS = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 10_000}
READ_BUFFER_BYTES = 1 << 20


class StreamTransport(httpx.AsyncHTTPTransport):
    """Of httpx's time-outs it keeps only `connect`. Failures of the network come out as OSError."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=tls,
            max_connections=MOST_CONNECTIONS,
            keepalive_expiry=IDLE_CONNECTION_S,
            network_backend=_Backend(),
        )


class _Backend(httpcore.AsyncNetworkBackend):
    async def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[Any] | None = None,
    ) -> "_Stream":
        return _Stream(host, port)


class _Stream(httpcore.AsyncNetworkStream):
    """Connects in `start_tls`, so it cannot be used without TLS."""

    _reader: asyncio.StreamReader
    _writer: asyncio.StreamWriter

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._unsent: list[bytes] = []

    async def start_tls(
        self,
        ssl_context: ssl.SSLContext,
        server_hostname: str | None = None,
        timeout: float | None = None,
    ) -> "_Stream":
        try:
            async with asyncio.timeout(timeout):
                self._reader, self._writer = await asyncio.open_connection(
                    self._host, self._port, ssl=ssl_context, limit=READ_BUFFER_BYTES
                )
        except OSError as error:
            raise httpcore.ConnectError from error
        if not self._writer.is_closing():
            _watch_for_cuts(self._writer.get_extra_info("socket"))
        return self

    async def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._unsent.append(buffer)

    async def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        # A client reads once it has said everything, so the whole request leaves in one piece.
        if self._unsent and not self._writer.is_closing():
            self._writer.write(b"".join(self._unsent))
        self._unsent.clear()
        return await self._reader.read(max_bytes)

    async def aclose(self) -> None:
        # A polite close would wait for a peer that may be gone.
        self._writer.transport.abort()
        await asyncio.sleep(0)

    def get_extra_info(self, info: str) -> bool | None:
        if info == "is_readable":  # on an idle connection: whether the peer has closed it
            return self._reader.at_eof() or self._writer.is_closing()
        return None


def _watch_for_cuts(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in TCP_OPTIONS.items():
        with suppress(AttributeError, OSError):  # not every system has every option
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
