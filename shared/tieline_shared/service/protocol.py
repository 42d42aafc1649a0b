"""uvicorn's HTTP protocol, with a limit on a request's head and with our error format."""

from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from tieline_shared.service.errors import error_response
from tieline_shared.service.limits import MAX_HEAD_BYTES


class BoundedProtocol(HttpToolsProtocol):
    """The parser collects headers without limit, and does so before any credential can be checked."""

    _collected = 0

    def data_received(self, data: bytes) -> None:
        self._collected += len(data)
        super().data_received(data)
        if self._collected > MAX_HEAD_BYTES:
            self._refuse(431, f"The request's headers are larger than the limit of {MAX_HEAD_BYTES:,} bytes.")

    def on_headers_complete(self) -> None:
        self._collected = 0
        super().on_headers_complete()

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
