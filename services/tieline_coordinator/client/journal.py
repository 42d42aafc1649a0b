"""A run's checkpoint: the replies it has had.

The coordinator's loops are deterministic, so a run resumes by running them again on the recorded replies.
Each record holds a checksum of the requests it answers. Where one differs, as it may after an upgrade, the
rest of the journal is dropped and the run goes on live from there.
"""

import zlib
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from pydantic import ValidationError

from tieline_protocol import EXCHANGE_NAMES, Reply, Request, reply_type

_FORMAT = b"tieline-journal-1\n"


class Journal(Protocol):
    """Where a run's checkpoint is stored. Losing the last few records in a crash is harmless."""

    def read(self) -> list[bytes]: ...

    def append(self, record: bytes) -> None: ...

    def truncate(self, count: int) -> None: ...


class Recorder:
    """Writes the areas' replies to the journal, and plays them back when the run is resumed."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._used = journal, 0
        self._waiting = deque(journal.read())

    def recall(self, label: bytes) -> bytes | None:
        """The next record, if it has this label."""
        if not self._waiting:
            return None
        record, head = self._waiting.popleft(), _FORMAT + label + b"\n"
        if record.startswith(head):
            self._used += 1
            return record[len(head) :]
        self._go_live()
        return None

    def note(self, label: bytes, body: bytes) -> None:
        self._journal.append(_FORMAT + label + b"\n" + body)

    def recall_replies(self, label: bytes, requests: Sequence[Request]) -> list[Reply] | None:
        if (body := self.recall(label)) is None:
            return None
        try:
            return [reply_type(requests[0]).model_validate_json(line) for line in body.split(b"\n")]
        except ValidationError:
            self._used -= 1
            self._go_live()
            return None

    def note_replies(self, label: bytes, replies: Sequence[Reply]) -> None:
        self.note(label, b"\n".join(reply.__pydantic_serializer__.to_json(reply) for reply in replies))

    def _go_live(self) -> None:
        self._waiting.clear()
        self._journal.truncate(self._used)


def label_of(requests: Sequence[Request]) -> bytes:
    checksum = 0
    for request in requests:
        checksum = zlib.crc32(request.__pydantic_serializer__.to_json(request), checksum)
    return f"{EXCHANGE_NAMES[type(requests[0])]} {checksum:08x}".encode()
