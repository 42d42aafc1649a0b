"""Running apps under uvicorn: several listeners in one process, and a prompt end on SIGTERM."""

import asyncio
import logging
import os
import signal
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NoReturn

import httptools
import uvicorn
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from tieline_core.errors import TielineError
from tieline_protocol.base import MAX_HEAD_BYTES
from tieline_service.app import Service
from tieline_service.errors import error_response

log = logging.getLogger("tieline.service")

GRACE_S = 2
"""How long requests in progress may go on after SIGTERM."""
LAST_REPLY_S = 0.05
"""How long the last reply then has to leave."""
KEEP_ALIVE_S = 120
"""Well above any client's, so that a client never reuses a connection as the server closes it."""
HEAD_TOO_LARGE = f"The request's address and headers are larger than the limit of {MAX_HEAD_BYTES:,} bytes."


class _Parser(httptools.HttpRequestParser):
    """Keeps what follows the head of a request to upgrade, which the parser skips and uvicorn drops."""

    skipped: bytes | None = None

    def __init__(self, protocol: Any) -> None:
        super().__init__(protocol)
        self.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does

    def feed_data(self, data: Any) -> None:
        try:
            super().feed_data(data)
        except httptools.HttpParserUpgrade as upgrade:
            self.skipped = bytes(data[upgrade.args[0] :])


class BoundedProtocol(HttpToolsProtocol):
    """uvicorn's HTTP protocol, with a limit on a request's head, no upgrades, and our error format.

    uvicorn's parser collects headers without limit, and does so before any credential can be checked.
    Java's client and `curl --http2` offer to upgrade every plain connection. Such a request is read again
    without the offer, and so is answered in HTTP/1.1 like any other.
    """

    parser: _Parser
    _collected = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.parser = _Parser(self)

    def data_received(self, data: bytes) -> None:
        self._collected += len(data)
        super().data_received(data)
        while self.parser.skipped is not None and not self.transport.is_closing():
            self._decline_upgrade(self.parser.skipped)
        if self._collected > MAX_HEAD_BYTES:
            self._refuse(431, HEAD_TOO_LARGE)

    def _decline_upgrade(self, rest: bytes) -> None:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            return self._refuse(400, "This service is not a proxy.")
        headers = b"".join(b"%s: %s\r\n" % header for header in self.headers if header[0] != b"upgrade")
        self.parser = _Parser(self)
        request = b"%s %s HTTP/%s\r\n%s\r\n%s" % (method, self.url, version, headers, rest)
        return super().data_received(request)

    def on_headers_complete(self) -> None:
        # One read can hold a whole head that is too large, and `data_received` sees only unfinished ones.
        lines = (len(name) + len(b": ") + len(value) + len(b"\r\n") for name, value in self.headers)
        if len(self.url) + sum(lines) > MAX_HEAD_BYTES:
            self._refuse(431, HEAD_TOO_LARGE)
            raise httptools.HttpParserError(HEAD_TOO_LARGE)  # stops the parser
        if not self.parser.should_upgrade():
            self._collected = 0
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def on_body(self, body: bytes) -> None:
        self._collected = 0
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, msg)

    def _refuse(self, status: int, message: str) -> None:
        if not self.transport.is_closing():
            response = error_response(status, message, headers={"connection": "close"})
            headers = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
            self.transport.write(STATUS_LINE[status] + headers + b"\r\n" + response.body)
            self.transport.close()


@dataclass(frozen=True)
class Listener:
    """An app, and the bound socket on which to serve it."""

    app: Service
    socket: socket.socket
    tls: ssl.SSLContext | None = None

    @property
    def port(self) -> int:
        return self.socket.getsockname()[1]

    @property
    def url(self) -> str:
        host = self.socket.getsockname()[0]
        return f"{'https' if self.tls else 'http'}://{f'[{host}]' if ':' in host else host}:{self.port}"


def bind(host: str, port: int) -> socket.socket:
    """Port 0 takes a free one. The host `::` is every address, of IPv4 too."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        both = host == "::" and socket.has_dualstack_ipv6()
        listening = socket.create_server((host, port), family=family, dualstack_ipv6=both)
    except OSError as error:
        known = error.errno and error.errno > 0
        cause = str(error.strerror).partition(" (while")[0] if known else "unknown address"
        raise TielineError(f"cannot listen on {host} port {port}: {cause}") from None
    # Connections inherit this. Without it asyncio holds a reply's body back for 40 ms.
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening


class _Server(uvicorn.Server):
    """uvicorn's server for one listener. It leaves signals to `run_until_signalled`."""

    def __init__(self, listener: Listener) -> None:
        config = uvicorn.Config(
            listener.app,
            http=BoundedProtocol,
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=GRACE_S,
        )
        config.load()
        config.ssl = listener.tls
        super().__init__(config)
        self.listener = listener
        self.ready = asyncio.Event()

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self.ready.set()

    async def listen(self) -> None:
        try:
            await self.serve([self.listener.socket])
        except SystemExit:
            pass  # how uvicorn reports a failed start
        finally:
            self.ready.set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        dropping = asyncio.create_task(self._drop_connections_after_requests())
        try:
            await super().shutdown(sockets)
        finally:
            dropping.cancel()

    async def _drop_connections_after_requests(self) -> None:
        """uvicorn waits for connections to close, and an idle TLS client never answers a polite close."""
        while self.server_state.tasks:
            await asyncio.wait(set(self.server_state.tasks))
        await asyncio.sleep(LAST_REPLY_S)
        self.drop_connections()

    def drop_connections(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


@asynccontextmanager
async def serving(listeners: Sequence[Listener]) -> AsyncIterator[None]:
    """Serve on the running event loop for the length of the block."""
    servers = [_Server(listener) for listener in listeners]
    tasks = [asyncio.create_task(server.listen()) for server in servers]
    try:
        for server in servers:
            await server.ready.wait()
            if not server.started:
                raise TielineError("the service could not start; its log says why")
        yield
    finally:
        for server in servers:
            server.listener.app.stopping.set()
            server.should_exit = True
        await asyncio.gather(*tasks)
        for server in servers:
            server.drop_connections()
            server.listener.socket.close()
        await asyncio.sleep(0)


def run_until_signalled(
    listeners: Sequence[Listener], *chores: Callable[[], Coroutine[None, None, None]]
) -> NoReturn:
    """Serve until SIGTERM or SIGINT, then end the process. The chores start once it is serving."""

    async def main() -> NoReturn:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
        async with serving(listeners):
            log.info("listening", extra={"addresses": [listener.url for listener in listeners]})
            tasks = [asyncio.create_task(chore()) for chore in chores]
            await stop.wait()
            for task in tasks:
                task.cancel()
        log.info("stopped")
        logging.shutdown()
        # A solver's thread cannot be interrupted, and all that must last is already on disk.
        os._exit(0)

    with asyncio.Runner(loop_factory=_new_loop) as runner:
        runner.run(main())


def _new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        return asyncio.new_event_loop()
    import uvloop

    return uvloop.new_event_loop()
