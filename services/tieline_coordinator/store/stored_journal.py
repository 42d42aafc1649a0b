"""A run's checkpoint, in the run store."""

from tieline_service.store.database import Database


class StoredJournal:
    def __init__(self, database: Database, number: int) -> None:
        self._database = database
        self._number = number

    def read(self) -> list[bytes]:
        with self._database.transaction() as db:
            rows = db.execute("SELECT record FROM journal WHERE run = ? ORDER BY position", (self._number,))
            return [record for (record,) in rows]

    def append(self, record: bytes) -> None:
        with self._database.transaction() as db:
            db.execute(
                "INSERT INTO journal (run, record)"
                " SELECT number, ? FROM runs WHERE number = ? AND status = 'running'",
                (record, self._number),
            )

    def truncate(self, count: int) -> None:
        """Keeps the first `count` records."""
        with self._database.transaction() as db:
            db.execute(
                "DELETE FROM journal WHERE position IN"
                " (SELECT position FROM journal WHERE run = ? ORDER BY position LIMIT -1 OFFSET ?)",
                (self._number, count),
            )
