"""Server-sent events."""

from collections.abc import AsyncIterator
from typing import Any

from fastapi.responses import StreamingResponse
from pydantic import BaseModel

KEEP_ALIVE_S, KEEP_ALIVE = 15.0, ": keep-alive\n\n"


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, content: AsyncIterator[str], status_code: int = 200) -> None:
        super().__init__(content, status_code, headers={"X-Accel-Buffering": "no"})


def event(name: str, data: BaseModel, identity: int | None = None) -> str:
    line = "" if identity is None else f"id: {identity}\n"
    return f"event: {name}\n{line}data: {data.model_dump_json()}\n\n"


def events_named(*names: str) -> dict[str, Any]:
    """As OpenAPI describes the response."""
    schema = {
        "type": "object",
        "description": "One event.",
        "properties": {
            "event": {"enum": list(names)},
            "id": {"type": "string"},
            "data": {"type": "string", "contentMediaType": "application/json"},
        },
    }
    return {"content": {EventStream.media_type: {"schema": schema}}}
