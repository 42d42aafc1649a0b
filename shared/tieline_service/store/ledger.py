"""The schedule's intervals, as energy and money. The coordinator has every area's; an area has its own.

It is never pruned. Each amount is rounded once, when the coordinator books it, and then only added up.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Mapping

from tieline_protocol.settlement import AreaSettlement, SettlementInterval
from tieline_service.store.database import note, set_note

# Part of both stores' migrations, so it never changes. `replayed` is a number or a text.
TABLES = """
    CREATE TABLE bookings (
        interval_start INTEGER PRIMARY KEY,
        serial INTEGER NOT NULL,
        hours REAL NOT NULL,
        status TEXT NOT NULL,
        run_id TEXT,
        replayed
    );
    CREATE INDEX bookings_by_serial ON bookings (serial);
    CREATE TABLE entries (
        interval_start INTEGER NOT NULL REFERENCES bookings ON DELETE CASCADE,
        area INTEGER NOT NULL,
        export_wh INTEGER NOT NULL,
        saving_cents INTEGER,
        price REAL,
        held INTEGER NOT NULL,
        PRIMARY KEY (interval_start, area)
    ) WITHOUT ROWID;
    CREATE TABLE dues (
        interval_start INTEGER NOT NULL REFERENCES bookings ON DELETE CASCADE,
        area INTEGER NOT NULL,
        neighbour INTEGER NOT NULL,
        cents INTEGER NOT NULL,
        PRIMARY KEY (interval_start, area, neighbour)
    ) WITHOUT ROWID;
    CREATE TABLE members (area INTEGER PRIMARY KEY, name TEXT NOT NULL);
"""
APART = "ALTER TABLE bookings ADD COLUMN apart INTEGER NOT NULL DEFAULT 0;"
"""Likewise. The column is 0 for the bill."""
_REPLAY, _VOID = 1, 2
# A replay's hours are those of the forecasts, and take up no real time.
_END = "interval_start + CASE WHEN replayed IS NULL THEN max(round(3600 * hours), 1) ELSE 1 END"


def book(db: sqlite3.Connection, booking: SettlementInterval) -> None:
    """It replaces the bookings that it overlaps, so the caller decides whether it may."""
    start = int(booking.interval_start)
    for earlier, status in overlapping(db, booking).items():
        db.execute("DELETE FROM bookings WHERE interval_start = ?", (earlier,))
        set_note(db, status, tally(db, status) - 1)
    db.execute("DELETE FROM bookings WHERE interval_start = ?", (start,))  # a void one
    db.execute(
        "INSERT INTO bookings VALUES (?, ?, ?, ?, ?, ?, ?)",
        (
            start,
            booking.serial,
            booking.hours,
            booking.status,
            booking.run_id,
            booking.replayed,
            _VOID if booking.void else _REPLAY * bool(booking.apart),
        ),
    )
    db.executemany(
        "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)",
        ((start, e.area, e.export_wh, e.saving_cents, e.price, e.held) for e in booking.entries),
    )
    db.executemany(
        "INSERT INTO dues VALUES (?, ?, ?, ?)",
        ((start, entry.area, *due) for entry in booking.entries for due in entry.dues_cents.items()),
    )
    set_note(db, booking.status, tally(db, booking.status) + (not booking.void))


def overlapping(db: sqlite3.Connection, booking: SettlementInterval) -> dict[int, str]:
    seconds = round(3600 * booking.hours) if booking.replayed is None else 1
    return within(db, int(booking.interval_start), int(booking.interval_start) + max(seconds, 1))


def within(db: sqlite3.Connection, start: int, end: int) -> dict[int, str]:
    """The start and the status of each booking that takes up any of that time."""
    rows = db.execute(
        f"SELECT interval_start, status FROM bookings WHERE interval_start < :end AND {_END} > :start AND"
        f" apart != {_VOID} AND interval_start >= coalesce((SELECT interval_start FROM bookings"
        f" WHERE interval_start <= :start AND apart != {_VOID} ORDER BY interval_start DESC LIMIT 1), 0)",
        {"start": start, "end": end},
    )
    return dict(rows.fetchall())


def has(db: sqlite3.Connection, booking: SettlementInterval) -> bool:
    query = "SELECT 1 FROM bookings WHERE interval_start = ? AND serial = ? AND run_id IS ?"
    return bool(db.execute(query, (int(booking.interval_start), booking.serial, booking.run_id)).fetchone())


def read(db: sqlite3.Connection, start: float) -> SettlementInterval | None:
    row = db.execute("SELECT * FROM bookings WHERE interval_start = ?", (int(start),)).fetchone()
    return row and _booking(db, row)


def last_before(db: sqlite3.Connection, start: float) -> SettlementInterval | None:
    query = (
        "SELECT * FROM bookings WHERE interval_start < ? AND apart != ? ORDER BY interval_start DESC LIMIT 1"
    )
    row = db.execute(query, (start, _VOID)).fetchone()
    return row and _booking(db, row)


def tally(db: sqlite3.Connection, status: str) -> int:
    """How many intervals are booked as `dispatched`, or as `missed`."""
    return int(note(db, status, 0))


def name_members(db: sqlite3.Connection, names: Mapping[int, str]) -> None:
    db.executemany("REPLACE INTO members VALUES (?, ?)", names.items())


def last_serial(db: sqlite3.Connection) -> int:
    return db.execute("SELECT max(serial) FROM bookings").fetchone()[0] or 0


def bookings_for(
    db: sqlite3.Connection, area: int, after: int, most: int
) -> tuple[list[SettlementInterval], int]:
    """The next ones with only that area's entry, and the serial that they go up to.

    One without any entry is for everyone: an interval that was missed before any dispatch.
    """
    rows = db.execute(
        "SELECT * FROM bookings WHERE serial > ? ORDER BY serial LIMIT ?", (after, most)
    ).fetchall()
    bookings = [_booking(db, row, area) for row in rows]
    booked_to = rows[-1]["serial"] if rows else after
    return [each for each in bookings if each.entries or each.run_id is None], booked_to


def _booking(db: sqlite3.Connection, row: sqlite3.Row, only: int | None = None) -> SettlementInterval:
    where, key = "WHERE interval_start = ? AND area = coalesce(?, area)", (row["interval_start"], only)
    dues: dict[int, dict[int, int]] = defaultdict(dict)
    for area, neighbour, cents in db.execute(f"SELECT area, neighbour, cents FROM dues {where}", key):
        dues[area][neighbour] = cents
    found = db.execute(f"SELECT area, export_wh, saving_cents, price, held FROM entries {where}", key)
    entries = [AreaSettlement(**entry, dues_cents=dues[entry["area"]]) for entry in found]
    marks = {"apart": row["apart"] == _REPLAY or None, "void": row["apart"] == _VOID or None}
    return SettlementInterval(**{**row, **marks}, entries=entries)
