"""The settlement intervals, as energy and money. The coordinator has every area's; an area has its own.

It is never pruned. Each amount is rounded once, when the coordinator books it, and then only added up.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Callable, Mapping

from tieline_protocol.settlement import ENERGY, AreaSettlement, BilledLosses, Contracted, SettlementInterval
from tieline_service.store.database import note, scalar, set_note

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
# Likewise. Energy keeps its own table, so that an upgrade rewrites no row and its sums stay as quick.
OTHER_PRODUCTS = """
    CREATE TABLE other_dues (
        interval_start INTEGER NOT NULL REFERENCES bookings ON DELETE CASCADE,
        area INTEGER NOT NULL,
        neighbour INTEGER NOT NULL,
        product TEXT NOT NULL,
        cents INTEGER NOT NULL,
        PRIMARY KEY (interval_start, area, neighbour, product)
    ) WITHOUT ROWID;
"""
# Likewise. An area has a row only for an interval in which it had a contract.
CONTRACTS = """
    CREATE TABLE contracts (
        interval_start INTEGER NOT NULL REFERENCES bookings ON DELETE CASCADE,
        area INTEGER NOT NULL,
        export_wh INTEGER NOT NULL,
        value_cents INTEGER NOT NULL,
        PRIMARY KEY (interval_start, area)
    ) WITHOUT ROWID;
"""
# Likewise. An area has a row only for an interval whose dispatch had losses.
LOSSES = """
    CREATE TABLE losses (
        interval_start INTEGER NOT NULL REFERENCES bookings ON DELETE CASCADE,
        area INTEGER NOT NULL,
        loss_wh INTEGER NOT NULL,
        value_cents INTEGER NOT NULL,
        PRIMARY KEY (interval_start, area)
    ) WITHOUT ROWID;
