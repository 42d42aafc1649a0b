"""Bodies that are files, not JSON."""

from typing import Any

from fastapi import Response


def text_of(media_type: str) -> dict[str, Any]:
    """As OpenAPI describes it."""
    return {"content": {media_type: {"schema": {"type": "string"}}}}


def attachment(content: str | bytes, media_type: str, name: str) -> Response:
    return Response(
        content, headers={"content-disposition": f'attachment; filename="{name}"'}, media_type=media_type
    )
