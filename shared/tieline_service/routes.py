"""What the routes of both services share: times in a query, files to download, and server-sent events."""

import re
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from tieline_core import clock
from tieline_core.errors import InputError, Problem

KEEP_ALIVE_S, KEEP_ALIVE = 15.0, ": keep-alive\n\n"
LATEST_S = datetime(3000, 1, 1, tzinfo=UTC).timestamp()
"""Some systems cannot spell a later time, or one before 1970."""


def seconds_of(text: str, field: str) -> float:
    """A month, a day or a time, in UTC unless it has an offset."""
    text = text.strip().upper()
    text += "-01" * bool(re.fullmatch(r"\d{4}-\d\d", text))
    # An offset's plus sign that was not escaped arrives as a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text)
    try:
        when = datetime.fromisoformat(text)
    except ValueError:
        cause = "must be a time such as 2030-01-31 or 2030-01-31T08:00Z"
        raise InputError(Problem(cause, field=field)) from None
    return min(max(clock.as_seconds(when), 0.0), LATEST_S)


def text_of(media_type: str) -> dict[str, Any]:
    """As OpenAPI describes it."""
    return {"content": {media_type: {"schema": {"type": "string"}}}}


def saved_as(name: str) -> dict[str, str]:
    return {"content-disposition": f'attachment; filename="{name}"'}


def attachment(content: str | bytes, media_type: str, name: str) -> Response:
    return Response(content, headers=saved_as(name), media_type=media_type)


class EventStream(StreamingResponse):
    """Server-sent events. `texts` gives "" while there is no news, and the stream is then kept alive."""

    media_type = "text/event-stream"

    def __init__(self, texts: AsyncIterator[str], status_code: int = 200) -> None:
        super().__init__(_kept_alive(texts), status_code, headers={"X-Accel-Buffering": "no"})


async def _kept_alive(texts: AsyncIterator[str]) -> AsyncIterator[str]:
    sent_at = time.monotonic()
    async for text in texts:
        if text or time.monotonic() - sent_at > KEEP_ALIVE_S:
            yield text or KEEP_ALIVE
            sent_at = time.monotonic()


def event(name: str, data: BaseModel, identity: int | None = None) -> str:
    line = "" if identity is None else f"id: {identity}\n"
    return f"event: {name}\n{line}data: {data.model_dump_json()}\n\n"


def events_named(*names: str) -> dict[str, Any]:
    """As OpenAPI describes the response."""
    data = {"type": "string", "contentMediaType": "application/json"}
    fields = {"event": {"enum": list(names)}, "id": {"type": "string"}, "data": data}
    schema = {"type": "object", "description": "One event.", "properties": fields}
    return {"content": {EventStream.media_type: {"schema": schema}}}
