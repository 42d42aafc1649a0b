"""The one error format of both services. No error repeats a rejected value."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from tieline_core.errors import InputError, Problem, TielineError

MOST_PROBLEMS = 100
LONGEST_FIELD = 120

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


class ErrorProblem(BaseModel):
    cause: str
    source: str | None = None
    line: int | None = None
    table: str | None = None
    row: int | None = None
    field: str | None = None


class ErrorDetail(BaseModel):
    code: str = Field(description="A fixed word for programs.")
    message: str = Field(description="The cause, for people.")
    problems: list[ErrorProblem] = Field(description=f"Up to {MOST_PROBLEMS} things wrong with the input.")


class ErrorBody(BaseModel):
    error: ErrorDetail


class ApiError(TielineError):
    """Raise this in a route to answer with an error."""

    def __init__(
        self, status: int, message: str, *, code: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.code, self.headers = status, code, headers


def error_response(
    status: int,
    message: str,
    *,
    code: str | None = None,
    problems: Iterable[Problem] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    detail = {
        "code": code or CODES.get(status, "error"),
        "message": message,
        "problems": [asdict(problem) for problem in problems],
    }
    # The standard encoder escapes lone surrogates, which pydantic's refuses. Rows may be numpy integers.
    return Response(json.dumps({"error": detail}, default=int), status, headers, "application/json")


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, for the errors that it raises itself."""
    content = {"application/json": {"schema": {"$ref": "#/components/schemas/ErrorBody"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def _invalid(problems: Sequence[Problem]) -> Response:
    more = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
    return error_response(422, f"{problems[0]}{more}", problems=problems[:MOST_PROBLEMS])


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
            return error_response(error.status, str(error), code=error.code, headers=error.headers)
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
