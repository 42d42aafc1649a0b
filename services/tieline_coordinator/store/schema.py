"""The tables of the run store."""

from tieline_protocol.status import EARLIER_RELEASE
from tieline_service.store import ledger
from tieline_service.store.database import NOTES

FILE_NAME = "runs.sqlite3"

# Script n takes a store from version n to n + 1. Once released, a script never changes: add another.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        idempotency_key TEXT UNIQUE,
        options TEXT NOT NULL,
        status TEXT NOT NULL,
        stage TEXT,
        rounds INTEGER NOT NULL DEFAULT 0,
        sensitivity_rounds INTEGER NOT NULL DEFAULT 0,
        objective REAL,
        error TEXT,
        starts INTEGER NOT NULL DEFAULT 0,
        fruitless_starts INTEGER NOT NULL DEFAULT 0,
        furthest_round INTEGER NOT NULL DEFAULT 0,
        submitted_at TEXT NOT NULL,
        started_at TEXT,
        finished_at TEXT
    );
    CREATE INDEX runs_by_status ON runs (status, number);
    CREATE TABLE outcomes (
        run INTEGER PRIMARY KEY REFERENCES runs,
        outcome TEXT NOT NULL
    );
    CREATE TABLE history (
        run INTEGER NOT NULL REFERENCES runs,
        position INTEGER NOT NULL,
        stage TEXT NOT NULL,
        round INTEGER NOT NULL,
        mismatch REAL,
        price_error REAL,
        objective REAL,
        PRIMARY KEY (run, position)
    ) WITHOUT ROWID;
    CREATE TABLE journal (
        position INTEGER PRIMARY KEY,
        run INTEGER NOT NULL REFERENCES runs,
        record BLOB NOT NULL
    );
    """,
    # Null is right for every earlier run: none checked contingencies.
    """
    ALTER TABLE runs ADD COLUMN secure INTEGER;
    ALTER TABLE runs ADD COLUMN penalty REAL;
    """,
    # No earlier run had periods. They are stored apart, since most readers of an outcome do without them.
    # `first_period` has no type, as it is a number or a text.
    """
    ALTER TABLE runs ADD COLUMN total_cost REAL;
    ALTER TABLE runs ADD COLUMN period_minutes REAL;
    ALTER TABLE runs ADD COLUMN first_period;
    CREATE TABLE periods (
        run INTEGER PRIMARY KEY REFERENCES runs,
        compressed BLOB NOT NULL
    );
    """,
    # Earlier runs never came into force. They count as stored now, so that an upgrade prunes none of them.
    f"""
    {NOTES}
    {ledger.TABLES}
    ALTER TABLE runs ADD COLUMN kind TEXT NOT NULL DEFAULT 'dispatch';
    UPDATE runs SET kind = 'study' WHERE options LIKE '%"open_ties":["%';
    ALTER TABLE runs ADD COLUMN interval_start INTEGER;
    ALTER TABLE runs ADD COLUMN interval_seconds INTEGER;
    ALTER TABLE runs ADD COLUMN intervals_before INTEGER;
    ALTER TABLE runs ADD COLUMN held TEXT NOT NULL DEFAULT '[]';
    ALTER TABLE runs ADD COLUMN period_count INTEGER;
    ALTER TABLE runs ADD COLUMN causes TEXT NOT NULL DEFAULT '{{}}';
    ALTER TABLE runs ADD COLUMN came_into_force INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE runs ADD COLUMN kept_from REAL;
    UPDATE runs SET kept_from = strftime('%s', 'now') WHERE finished_at IS NOT NULL;
    CREATE INDEX runs_by_age ON runs (kept_from);
    CREATE INDEX runs_by_kind ON runs (kind, number);
    CREATE INDEX journal_by_run ON journal (run);
    CREATE TABLE holdings (area INTEGER PRIMARY KEY, holding TEXT NOT NULL);
    CREATE TABLE run_counts (status TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
    INSERT INTO run_counts SELECT status, count(*) FROM runs GROUP BY status;
    CREATE TRIGGER run_added AFTER INSERT ON runs BEGIN
        INSERT INTO run_counts VALUES (new.status, 1) ON CONFLICT (status) DO UPDATE SET count = count + 1;
    END;
    CREATE TRIGGER run_moved AFTER UPDATE OF status ON runs BEGIN
        UPDATE run_counts SET count = count - 1 WHERE status = old.status;
        INSERT INTO run_counts VALUES (new.status, 1) ON CONFLICT (status) DO UPDATE SET count = count + 1;
    END;
    CREATE TRIGGER run_dropped AFTER DELETE ON runs BEGIN
        UPDATE run_counts SET count = count - 1 WHERE status = old.status;
    END;
    """,
    # The areas know the store's last coordinator as one that named no instance, and have only its intervals.
    f"""
    {ledger.APART}
    INSERT INTO notes SELECT 'instances', '["{EARLIER_RELEASE}"]'
        WHERE EXISTS (SELECT 1 FROM sqlite_sequence);
    INSERT INTO notes SELECT 'checked to', coalesce(max(serial), 0) FROM bookings;
    """,
    ledger.OTHER_PRODUCTS,
    # No earlier run had alerts.
    f"""
    {ledger.CONTRACTS}
    ALTER TABLE runs ADD COLUMN alert_kinds TEXT NOT NULL DEFAULT '[]';
    """,
    ledger.LOSSES,
)
