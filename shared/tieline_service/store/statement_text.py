"""Adding up the ledger, and writing it as a `Statement` in JSON or as CSV, a line at a time.

The reader process imports this, so it does without the models, which need far more memory.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain
from operator import add
from typing import Any, Literal, NamedTuple

from pydantic_core import to_json

from tieline_core import clock
from tieline_core.csv_out import BYTE_ORDER_MARK, csv_lines

Span = Literal["interval", "hour", "day", "month"]

MOST_INTERVALS_IF_SHORT: dict[Span, int] = {"interval": 300, "hour": 3000, "day": 10_000, "month": 10_000}
"""At five minutes each: a day by interval, ten days by hour, and a month otherwise."""
INTERVALS_A_TURN = 200
"""While the totals are added up, other readings get a turn after this many."""

_INTERVAL_SUMS = (
    "sum(hours), sum(status = 'dispatched'), sum(status = 'missed'), count(replayed),"
    " max(status), max(run_id), max(replayed)"
)
_ENTRY_SUMS = (
    "sum(export_wh), total(saving_cents), count(saving_cents), count(*), sum(held),"
    " total(price), count(price)"
)
_COUNTS = ("hours", "dispatched", "missed", "replayed")
_LINE_COLUMNS = (*_COUNTS, "run_id", "period")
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
_ENERGY = "energy"


class _Item(NamedTuple):
    """Energy and money that an area's settlement includes, and that a table of the ledger gives apart."""

    table: str
    sums: str
    """In Wh and cents."""
    columns: tuple[str, str]
    """In MWh and $."""


_ITEMS = (
    _Item("contracts", "sum(export_wh), sum(value_cents)", ("contracted_mwh", "contract_value")),
    # As floats, so that no member's claim can overflow the group's statement.
    _Item("losses", "total(loss_wh), total(value_cents)", ("loss_mwh", "loss_settlement")),
)


@dataclass(frozen=True)
class StatementQuery:
    """Which settlement intervals count, and the spans that they are added up by."""

    start: float
    end: float
    by: Span
    replay: bool = False
    """The replays' intervals, in place of the bill."""

    def counted(self, table: str) -> str:
        """SQL for the rows of a ledger's table that count, from `:start` to `:end`. Every query uses it."""
        in_range = "interval_start >= :start AND interval_start < :end"
        if table == "bookings":
            return f"bookings WHERE {in_range} AND apart = :replay"
        others = f"SELECT interval_start FROM bookings WHERE {in_range} AND apart != :replay"
        return f"{table} WHERE {in_range} AND interval_start NOT IN ({others})"

    def is_long(self, db: sqlite3.Connection) -> bool:
        query = f"SELECT 1 FROM {self.counted('bookings')} LIMIT 1 OFFSET {MOST_INTERVALS_IF_SHORT[self.by]}"
        return db.execute(query, vars(self)).fetchone() is not None

    def json(self, db: sqlite3.Connection) -> Iterator[bytes]:
        statement = _StatementWriter(db, self)
        totals, _ = yield from statement.add_up()
        start, end = clock.as_time(self.start), clock.as_time(self.end)
        asked = {"from": start, "to": end, "by": self.by, "replay": self.replay}
        yield to_json(totals | asked, inf_nan_mode="null")[:-1] + b',"intervals":['
        for place, line in enumerate(statement.lines()):
            yield b"," * bool(place) + to_json(line, inf_nan_mode="null")
        yield b"]}"

    def csv(self, db: sqlite3.Connection) -> Iterator[bytes]:
        """A row for each span and area. Each payer has a column for what it pays that area for a product."""
        statement = _StatementWriter(db, self)
        totals, payers = yield from statement.add_up()
        mark = BYTE_ORDER_MARK * any(not area["name"].isascii() for area in totals["areas"])
        columns = ["interval_start", *_LINE_COLUMNS, *_AREA_COLUMNS]
        for product, areas in payers.items():
            prefix = "" if product == _ENERGY else f"{product}_"
            columns += [product] * bool(prefix) + [f"{prefix}paid_by_area_{area}" for area in areas]
        last = ["total"] * (len(payers) > 1) + [name for item in statement.items for name in item.columns]
        yield (mark + csv_lines([columns + last])).encode()
        for line in statement.lines():
            yield csv_lines(_rows(line, payers, last)).encode()


