"""A FastAPI app that is closed by default, with one error format and an accurate description."""

import asyncio
import mimetypes
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

from fastapi import FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.types import Lifespan

from tieline_core import VERSION
from tieline_service.access import PROBE_PATHS, Gate, Shortcut
from tieline_service.errors import ApiError, ErrorBody, documented, install_error_handlers

SHARED_STATIC = Path(__file__).parent / "static"
DEFAULT_MAX_BODY = 1 << 20
PAGE_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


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
        self.add_middleware(Gate, digest, static is not None, max_body, larger_bodies or {}, self._shortcuts)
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
    _, raw = models_json_schema(
        [(model, "validation") for model in raw_models], ref_template="#/components/schemas/{model}"
    )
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
