"""Adding up the ledger, and writing it as a `Statement` in JSON or as CSV, a line at a time.

The reader process imports this, so it does without the models, which need far more memory.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from operator import add
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

from tieline_core import clock
from tieline_core.csv_out import BYTE_ORDER_MARK, csv_lines

Span = Literal["interval", "hour", "day", "month"]

MOST_BOOKINGS_IF_SHORT: dict[Span, int] = {"interval": 300, "hour": 3000, "day": 10_000, "month": 10_000}
"""At five minutes each: a day by interval, ten days by hour, and a month otherwise."""
BOOKINGS_A_TURN = 200
"""While the totals are added up, other readings get a turn after this many."""

_BOOKING_SUMS = "sum(hours), sum(status = 'dispatched'), sum(status = 'missed'), count(replayed)"
_ENTRY_SUMS = (
    "sum(export_wh), total(saving_cents), count(saving_cents), count(*), sum(held),"
    " total(price), count(price)"
)
_LINE_COLUMNS = ("hours", "dispatched", "missed", "replayed", "run_id", "period")
_AREA_COLUMNS = (
    "area",
    "name",
    "net_export_mwh",
    "settlement",
    "saving",
    "intervals_without_saving",
    "held_intervals",
    "price",
)


@dataclass(frozen=True)
class StatementQuery:
    """Which bookings count, and the spans that they are added up by."""

    start: float
    end: float
    by: Span
    replay: bool = False
    """The replays' bookings, in place of the bill."""

    def counted(self, table: str) -> str:
        """SQL for the rows of a ledger's table that count, from `:start` to `:end`. Every query uses it."""
        in_range = "interval_start >= :start AND interval_start < :end"
        if table == "bookings":
            return f"bookings WHERE {in_range} AND apart = :replay"
        others = f"SELECT interval_start FROM bookings WHERE {in_range} AND apart != :replay"
        return f"{table} WHERE {in_range} AND interval_start NOT IN ({others})"

    def is_long(self, db: sqlite3.Connection) -> bool:
        query = f"SELECT 1 FROM {self.counted('bookings')} LIMIT 1 OFFSET {MOST_BOOKINGS_IF_SHORT[self.by]}"
        return db.execute(query, vars(self)).fetchone() is not None

    def json(self, db: sqlite3.Connection) -> Iterator[bytes]:
        statement = _Draft(db, self)
        totals, _ = yield from statement.add_up()
        asked = {
            "from": clock.as_time(self.start),
            "to": clock.as_time(self.end),
            "by": self.by,
            "replay": self.replay,
        }
        yield to_json(totals | asked, inf_nan_mode="null")[:-1] + b',"intervals":['
        for place, line in enumerate(statement.lines()):
            yield b"," * bool(place) + to_json(line, inf_nan_mode="null")
        yield b"]}"

    def csv(self, db: sqlite3.Connection) -> Iterator[bytes]:
        """A row for each span and area. Each neighbour has a column for what it pays that area."""
        statement = _Draft(db, self)
        totals, payers = yield from statement.add_up()
        mark = BYTE_ORDER_MARK * any(not area["name"].isascii() for area in totals["areas"])
        columns = ["interval_start", *_LINE_COLUMNS, *_AREA_COLUMNS, *(f"paid_by_area_{a}" for a in payers)]
        yield (mark + csv_lines([columns])).encode()
        for line in statement.lines():
            yield csv_lines(_rows(line, payers)).encode()


class _SpanSums(NamedTuple):
    """One span of the ledger, as SQLite adds it up."""

    start: int
    bookings: tuple[Any, ...]
    """`_BOOKING_SUMS`, and then the status, run and replayed period."""
    entries: list[tuple[Any, ...]]
    """For each area, its number and `_ENTRY_SUMS`."""
    dues: list[tuple[int, int, int]]
    """Area, neighbour and cents."""


