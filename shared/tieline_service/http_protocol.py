"""uvicorn's HTTP protocol, with a limit on a request's head, no upgrades, and our error format."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from tieline_protocol.base import MAX_HEAD_BYTES
from tieline_service.errors import error_response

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
    """The parser collects headers without limit, and does so before any credential can be checked.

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
        return super().data_received(
            b"%s %s HTTP/%s\r\n%s\r\n%s" % (method, self.url, version, headers, rest)
        )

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
