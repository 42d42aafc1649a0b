"""What every request passes first: the credential, then the size of its body."""

import hashlib
import hmac
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tieline_service.errors import ApiError, error_response
from tieline_service.logs import RareWarnings

log = logging.getLogger("tieline.service")

PROBE_PATHS = frozenset({"/healthz", "/livez"})
PAGE_PATHS, PAGE_PREFIX = ("/", "/favicon.ico"), "/static/"
MAX_OPEN_BODY = 1024

PAGE_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (
        b"content-security-policy",
        b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        b"object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    ),
]

Shortcut = Callable[[bytes, Headers], Awaitable[Response]]


def token_digest(token: str) -> str:
    """Services compare digests, so the time taken says nothing of a token, not even its length."""
    return hashlib.sha256(token.encode()).hexdigest()


@dataclass(eq=False)
class Gate:
    """Plain ASGI, since FastAPI reads a body of any size before it runs a route's dependencies."""

    app: ASGIApp
    digest: str
    pages: bool
    max_body: int
    larger_bodies: Mapping[str, int]
    shortcuts: Mapping[str, Shortcut]

    def __post_init__(self) -> None:
        self._refusals = RareWarnings(log)
        common = PAGE_HEADERS if self.pages else []
        self.private_headers = [*common, (b"cache-control", b"no-store")]
        self.open_headers = [*common, (b"cache-control", b"no-cache")]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        is_open, started = self._is_open(scope["path"]), False

        async def send_with_headers(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                added = self.open_headers if is_open else self.private_headers
                message["headers"] = [*message.get("headers", ()), *added]
            await send(message)

        try:
            with suppress(ClientDisconnect):
                body = await self._admit(scope, receive, is_open)
                await self._dispatch(body, scope, receive, send_with_headers)
            return None
        except ApiError as error:
            refusal = error.response()
        except Exception:
            log.exception("request failed")
            refusal = error_response(500, "The service failed. Its log says where.")
        if not started:
            await refusal(scope, receive, send_with_headers)
        return None

    def _is_open(self, path: str) -> bool:
        return path in PROBE_PATHS or (self.pages and (path in PAGE_PATHS or path.startswith(PAGE_PREFIX)))

    async def _admit(self, scope: Scope, receive: Receive, is_open: bool) -> bytes:
        headers = dict(scope["headers"])
        if not (is_open or self._is_known(headers.get(b"authorization", b""))):
            self._log_refusal(scope, "a wrong" if b"authorization" in headers else "no")
            message = "This route needs the header Authorization: Bearer TOKEN, with a valid token."
            raise ApiError(401, message, headers={"www-authenticate": "Bearer"})
        most = MAX_OPEN_BODY if is_open else self.larger_bodies.get(scope["path"], self.max_body)
        return await _read_body(receive, int(headers.get(b"content-length", 0)), most)

    def _log_refusal(self, scope: Scope, token: str) -> None:
        """Nothing that the caller wrote is logged: a mistyped token is nearly the right one."""
        client, server = scope.get("client") or [None], scope.get("server") or [None]
        self._refusals.warn(f"refused a request with {token} token", client=client[0], port=server[-1])

    async def _dispatch(self, body: bytes, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "POST" and (shortcut := self.shortcuts.get(scope["path"])):
            return await (await shortcut(body, Headers(scope=scope)))(scope, receive, send)
        pending = [body]

        async def replay() -> Message:
            return {"type": "http.request", "body": pending.pop()} if pending else await receive()

        return await self.app(scope, replay, send)

    def _is_known(self, authorization: bytes) -> bool:
        scheme, _, token = authorization.partition(b" ")
        matches = hmac.compare_digest(hashlib.sha256(token.strip()).hexdigest(), self.digest)
        return matches and scheme.lower() == b"bearer"


async def _read_body(receive: Receive, announced: int, most: int) -> bytes:
    chunks, size, has_more = list[bytes](), 0, True
    while max(announced, size) <= most:
        if not has_more:
            return b"".join(chunks)
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        chunks.append(message.get("body", b""))
        size, has_more = size + len(chunks[-1]), message.get("more_body", False)
    raise ApiError(413, f"The body is larger than this route's limit of {most:,} bytes.")
