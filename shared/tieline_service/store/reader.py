"""Long readings of a store, in a process that shares no lock with the service: not even Python's own.

It lives for as long as it has work, and imports little, so that it starts quickly and stays small.
"""

import os
import pickle
import signal
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Literal

from tieline_core.errors import TielineError

CHUNK_BYTES = 256 << 10
CACHE_KIB = 512
"""Of each reading. A scan gains nothing from more."""
NICENESS = 5
"""Where processors are short, a run gets three times the reader's share."""

Reading = Callable[[sqlite3.Connection], Iterable[bytes]]
"""It must pickle. While it has nothing to give, it gives `b""` now and then, so that others get a turn."""


class ReaderEnded(TielineError):
    """The reader's process could not start, or ended before its work did."""


def read_snapshot(path: Path, reading: Reading) -> Generator[bytes]:
    """All of it sees the store as it was at its first query. The service goes on writing meanwhile."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as db:
        db.execute(f"PRAGMA cache_size = -{CACHE_KIB}")
        db.execute("BEGIN")
        if db.execute("PRAGMA journal_mode").fetchone()[0] == "wal":
            yield from _in_chunks(reading(db))
            return
        # Without a write-ahead log a snapshot keeps writers out, so it must not wait for a client.
        chunks = list(_in_chunks(reading(db)))
    yield from chunks


def _in_chunks(pieces: Iterable[bytes]) -> Generator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if not piece or len(chunk) >= CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


class Reader:
    """A process that works on one chunk at a time, of any number of readings. One thread steps them all."""

    def __init__(self) -> None:
        try:
            # -P: a stray module in the working directory must not be imported.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        except OSError as error:
            raise ReaderEnded(f"the process that reads it cannot start: {error.strerror}") from None
        self._keys = count()

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def read(self, path: Path, reading: Reading) -> Generator[bytes]:
        """Gives and raises what `read_snapshot` does."""
        key = next(self._keys)
        try:
            chunk = self._ask(key, (path, reading))
            while chunk is not None:
                yield chunk
                chunk = self._ask(key, "next")
        finally:
            with suppress(ReaderEnded):
                self._ask(key, "drop")

    def kill(self) -> None:
        """From any thread. It writes nothing, so nothing is lost."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._process:
            pass

    def _ask(self, key: int, request: tuple[Path, Reading] | Literal["next", "drop"]) -> bytes | None:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            pickle.dump((key, request), requests)
            requests.flush()
            answer = pickle.load(answers)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise ReaderEnded("the process that reads it has ended") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.nice(NICENESS)
    requests = SimpleQueue[Any]()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    readings: dict[int, Generator[bytes]] = {}
    while True:
        key, request = requests.get()
        answer: bytes | Exception | None = None
        try:
            if isinstance(request, tuple):
                readings[key] = read_snapshot(*request)
            if request == "drop":
                readings.pop(key).close()
            else:
                answer = next(readings[key], None)
        except Exception as error:
            answer = error
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def _listen(requests: SimpleQueue[Any]) -> None:
    """The pipe closes however the service dies, and this ends with it, even in the middle of a query."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