class _Draft:
    """A statement that is being written. The ledger is read twice: for the totals, then for the lines."""

    def __init__(self, db: sqlite3.Connection, query: StatementQuery) -> None:
        self._db, self._query = db, query
        self._names = dict(db.execute("SELECT area, name FROM members"))
        self._few_spans: list[_SpanSums] = []
        """Days and months are few and slow to add up, so they are read only once."""

    def add_up(self) -> Generator[bytes, None, tuple[dict[str, Any], list[int]]]:
        """The totals, and the areas that pay or are paid in any line. Damage shows here, before any text."""
        counts: list[Any] = [0.0, 0, 0, 0]
        entries: dict[int, list[Any]] = defaultdict(lambda: [0] * 7)
        dues: dict[tuple[int, int], int] = {}
        next_turn = BOOKINGS_A_TURN
        for span in self._spans():
            if self._query.by in ("day", "month"):
                self._few_spans.append(span)
            counts = list(map(add, counts, span.bookings))
            for area, *sums in span.entries:
                entries[area] = list(map(add, entries[area], sums))
            for area, neighbour, cents in span.dues:
                if cents:
                    dues[area, neighbour] = dues.get((area, neighbour), 0) + cents
            if (booked := counts[1] + counts[2]) >= next_turn:
                next_turn = booked + BOOKINGS_A_TURN
                yield b""
        totals = self._sums(
            counts,
            [(area, *entries[area]) for area in sorted(entries)],
            [(*pair, dues[pair]) for pair in sorted(dues)],
        )
        return totals, sorted({area for pair in dues for area in pair})

    def lines(self) -> Iterator[dict[str, Any]]:
        for start, bookings, entries, dues in self._few_spans or self._spans():
            status, run_id, period = bookings[4:] if self._query.by == "interval" else (None, None, None)
            yield self._sums(bookings[:4], entries, dues) | {
                "interval_start": clock.as_time(start),
                "status": status,
                "run_id": run_id,
                "period": period,
            }

    def _spans(self) -> Iterator[_SpanSums]:
        """An hour, day or month at a time, so that SQLite never sorts more than that."""
        query, rest = self._query, dict(vars(self._query))
        next_booking = f"SELECT min(interval_start) FROM {query.counted('bookings')}"
        while (first := self._db.execute(next_booking, rest).fetchone()[0]) is not None:
            start, end = _window_around(first, query.by)
            window = rest | {"end": min(end, query.end), "span_start": start}
            bookings = self._grouped(
                window, "bookings", "", f"{_BOOKING_SUMS}, max(status), max(run_id), max(replayed)"
            )
            entries = self._grouped(window, "entries", ", area", _ENTRY_SUMS)
            dues = self._grouped(window, "dues", ", area, neighbour", "sum(cents)")
            for span, (sums,) in bookings.items():
                yield _SpanSums(span, sums, entries[span], dues[span])
            rest["start"] = end

    def _grouped(self, window: dict[str, Any], table: str, keys: str, sums: str) -> dict[int, list[Any]]:
        span = "interval_start" if self._query.by == "interval" else ":span_start"
        by_span = defaultdict(list)
        for row in self._db.execute(
            f"SELECT {span} AS span{keys}, {sums} FROM {self._query.counted(table)}"
            f" GROUP BY span{keys} ORDER BY span{keys}",
            window,
        ).fetchall():
            by_span[row[0]].append(row[1:])
        return by_span

    def _sums(self, counts: Iterable[Any], entries: list[Any], dues: list[Any]) -> dict[str, Any]:
        settlements: dict[int, int] = defaultdict(int)
        owed = {}
        for area, neighbour, cents in dues:
            settlements[area] += cents
            if cents:
                owed[(neighbour, area) if cents > 0 else (area, neighbour)] = abs(cents)
        areas = [
            {
                "area": area,
                "name": self._name(area),
                "net_export_mwh": wh / 1e6,
                "settlement": settlements[area] / 100,
                "saving": saved / 100 if savings else None,
                "intervals_without_saving": count - savings,
                "held_intervals": held,
                "price": price / prices if prices else None,
            }
            for area, wh, saved, savings, count, held, price, prices in entries
        ]
        payments = [
            {
                "payer": a,
                "payer_name": self._name(a),
                "payee": b,
                "payee_name": self._name(b),
                "amount": cents / 100,
            }
            for (a, b), cents in sorted(owed.items())
        ]
        named = dict(zip(("hours", "dispatched", "missed", "replayed"), counts, strict=True))
        return named | {"areas": areas, "payments": payments}

    def _name(self, area: int) -> str:
        return self._names.get(area) or f"Area {area}"


def _window_around(seconds: int, by: Span) -> tuple[int, int]:
    """The start and end of its span. Intervals are read an hour at a time."""
    if by == "month":
        first = clock.as_time(seconds).replace(day=1, hour=0, minute=0, second=0)
        return int(first.timestamp()), int((first + timedelta(days=31)).replace(day=1).timestamp())
    length = clock.DAY_S if by == "day" else 3600
    return seconds - seconds % length, seconds - seconds % length + length


def _rows(line: dict[str, Any], payers: list[int]) -> Iterator[list[object]]:
    paid: dict[int, dict[int, float]] = defaultdict(dict)
    for payment in line["payments"]:
        paid[payment["payee"]][payment["payer"]] = payment["amount"]
        paid[payment["payer"]][payment["payee"]] = -payment["amount"]
    about = [line["interval_start"].isoformat().replace("+00:00", "Z"), *map(line.get, _LINE_COLUMNS)]
    for area in line["areas"] or [{"area": None}]:
        yield [*about, *map(area.get, _AREA_COLUMNS), *map(paid[area["area"]].get, payers)]