"""
_REPLAY, _VOID = 1, 2
# A replay's hours are those of the forecasts, and take up no real time.
_END = "interval_start + CASE WHEN replayed IS NULL THEN max(round(3600 * hours), 1) ELSE 1 END"


def book(
    db: sqlite3.Connection, interval: SettlementInterval, yields_to: Callable[[int, str], bool] | None = None
) -> None:
    """It replaces the intervals that it overlaps, unless it `yields_to` the start and status of one."""
    start, overlapped = int(interval.interval_start), overlapping(db, interval)
    if yields_to and any(yields_to(*each) for each in overlapped.items()):
        return
    for earlier, status in overlapped.items():
        db.execute("DELETE FROM bookings WHERE interval_start = ?", (earlier,))
        set_note(db, status, tally(db, status) - 1)
    db.execute("DELETE FROM bookings WHERE interval_start = ?", (start,))  # a void one
    apart = _VOID if interval.void else _REPLAY * bool(interval.apart)
    row = start, interval.serial, interval.hours, interval.status, interval.run_id, interval.replayed, apart
    db.execute("INSERT INTO bookings VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    entries = ((start, e.area, e.export_wh, e.saving_cents, e.price, e.held) for e in interval.entries)
    db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)", entries)
    for entry in interval.entries:
        if sold := entry.contracted:
            amounts = start, entry.area, sold.export_wh, sold.value_cents
            db.execute("INSERT INTO contracts VALUES (?, ?, ?, ?)", amounts)
        if lost := entry.losses:
            amounts = start, entry.area, lost.loss_wh, lost.value_cents
            db.execute("INSERT INTO losses VALUES (?, ?, ?, ?)", amounts)
        for (product, payer), cents in entry.dues.items():
            key = (start, entry.area, payer)
            if product == ENERGY:
                db.execute("INSERT INTO dues VALUES (?, ?, ?, ?)", (*key, cents))
            else:
                db.execute("INSERT INTO other_dues VALUES (?, ?, ?, ?, ?)", (*key, product, cents))
    set_note(db, interval.status, tally(db, interval.status) + (not interval.void))


def overlapping(db: sqlite3.Connection, interval: SettlementInterval) -> dict[int, str]:
    seconds = round(3600 * interval.hours) if interval.replayed is None else 1
    return within(db, int(interval.interval_start), int(interval.interval_start) + max(seconds, 1))


def within(db: sqlite3.Connection, start: int, end: int) -> dict[int, str]:
    """The start and the status of each interval that takes up any of that time."""
    rows = db.execute(
        f"SELECT interval_start, status FROM bookings WHERE interval_start < :end AND {_END} > :start AND"
        f" apart != {_VOID} AND interval_start >= coalesce((SELECT interval_start FROM bookings"
        f" WHERE interval_start <= :start AND apart != {_VOID} ORDER BY interval_start DESC LIMIT 1), 0)",
        {"start": start, "end": end},
    )
    return dict(rows.fetchall())


def has(db: sqlite3.Connection, interval: SettlementInterval) -> bool:
    query = "SELECT 1 FROM bookings WHERE interval_start = ? AND serial = ? AND run_id IS ?"
    return bool(scalar(db, query, int(interval.interval_start), interval.serial, interval.run_id))


def read(db: sqlite3.Connection, start: float) -> SettlementInterval | None:
    row = db.execute("SELECT * FROM bookings WHERE interval_start = ?", (int(start),)).fetchone()
    return row and _interval(db, row)


def last_before(db: sqlite3.Connection, start: float) -> SettlementInterval | None:
    query = f"SELECT * FROM bookings WHERE interval_start < ? AND apart != {_VOID}"
    row = db.execute(f"{query} ORDER BY interval_start DESC LIMIT 1", (start,)).fetchone()
    return row and _interval(db, row)


def tally(db: sqlite3.Connection, status: str) -> int:
    """How many intervals are booked as `dispatched`, or as `missed`."""
    return int(note(db, status, 0))


def name_members(db: sqlite3.Connection, names: Mapping[int, str]) -> None:
    db.executemany("REPLACE INTO members VALUES (?, ?)", names.items())


def last_serial(db: sqlite3.Connection) -> int:
    return scalar(db, "SELECT max(serial) FROM bookings") or 0


def intervals_for(
    db: sqlite3.Connection, area: int, after: int, most: int
) -> tuple[list[SettlementInterval], int]:
    """The next ones with only that area's entry, and the serial that they go up to.

    One without any entry is for everyone: an interval that was missed before any dispatch.
    """
    query = "SELECT * FROM bookings WHERE serial > ? ORDER BY serial LIMIT ?"
    intervals = [_interval(db, row, area) for row in db.execute(query, (after, most)).fetchall()]
    booked_to = intervals[-1].serial if intervals else after
    return [each for each in intervals if each.entries or each.run_id is None], booked_to


def _interval(db: sqlite3.Connection, row: sqlite3.Row, only: int | None = None) -> SettlementInterval:
    where, key = "WHERE interval_start = ? AND area = coalesce(?, area)", (row["interval_start"], only)
    dues: dict[int, dict[tuple[str, int], int]] = defaultdict(dict)
    query = f"SELECT area, neighbour, cents, '{ENERGY}' FROM dues {where} UNION ALL"
    query += f" SELECT area, neighbour, cents, product FROM other_dues {where}"
    for area, payer, cents, product in db.execute(query, 2 * key):
        dues[area][product, payer] = cents
    rows = db.execute(f"SELECT area, export_wh, value_cents FROM contracts {where}", key)
    sold = {area: Contracted(export_wh=wh, value_cents=cents) for area, wh, cents in rows}
    rows = db.execute(f"SELECT area, loss_wh, value_cents FROM losses {where}", key)
    lost = {area: BilledLosses(loss_wh=wh, value_cents=cents) for area, wh, cents in rows}
    found = db.execute(f"SELECT area, export_wh, saving_cents, price, held FROM entries {where}", key)
    entries = [
        AreaSettlement(
            **entry, dues_cents={}, contracted=sold.get(entry["area"]), losses=lost.get(entry["area"])
        ).with_dues(dues[entry["area"]])
        for entry in found
    ]
    marks = {"apart": row["apart"] == _REPLAY or None, "void": row["apart"] == _VOID or None}
    return SettlementInterval(**{**row, **marks}, entries=entries)