class _SpanSums(NamedTuple):
    """One span of the ledger, as SQLite adds it up."""

    start: int
    intervals: tuple[Any, ...]
    """The `_COUNTS`, and then the status, run and replayed period."""
    entries: list[tuple[Any, ...]]
    """For each area, its number and `_ENTRY_SUMS`."""
    dues: dict[str, list[tuple[int, int, int]]]
    """For each product: area, payer and cents."""
    items: dict[_Item, list[tuple[int, int, int]]]
    """For each item, and each area that has any of it: its number, Wh and cents."""


class _StatementWriter:
    """A statement that is being written. The ledger is read twice: for the totals, then for the lines."""

    def __init__(self, db: sqlite3.Connection, query: StatementQuery) -> None:
        self._db, self._query = db, query
        self._names = _AreaNames(db.execute("SELECT area, name FROM members WHERE name != ''"))
        others = db.execute(f"SELECT DISTINCT product FROM {query.counted('other_dues')}", vars(query))
        self._dues = {_ENERGY: query.counted("dues")} | {
            product: f"{query.counted('other_dues')} AND product = :product" for (product,) in sorted(others)
        }
        """For each product in the statement, the SQL for its rows."""
        self.items = [
            item
            for item in _ITEMS
            if db.execute(f"SELECT 1 FROM {query.counted(item.table)} LIMIT 1", vars(query)).fetchone()
        ]
        self._few_spans: list[_SpanSums] = []
        """Days and months are few and slow to add up, so they are read only once."""

    def add_up(self) -> Generator[bytes, None, tuple[dict[str, Any], dict[str, list[int]]]]:
        """The totals, and the areas that pay or are paid for each product. Damage shows before any text."""
        counts: list[Any] = [0.0, 0, 0, 0]
        entries: dict[int, list[Any]] = defaultdict(lambda: [0] * 7)
        dues = {product: defaultdict[tuple[int, int], int](int) for product in self._dues}
        items = {item: defaultdict[int, list[int]](lambda: [0, 0]) for item in self.items}
        next_turn = INTERVALS_A_TURN
        for span in self._spans():
            if self._query.by in ("day", "month"):
                self._few_spans.append(span)
            counts = list(map(add, counts, span.intervals))
            for area, *sums in span.entries:
                entries[area] = list(map(add, entries[area], sums))
            for item, by_area in items.items():
                for area, *sums in span.items[item]:
                    by_area[area] = list(map(add, by_area[area], sums))
            for product, owed in dues.items():
                for area, payer, cents in span.dues[product]:
                    if cents:
                        owed[area, payer] += cents
            if (booked := counts[1] + counts[2]) >= next_turn:
                next_turn = booked + INTERVALS_A_TURN
                yield b""
        totals = self._sums(
            counts,
            [(area, *entries[area]) for area in sorted(entries)],
            {product: [(*pair, owed[pair]) for pair in sorted(owed)] for product, owed in dues.items()},
            {item: [(area, *sums) for area, sums in by_area.items()] for item, by_area in items.items()},
        )
        return totals, {product: sorted(set(chain(*owed))) for product, owed in dues.items()}

    def lines(self) -> Iterator[dict[str, Any]]:
        for start, sums, entries, dues, items in self._few_spans or self._spans():
            line = self._sums(sums, entries, dues, items)
            line["interval_start"] = clock.as_time(start)
            about = sums[4:] if self._query.by == "interval" else (None, None, None)
            line["status"], line["run_id"], line["period"] = about
            yield line

    def _spans(self) -> Iterator[_SpanSums]:
        """An hour, day or month at a time, so that SQLite never sorts more than that."""
        query, rest = self._query, dict(vars(self._query))
        next_start = f"SELECT min(interval_start) FROM {query.counted('bookings')}"
        while (first := self._db.execute(next_start, rest).fetchone()[0]) is not None:
            start, end = _window_around(first, query.by)
            window = rest | {"end": min(end, query.end), "span_start": start}
            intervals = self._grouped(window, query.counted("bookings"), "", _INTERVAL_SUMS)
            entries = self._grouped(window, query.counted("entries"), ", area", _ENTRY_SUMS)
            dues = {
                product: self._grouped(window | {"product": product}, rows, ", area, neighbour", "sum(cents)")
                for product, rows in self._dues.items()
            }
            items = {
                item: self._grouped(window, query.counted(item.table), ", area", item.sums)
                for item in self.items
            }
            for span, (sums,) in intervals.items():
                owed = {name: each[span] for name, each in dues.items()}
                yield _SpanSums(
                    span, sums, entries[span], owed, {item: each[span] for item, each in items.items()}
                )
            rest["start"] = end

    def _grouped(self, window: dict[str, Any], rows: str, keys: str, sums: str) -> dict[int, list[Any]]:
        span = "interval_start" if self._query.by == "interval" else ":span_start"
        query = f"SELECT {span} AS span{keys}, {sums} FROM {rows} GROUP BY span{keys} ORDER BY span{keys}"
        by_span = defaultdict(list)
        for row in self._db.execute(query, window).fetchall():
            by_span[row[0]].append(row[1:])
        return by_span

    def _sums(
        self,
        counts: Sequence[Any],
        entries: list[Any],
        dues: dict[str, list[Any]],
        items: dict[_Item, list[Any]],
    ) -> dict[str, Any]:
        received, payments = self._netted(dues[_ENERGY])
        areas = [
            {
                "area": area,
                "name": self._names[area],
                "net_export_mwh": wh / 1e6,
                "settlement": received[area] / 100,
                "saving": saved / 100 if savings else None,
                "intervals_without_saving": count - savings,
                "held_intervals": held,
                "price": price / prices if prices else None,
            }
            for area, wh, saved, savings, count, held, price, prices in entries
        ]
        for item, rows in items.items():
            amounts = {area: (wh / 1e6, cents / 100) for area, wh, cents in rows}
            for each in areas:
                each.update(zip(item.columns, amounts.get(each["area"], (0.0, 0.0)), strict=True))
        sums = dict(zip(_COUNTS, counts, strict=False), areas=areas, payments=payments)
        if len(dues) > 1:
            others = {product: self._netted(rows) for product, rows in dues.items() if product != _ENERGY}
            sums["other_payments"] = {product: paid for product, (_, paid) in others.items()}
            for each in areas:
                cents = {product: got[each["area"]] for product, (got, _) in others.items()}
                each["total"] = (received[each["area"]] + sum(cents.values())) / 100
                each |= {product: amount / 100 for product, amount in cents.items()}
        return sums

    def _netted(self, dues: list[Any]) -> tuple[dict[int, int], list[dict[str, Any]]]:
        """Of one product: the cents that each area receives, and who pays whom."""
        received: dict[int, int] = defaultdict(int)
        names, owed = self._names, {}
        for area, payer, cents in dues:
            received[area] += cents
            if cents:
                owed[(payer, area) if cents > 0 else (area, payer)] = abs(cents)
        return received, [
            {"payer": a, "payer_name": names[a], "payee": b, "payee_name": names[b], "amount": cents / 100}
            for (a, b), cents in sorted(owed.items())
        ]


