"""A FastAPI app that is closed by default: every request must pass the gate, with its token and its size."""

import asyncio
import hashlib
import hmac
import logging
import mimetypes
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Lifespan, Message, Receive, Scope, Send

from tieline_core import VERSION
from tieline_service.errors import ApiError, ErrorBody, documented, error_response, install_error_handlers
from tieline_service.logs import RareWarnings

log = logging.getLogger("tieline.service")

PROBE_PATHS = frozenset({"/healthz", "/livez"})
PAGE_PATHS, PAGE_PREFIX = ("/", "/favicon.ico"), "/static/"
MAX_OPEN_BODY = 1024

SHARED_STATIC = Path(__file__).parent / "static"
DEFAULT_MAX_BODY = 1 << 20
PAGE_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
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


class Health(BaseModel):
    """The answer to a probe."""

    status: Literal["ok"]


class SiteVersion(BaseModel):
    """The release of Tieline that a site runs."""

    version: str


class Service(FastAPI):
    """One listener's app. `stopping` is set when shutdown begins, and event streams end on it."""

    def __init__(
        self,
        title: str,
        *,
        digest: str,
        description: str = "",
        static: Path | None = None,
        static_files: Mapping[str, Path] | None = None,
        max_body: int = DEFAULT_MAX_BODY,
        larger_bodies: Mapping[str, int] | None = None,
        lifespan: Lifespan[Any] | None = None,
        storage_fault: Callable[[], str | None] = lambda: None,
    ) -> None:
        super().__init__(
            title=title,
            description=description,
            version=VERSION,
            docs_url=None,  # both documentation pages load scripts from a CDN
            redoc_url=None,
            redirect_slashes=False,
            lifespan=lifespan,
        )
        self.stopping = asyncio.Event()
        self.raw_models: list[type[BaseModel]] = [ErrorBody]
        """Models that routes read or write by themselves, and refer to by name."""
        self._shortcuts: dict[str, Shortcut] = {}
        install_error_handlers(self)
        # By name, since older versions of Starlette pass no others.
        limits: dict[str, Any] = {"max_body": max_body, "larger_bodies": larger_bodies or {}}
        pages = static is not None
        self.add_middleware(Gate, digest=digest, pages=pages, shortcuts=self._shortcuts, **limits)
        self._serve_health(storage_fault)
        if static is not None:
            self._serve_pages(static, static_files or {})

    def add_shortcut(self, path: str, answer: Shortcut, **description: Any) -> None:
        """A POST route from bytes to a response. It is described as usual, but skips FastAPI's routing."""

        async def endpoint(request: Request) -> Response:
            return await answer(await request.body(), request.headers)

        self.add_api_route(path, endpoint, methods=["POST"], **description)
        self._shortcuts[path] = answer

    def _serve_health(self, storage_fault: Callable[[], str | None]) -> None:
        @self.get("/healthz", tags=["health"], responses=documented(503))
        def health() -> Health:
            """Whether the service is up, and can store what it must."""
            if fault := storage_fault():
                raise ApiError(503, fault, code="cannot_store")
            return Health(status="ok")

        @self.get("/livez", tags=["health"])
        async def alive() -> Health:
            """Whether the service is up. For probes that restart a site, which would cure no full disk."""
            return Health(status="ok")

        for path, probe in (("/healthz", health), ("/livez", alive)):
            self.add_api_route(path, probe, methods=["HEAD"], include_in_schema=False)

    def _serve_pages(self, static: Path, others: Mapping[str, Path]) -> None:
        @self.get("/v1/version", tags=["health"])
        async def get_version() -> SiteVersion:
            return SiteVersion(version=VERSION)

        # Windows takes types from its registry, and a browser runs no script that comes as text/plain.
        for suffix, media_type in PAGE_TYPES.items():
            mimetypes.add_type(media_type, suffix)
        self._serve_file("/", static / "index.html")
        for name, path in others.items():
            self._serve_file(f"/static/{name}", path)
        self.mount("/static/shared", StaticFiles(directory=SHARED_STATIC, check_dir=False))
        self.mount("/static", StaticFiles(directory=static, check_dir=False))

    def _serve_file(self, route: str, path: Path) -> None:
        def file(request: Request) -> Response:
            # Unlike a bare FileResponse, this answers 304 to a browser that has the file.
            return StaticFiles().file_response(path, path.stat(), request.scope)

        self.add_api_route(route, file, methods=["GET", "HEAD"], include_in_schema=False)

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            _describe_gate(super().openapi(), self.raw_models)
        return super().openapi()


def _describe_gate(schema: dict[str, Any], raw_models: list[type[BaseModel]]) -> None:
    """Add what FastAPI cannot see, and take out the error format that it assumes."""
    components = schema.setdefault("components", {})
    components["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
    template = "#/components/schemas/{model}"
    _, raw = models_json_schema([(model, "validation") for model in raw_models], ref_template=template)
    models = raw["$defs"] | components.get("schemas", {})
    assumed = ("HTTPValidationError", "ValidationError")
    components["schemas"] = {name: model for name, model in models.items() if name not in assumed}
    for path, operations in schema["paths"].items():
        if path in PROBE_PATHS:
            continue
        for operation in operations.values():
            statuses = [401]
            if "requestBody" in operation:
                statuses += [400, 413, 422]
            elif "422" in operation["responses"]:
                statuses += [422]
            operation["security"] = [{"bearer": []}]
            operation["responses"] |= {str(status): body for status, body in documented(*statuses).items()}
