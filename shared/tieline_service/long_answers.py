"""Answers that grow with a store's age. A reader process writes them, as fast as each client takes them."""

import asyncio
import logging
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from tieline_service.errors import ApiError
from tieline_service.store.database import Database
from tieline_service.store.reader import Reader, Reading

MOST_AT_ONCE = 16
RETRY_AFTER_S = 10
LONGEST_STALL_S = 120.0
"""The store's log grows for as long as a snapshot is held, so a client that stops reading is cut off."""

log = logging.getLogger(__name__)


class LongAnswers:
    """One store's long answers. They take turns in one process, so together they use one core."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread = ThreadPoolExecutor(1, "long answers")
        self._reader: Reader | None = None
        self._under_way = 0

    def response(
        self, reading: Reading, media_type: str, headers: Mapping[str, str] | None = None, *, is_long: bool
    ) -> Response:
        """A short answer is not worth a process, and does not wait for the long ones."""
        if is_long:
            return _LongResponse(self._chunks(reading), self._thread, headers=headers, media_type=media_type)
        return Response(b"".join(self._database.read(reading)), headers=headers, media_type=media_type)

    def _chunks(self, reading: Reading) -> Generator[bytes]:
        if self._under_way == MOST_AT_ONCE:
            message = f"{MOST_AT_ONCE} long answers are being sent already. Try again later."
            raise ApiError(429, message, headers={"Retry-After": str(RETRY_AFTER_S)})
        if self._reader is None or self._reader.has_ended:
            self._close_reader()
            self._reader = Reader()
        self._under_way += 1
        try:
            yield from self._database.read(reading, self._reader)
        finally:
            self._under_way -= 1
            if not self._under_way:
                self._close_reader()

    def _close_reader(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None


class _LongResponse(StreamingResponse):
    """An answer whose status waits for the first bytes, so that a fault until then is a plain error.

    After a later fault the connection closes without HTTP's last chunk, which every client reports.
    """

    def __init__(self, chunks: Generator[bytes], thread: ThreadPoolExecutor, **head: Any) -> None:
        super().__init__((), **head)
        self._chunks, self._thread = chunks, thread

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        gone = asyncio.create_task(self.listen_for_disconnect(receive))
        try:
            while (chunk := await self._next()) == b"" and not gone.done():
                pass
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            while chunk is not None and not gone.done():
                async with asyncio.timeout(LONGEST_STALL_S):
                    await send({"type": "http.response.body", "body": chunk, "more_body": True})
                chunk = await self._next()
            if chunk is None:
                await send({"type": "http.response.body"})
        except TimeoutError:
            log.warning("cut off a client that had stopped reading", extra={"path": scope["path"]})
        finally:
            gone.cancel()
            self._thread.submit(self._chunks.close)

    async def _next(self) -> bytes | None:
        return await asyncio.wrap_future(self._thread.submit(next, self._chunks, None))
