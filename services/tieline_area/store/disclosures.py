"""The audit log of what the area has told the coordinator: JSON lines, in files named for their first id."""

import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError

from tieline_area.schemas.operator import Disclosure, Disclosures

SEGMENTS = 8
MOST_FILE_BYTES = 8 << 20
"""A page reads a file whole, so more room makes more files and not larger ones."""
ROUTINE_QUIET_S = 600.0
"""Profiles and receipts are asked for every few seconds. Within this time, repeats are only counted."""
MOST_PAYLOAD_BYTES_A_PAGE = 16 << 20

_PAYLOAD = b',"payload":'


@dataclass
class _Routine:
    """The last message of a kind that is sent every few seconds, and how often it was repeated."""

    body: bytes
    at: float
    repeats: int = 0


class DisclosureLog:
    """All that the area has sent, in at most `room` bytes: the oldest file goes first. Thread-safe."""

    def __init__(
        self, directory: Path, room: int, payloads: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        directory.mkdir(mode=0o700, exist_ok=True)
        self._directory, self._room, self._payloads, self._clock = directory, room, payloads, clock
        self._lock = threading.Lock()
        self._sizes = {path: path.stat().st_size for path in sorted(directory.glob("[0-9]*.jsonl"))}
        self._next_id = self._last_id() + 1
        self._file: tuple[Path, int] | None = None
        self._routine: dict[str, _Routine] = {}
        self.failure: str | None = None
        """Why the last write failed, if it did."""

    def record(self, kind: str, body: bytes, run_id: str | None = None, round_: int | None = None) -> None:
        """Call this before sending `body`, and do not send it if this raises."""
        with self._lock:
            self._write(kind, body, run_id, round_)

    def record_routine(self, kind: str, body: bytes) -> None:
        with self._lock:
            last = self._routine.get(kind)
            if last and last.body == body and self._clock() - last.at < ROUTINE_QUIET_S and not self.failure:
                last.repeats += 1
                return
            self._flush_repeats(kind)
            self._write(kind, body, None, None)
            self._routine[kind] = _Routine(body, self._clock())

    def close(self) -> None:
        with self._lock:
            with suppress(OSError):
                for kind in self._routine:
                    self._flush_repeats(kind)
            self._close_file()

    def page(self, limit: int, before: int | None, run_id: str | None, payloads: bool) -> Disclosures:
        entries: list[Disclosure] = []
        size = 0
        for line in self._lines_backwards(before, (run_id or "").encode()):
            entry = _entry(line, payloads) if run_id is None or run_id.encode() in line[:200] else None
            if entry is None or run_id not in (None, entry.run_id):
                continue
            if before is not None and entry.id >= before:
                continue
            if len(entries) == limit or size > MOST_PAYLOAD_BYTES_A_PAGE:
                return Disclosures(entries=entries, next_before=entries[-1].id)
            entries.append(entry)
            size += len(line) if payloads else 0
        return Disclosures(entries=entries, next_before=None)

    def _flush_repeats(self, kind: str) -> None:
        if (last := self._routine.get(kind)) and last.repeats:
            self._write(kind, last.body, None, None, last.repeats - 1)
            last.repeats = 0

    def _write(
        self, kind: str, body: bytes, run_id: str | None, round_: int | None, repeats: int = 0
    ) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        heading = {"id": self._next_id, "time": now, "run_id": run_id, "round": round_, "type": kind}
        line = json.dumps(heading | {"bytes": len(body), "repeats": repeats}).encode()
        if self._payloads and len(body) <= self._room // 2:
            line = b"".join([line[:-1], _PAYLOAD, body, b"}"])
        try:
            self._append(line + b"\n")
        except OSError as error:
            self.failure = error.strerror or "a write failed"
            raise
        self._next_id, self.failure = self._next_id + 1, None

    def _append(self, line: bytes) -> None:
        file_room = min(self._room // SEGMENTS, MOST_FILE_BYTES)
        if self._file and self._sizes[self._file[0]] + len(line) > file_room:
            self._close_file()
        # Each start, and each failed write, begins a new file, so a torn line is always a file's last.
        path, descriptor = self._file or self._new_file()
        self._sizes[path] += len(line)
        while sum(self._sizes.values()) > self._room and (oldest := next(iter(self._sizes))) != path:
            oldest.unlink(missing_ok=True)
            del self._sizes[oldest]
        try:
            rest = memoryview(line)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        except OSError:
            self._close_file()
            raise

    def _new_file(self) -> tuple[Path, int]:
        path = self._directory / f"{self._next_id:012d}.jsonl"
        self._file = path, os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        self._sizes[path] = 0
        return self._file

    def _close_file(self) -> None:
        if self._file:
            os.close(self._file[1])
            self._file = None

    def _last_id(self) -> int:
        entries = (_entry(line, payloads=False) for line in self._lines_backwards(None))
        return next((entry.id for entry in entries if entry), 0)

    def _lines_backwards(self, before: int | None, mention: bytes = b"") -> Iterator[bytes]:
        """Of the files that have `mention` in them."""
        with self._lock:
            paths = list(self._sizes)
        for path in reversed(paths):
            if before is None or int(path.stem) < before:
                with suppress(FileNotFoundError):
                    text = path.read_bytes()
                    if before and (too_new := text.find(b'\n{"id": %d,' % before)) >= 0:
                        text = text[: too_new + 1]
                    yield from reversed(text.split(b"\n")[:-1] if mention in text else [])


def _entry(line: bytes, payloads: bool) -> Disclosure | None:
    heading, found, _ = line.partition(_PAYLOAD)
    try:
        return Disclosure.model_validate_json(heading + b"}" if found and not payloads else line)
    except ValidationError:
        return None
