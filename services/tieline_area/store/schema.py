"""The tables of the area's store."""

from tieline_service.store import ledger
from tieline_service.store.database import NOTES

FILE_NAME = "results.sqlite"

# Script n takes a store from version n to n + 1. Once released, a script never changes: add another.
MIGRATIONS = (
    """
    CREATE TABLE results (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        run_id TEXT NOT NULL UNIQUE,
        summary TEXT NOT NULL,
        result TEXT NOT NULL
    );
    """,
    # No row changes. The number keeps out readers that would show an insecure dispatch as plainly optimal.
    "",
    # A page reads one period at a time. Sizes are apart, so that adding them up reads no result.
    """
    CREATE TABLE periods (
        position INTEGER NOT NULL REFERENCES results ON DELETE CASCADE,
        number INTEGER NOT NULL,
        compressed BLOB NOT NULL,
        PRIMARY KEY (position, number)
    );
    CREATE TABLE timelines (
        position INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE,
        timeline TEXT NOT NULL
    );
    CREATE TABLE sizes (
        position INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE,
        bytes INTEGER NOT NULL
    );
    """,
    # A result is now compressed. Earlier ones count as stored now, so that an upgrade prunes none of them.
    # `room` keeps the sums, so that storing a result takes no longer in a large store.
    f"""
    {NOTES}
    {ledger.TABLES}
    CREATE TABLE facts (
        position INTEGER PRIMARY KEY REFERENCES results ON DELETE CASCADE,
        number INTEGER,
        is_dispatch INTEGER NOT NULL,
        shown INTEGER NOT NULL,
        kept_from REAL NOT NULL,
        bytes INTEGER NOT NULL
    );
    INSERT INTO facts SELECT position, NULL, 0, 1, strftime('%s', 'now'), coalesce(bytes, 0)
        FROM results LEFT JOIN sizes USING (position);
    DROP TABLE sizes;
    CREATE INDEX facts_by_number ON facts (number);
    CREATE INDEX facts_by_sort ON facts (shown, is_dispatch, position);
    CREATE INDEX facts_by_age ON facts (kept_from);
    CREATE TABLE room (is_dispatch INTEGER PRIMARY KEY, results INTEGER NOT NULL, bytes INTEGER NOT NULL);
    INSERT INTO room SELECT 0, count(*), coalesce(sum(bytes), 0) FROM facts UNION SELECT 1, 0, 0;
    CREATE TRIGGER room_taken AFTER INSERT ON facts BEGIN
        UPDATE room SET results = results + 1, bytes = bytes + new.bytes WHERE is_dispatch = new.is_dispatch;
    END;
    CREATE TRIGGER room_freed AFTER DELETE ON facts BEGIN
        UPDATE room SET results = results - 1, bytes = bytes - old.bytes WHERE is_dispatch = old.is_dispatch;
    END;
    """,
    f"""
    {ledger.APART}
    ALTER TABLE facts ADD COLUMN changes_seen REAL;
    """,
    ledger.OTHER_PRODUCTS,
    ledger.CONTRACTS,
    ledger.LOSSES,
)
