"""The one error format of both services. No error repeats a rejected value."""

import json
import logging
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from tieline_core.errors import InputError, Problem, TielineError
from tieline_service.store.database import StoreDamaged
from tieline_service.store.reader import ReaderEnded

MOST_PROBLEMS = 100
LONGEST_FIELD = 120

log = logging.getLogger(__name__)

CODES = {
    400: "bad_request",
    401: "unauthorized",
    404: "not_found",
    405: "method_not_allowed",
    409: "conflict",
    413: "too_large",
    422: "invalid",
    429: "busy",
    431: "too_large",
    500: "internal",
    503: "unavailable",
}


class ErrorDetail(BaseModel):
    """Why a request failed."""

    code: str = Field(description="A fixed word for programs.")
    message: str = Field(description="The cause, for people.")
    problems: list[Problem] = Field(description=f"Up to {MOST_PROBLEMS} things wrong with the input.")


class ErrorBody(BaseModel):
    """The body of every answer with an error's status."""

    error: ErrorDetail


class ApiError(TielineError):
    """Raise this in a route to answer with an error."""

    def __init__(
        self, status: int, message: str, *, code: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.headers = status, code, headers

    def response(self, problems: Iterable[Problem] = ()) -> Response:
        code = self.code or CODES.get(self.status, "error")
        detail = {"code": code, "message": str(self), "problems": list(map(asdict, problems))}
        # The standard encoder escapes lone surrogates, which pydantic's refuses. Rows may be numpy integers.
        text = json.dumps({"error": detail}, default=int)
        return Response(text, self.status, self.headers, "application/json")


def error_response(status: int, message: str, **more: Any) -> Response:
    return ApiError(status, message, **more).response()


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, for the errors that it raises itself."""
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/ErrorBody"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def _invalid(problems: Sequence[Problem]) -> Response:
    more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
    return ApiError(422, f"{problems[0]}{more}").response(problems[:MOST_PROBLEMS])


def _request_problem(item: Mapping[str, Any]) -> Problem:
    if isinstance(item.get("input"), bytes):
        return Problem("send JSON, with the header Content-Type: application/json", field="body")
    if item["type"] == "json_invalid":
        return Problem("is not valid JSON", field="body")
    place = ".".join(map(str, item["loc"])).removeprefix("body.")
    cause = "is not one of the known kinds" if item["type"] == "union_tag_invalid" else item["msg"]
    return Problem(cause.removeprefix("Value error, "), field=place[:LONGEST_FIELD])


async def _answer(_request: Request, error: Exception) -> Response:
    match error:
        case ApiError():
            return error.response()
        case InputError():
            return _invalid(error.problems)
        case RequestValidationError():
            return _invalid([_request_problem(item) for item in error.errors()])
        case HTTPException():
            return error_response(error.status_code, str(error.detail), headers=error.headers)
    raise error


def install_error_handlers(app: FastAPI) -> None:
    for kind in (ApiError, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _answer)


def answer_store_errors(app: FastAPI, site: str, store: str) -> None:
    async def unavailable(_request: Request, error: Exception) -> Response:
        log.error(f"cannot use the {store}", extra={"cause": str(error)})
        return error_response(503, f"The {site} cannot use its {store}: {str(error).removesuffix('.')}.")

    for kind in (sqlite3.OperationalError, StoreDamaged, ReaderEnded):
        app.add_exception_handler(kind, unavailable)