class _AreaNames(dict[int, str]):
    """The members' names. An area that has none goes by its number."""

    def __missing__(self, area: int) -> str:
        return f"Area {area}"


def _window_around(seconds: int, by: Span) -> tuple[int, int]:
    """The start and end of its span. Intervals are read an hour at a time."""
    if by == "month":
        first = clock.as_time(seconds).replace(day=1, hour=0, minute=0, second=0)
        return int(first.timestamp()), int((first + timedelta(days=31)).replace(day=1).timestamp())
    length = clock.DAY_S if by == "day" else 3600
    return seconds - seconds % length, seconds - seconds % length + length


def _rows(line: dict[str, Any], payers: dict[str, list[int]], last: list[str]) -> list[list[object]]:
    about = [line["interval_start"].isoformat().replace("+00:00", "Z"), *map(line.get, _LINE_COLUMNS)]
    rows = [(area, [*about, *map(area.get, _AREA_COLUMNS)]) for area in line["areas"] or [{"area": None}]]
    for product, areas in payers.items():
        paid: dict[int, dict[int, float]] = defaultdict(dict)
        for payment in line["payments"] if product == _ENERGY else line["other_payments"][product]:
            paid[payment["payee"]][payment["payer"]] = payment["amount"]
            paid[payment["payer"]][payment["payee"]] = -payment["amount"]
        for area, row in rows:
            if product != _ENERGY:
                row.append(area.get(product))
            row += map(paid[area["area"]].get, areas)
    return [[*row, *map(area.get, last)] for area, row in rows]
