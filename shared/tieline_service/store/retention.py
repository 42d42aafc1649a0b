"""The time by which a store is pruned."""

import sqlite3
import time
from contextlib import suppress

from tieline_core import clock
from tieline_service.store.database import Database, note, scalar, set_note

RETENTION_TIME = "retention time"
CATCH_UP_RATE = 60
"""While other sites' clocks agree, this many seconds pass for each real one until it has caught up."""


class RetentionClock:
    """The time by which a store is pruned. It never jumps ahead, as what is pruned cannot be brought back."""

    def __init__(self, database: Database, table: str) -> None:
        """`table` has the column `kept_from`."""
        newest = database.call(scalar, f"SELECT max(kept_from) FROM {table}")
        self._time: float = database.call(note, RETENTION_TIME, newest or clock.now())
        self._read_at = time.monotonic()

    def read(self, db: sqlite3.Connection, *, clocks_agree: bool) -> float:
        before, self._read_at = self._read_at, time.monotonic()
        passed = (self._read_at - before) * (CATCH_UP_RATE if clocks_agree else 1)
        self._time = min(clock.now(), self._time + passed)
        with suppress(sqlite3.OperationalError):  # a full disk is when pruning is needed most
            set_note(db, RETENTION_TIME, self._time)
        return self._time
