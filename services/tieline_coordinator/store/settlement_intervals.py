"""The coordinator's side of the ledger: each interval's energy and money, from the dispatch in force."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import ContractResult, Outcome
from tieline_coordinator.settlement.payments import for_losses, member_prices
from tieline_coordinator.settlement.terms import billed_prices, within_cap
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_core.times import moved_on
from tieline_protocol.settlement import ENERGY, AreaSettlement, BilledLosses, Contracted, SettlementInterval
from tieline_service.store import ledger
from tieline_service.store.database import note, set_note

LOST, SERIAL_FLOOR = "lost intervals", "serial floor"
FORMER = "former members"
"""For each area number that has changed hands: the name that it had, and its last interval under that."""


class Lost(NamedTuple):
    """The time for which the store may lack settlement intervals that the areas have."""

    first: float
    until: float | None
    """None until its next dispatch. So long, the ledger knows better than it which dispatch is in force."""

    def includes(self, start: float) -> bool:
        return self.first <= start and (self.until is None or start <= self.until)


def lost_intervals(db: sqlite3.Connection) -> Lost | None:
    stored = note(db, LOST)
    return stored and Lost(*stored)


def is_behind(db: sqlite3.Connection) -> bool:
    lost = lost_intervals(db)
    return lost is not None and lost.until is None


def next_serial(db: sqlite3.Connection) -> int:
    """From the clock, so that it still rises for an area of the second release after a restore."""
    return max(ledger.last_serial(db) + 1, note(db, SERIAL_FLOOR, 0) + 1, int(1000 * clock.now()))


def book(db: sqlite3.Connection, interval: SettlementInterval) -> None:
    """No time is billed twice. It comes twice when the clocks are set back."""
    start = interval.interval_start
    if interval.status == "missed" and is_behind(db) and (last := ledger.last_before(db, start)):
        interval = _carried_on(last, interval)
    ledger.book(db, interval, yields_to=lambda at, status: status == "dispatched" or at < start)


def void_missed(db: sqlite3.Connection, start: int, seconds: int) -> None:
    """Cancels the unbroken row of missed intervals from then, as a jump of every clock leaves it."""
    void = partial(SettlementInterval, hours=0, status="missed", run_id=None, replayed=None, void=True)
    while "missed" in (booked := ledger.within(db, start, start + seconds)).values():
        for at, status in booked.items():
            if status != "missed":
                return
            ledger.book(db, void(serial=next_serial(db), interval_start=at, entries=[]))
        start += seconds


def name_members(db: sqlite3.Connection, names: Mapping[int, str]) -> None:
    for area, name in db.execute("SELECT area, name FROM members").fetchall():
        if names.get(area, name) != name and (last := ledger.last_before(db, math.inf)):
            set_note(db, FORMER, note(db, FORMER, {}) | {str(area): [name, last.interval_start]})
    ledger.name_members(db, names)


def settlement_interval_of(
    serial: int, interval: Interval, options: RunOptions, in_force: tuple[str, Outcome] | None, missed: bool
) -> SettlementInterval:
    """A missed interval has no saving, since nobody worked out what standing alone would have cost."""
    (run_id, outcome), hours, replayed = in_force or (None, None), interval.seconds / 3600, None
    if options.start is not None:
        hours = (options.period_minutes or (outcome and outcome.period_minutes) or 0.0) / 60
        replayed = moved_on(options.start, interval.before, 60 * hours)
    if outcome and missed:  # the dispatch in force may have been started by hand, with no cap
        outcome = within_cap(outcome, options.formulation)
    return SettlementInterval(
        serial=serial,
        interval_start=interval.start,
        hours=hours,
        status="missed" if missed else "dispatched",
        run_id=run_id,
        replayed=replayed,
        entries=_entries(outcome, hours, missed) if outcome else [],
        apart=replayed is not None or None,
    )


def _carried_on(last: SettlementInterval, missed: SettlementInterval) -> SettlementInterval:
    """A missed interval at the rates of the one before it, for a store that has lost that dispatch."""
    scale, entries = missed.hours / last.hours if last.hours else 0.0, []
    for entry in last.entries:
        items = {
            name: item.model_copy(update={key: round(scale * amount) for key, amount in item})
            for name, item in (("contracted", entry.contracted), ("losses", entry.losses))
            if item
        }
        changes = {"export_wh": round(scale * entry.export_wh), "saving_cents": None}
        scaled = entry.model_copy(update=changes | items)
        entries.append(scaled.with_dues({key: round(scale * cents) for key, cents in entry.dues.items()}))
    return missed.model_copy(update={"run_id": last.run_id, "entries": entries})


def _entries(outcome: Outcome, hours: float, missed: bool) -> list[AreaSettlement]:
    dues: dict[int, Counter[tuple[str, int]]] = defaultdict(Counter)
    for product, payments in ({ENERGY: outcome.payments} | (outcome.other_payments or {})).items():
        for payment in payments:
            cents = round(100 * payment.amount * hours)
            dues[payment.payee][product, payment.payer] += cents
            dues[payment.payer][product, payment.payee] -= cents
    billed = billed_prices(outcome.ties)
    prices = member_prices([tie for tie in outcome.ties if tie.id in billed], billed)
    contracted, losses = _contracted(outcome.contracts, hours), _losses(outcome, hours)
    return [
        AreaSettlement(
            area=area.area,
            export_wh=round(1e6 * area.net_export_mw * hours),
            saving_cents=None if missed or area.saving is None else round(100 * area.saving * hours),
            price=prices.get(area.area),
            held=any(each.area == area.area for each in outcome.held),
            dues_cents={},
            contracted=contracted.get(area.area),
            losses=losses.get(area.area),
        ).with_dues(dues[area.area])
        for area in outcome.areas
    ]


def _losses(outcome: Outcome, hours: float) -> dict[int, BilledLosses]:
    """What two neighbours owe each other is rounded alike, so that it cancels."""
    cents = Counter[int]()
    for (_, payee), amount in for_losses(outcome.ties).items():
        cents[payee] += round(100 * amount * hours)
    return {
        area.area: BilledLosses(
            loss_wh=round(1e6 * (area.loss_mw or 0.0) * hours), value_cents=cents[area.area]
        )
        for area in outcome.areas
        if area.loss_settlement is not None
    }


def _contracted(contracts: Iterable[ContractResult], hours: float) -> dict[int, Contracted]:
    """Each contract is rounded once, so that its two sides cancel."""
    sums: dict[int, Counter[str]] = defaultdict(Counter)
    for each in contracts:
        mwh = each.mw * hours
        amounts = {"export_wh": round(1e6 * mwh), "value_cents": round(100 * each.price * mwh)}
        sums[each.seller].update(amounts)
        sums[each.buyer].subtract(amounts)
    return {area: Contracted(**amounts) for area, amounts in sums.items()}
