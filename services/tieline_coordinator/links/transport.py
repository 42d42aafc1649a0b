"""An httpx transport for one area, on asyncio's TLS and the parser that uvicorn uses.

httpx's default transport parses and encrypts through several layers of Python, which costs more than an
area's warm solve. It also leaks the socket of a call that is cancelled in mid-handshake.
"""

import asyncio
import socket
import ssl
import time
from contextlib import suppress
from typing import cast

import httptools
import httpx

from tieline_shared.service.limits import MAX_HEAD_BYTES

MOST_BYTES = "most_bytes"
"""The request extension that caps the body of its reply."""
CONNECT_S = 5.0
IDLE_CONNECTION_S = 30.0
# A solve may take any time, so there is no time-out for a reply. With these options the kernel gives up on
# a silent peer after ten seconds, but waits for one that is only busy.
TCP_OPTIONS = {"TCP_KEEPIDLE": 2, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 10_000}


class ReplyTooLarge(Exception):
    pass


class AreaTransport(httpx.AsyncBaseTransport):
    """Sends bodies that are in memory, and returns replies read in full. Other failures are httpx's own."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        self._tls = tls
        self._idle: list[_Connection] = []

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        connection = self._reusable() or await self._connect(request.url)
        try:
            response = await connection.exchange(request)
        except BaseException:
            await connection.aclose()
            raise
        self._idle.append(connection)
        return response

    async def aclose(self) -> None:
        idle, self._idle = self._idle, []
        for connection in idle:
            connection.abort()
        await asyncio.sleep(0)

    def _reusable(self) -> "_Connection | None":
        while self._idle:
            connection = self._idle.pop()
            if time.monotonic() < connection.usable_until:
                return connection
            connection.abort()
        return None

    async def _connect(self, url: httpx.URL) -> "_Connection":
        try:
            async with asyncio.timeout(CONNECT_S):
                loop = asyncio.get_running_loop()
                return (await loop.create_connection(_Connection, url.host, url.port or 443, ssl=self._tls))[
                    1
                ]
        except (OSError, UnicodeError) as error:
            raise httpx.ConnectError("no connection") from error


class _Connection(asyncio.Protocol):
    """One request at a time. The `on_` methods are the parser's callbacks."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self.usable_until = 0.0
        self._parser = httptools.HttpResponseParser(self)
        self._reply: asyncio.Future[httpx.Response] | None = None
        self._body: list[bytes] = []
        self._room = self._room_with_head = 0
        self._lost: Exception | None = None

    async def exchange(self, request: httpx.Request) -> httpx.Response:
        if self._lost:
            raise httpx.ReadError("the connection was lost") from self._lost
        self._reply = reply = asyncio.get_running_loop().create_future()
        self._room = request.extensions[MOST_BYTES]
        self._room_with_head = self._room + MAX_HEAD_BYTES
        head = [b"%s %s HTTP/1.1" % (request.method.encode(), request.url.raw_path)]
        head += [b"%s: %s" % header for header in request.headers.raw]
        self._transport.write(b"\r\n".join([*head, b"", request.content]))
        return await reply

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
            return self._fail(ReplyTooLarge())
        try:
            return self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            return self._fail(httpx.RemoteProtocolError("the reply is not HTTP"))

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = exc or ConnectionResetError()
        error = httpx.ReadError("the connection was lost")
        error.__cause__ = self._lost
        self._fail(error)

    def eof_received(self) -> None:
        self.usable_until = 0.0

    def on_message_begin(self) -> None:
        if self._reply is None:  # nobody asked, so it must not be taken for the next request's reply
            self.abort()

    def on_body(self, body: bytes) -> None:
        self._body.append(body)
        self._room -= len(body)
        if self._room < 0:
            self._fail(ReplyTooLarge())

    def on_message_complete(self) -> None:
        reply, self._reply = self._reply, None
        body, self._body = b"".join(self._body), []
        if reply and not reply.done():
            status = self._parser.get_status_code()
            if status >= 200 and self._parser.should_keep_alive():
                self.usable_until = time.monotonic() + IDLE_CONNECTION_S
            reply.set_result(httpx.Response(status, content=body))

    def _fail(self, error: Exception) -> None:
        reply, self._reply = self._reply, None
        if reply and not reply.done():
            reply.set_exception(error)
        self.abort()
