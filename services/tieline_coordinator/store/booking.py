"""An interval's energy and money, from the rates of the dispatch that was in force."""

from collections import Counter, defaultdict
from statistics import fmean

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.store.schedule import Interval
from tieline_core.times import moved_on
from tieline_protocol.settlement import ENERGY, AreaSettlement, SettlementInterval


def booking_of(
    serial: int, interval: Interval, options: RunOptions, in_force: tuple[str, Outcome] | None, missed: bool
) -> SettlementInterval:
    """A missed interval has no saving, since nobody worked out what standing alone would have cost."""
    (run_id, outcome), hours, replayed = in_force or (None, None), interval.seconds / 3600, None
    if options.start is not None:
        hours = (options.period_minutes or (outcome and outcome.period_minutes) or 0.0) / 60
        replayed = moved_on(options.start, interval.before, 60 * hours)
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


def carried_on(last: SettlementInterval, missed: SettlementInterval) -> SettlementInterval:
    """A missed interval at the rates of the one before it, for a store that has lost that dispatch."""
    scale, entries = missed.hours / last.hours if last.hours else 0.0, []
    for entry in last.entries:
        scaled = entry.model_copy(update={"export_wh": round(scale * entry.export_wh), "saving_cents": None})
        entries.append(scaled.with_dues({key: round(scale * cents) for key, cents in entry.dues.items()}))
    return missed.model_copy(update={"run_id": last.run_id, "entries": entries})


def _entries(outcome: Outcome, hours: float, missed: bool) -> list[AreaSettlement]:
    dues: dict[int, Counter[tuple[str, int]]] = defaultdict(Counter)
    for product, payments in ({ENERGY: outcome.payments} | (outcome.other_payments or {})).items():
        for payment in payments:
            cents = round(100 * payment.amount * hours)
            dues[payment.payee][product, payment.payer] += cents
            dues[payment.payer][product, payment.payee] -= cents
    prices = defaultdict(list)
    for tie in outcome.ties:
        if tie.from_price is not None and tie.to_price is not None:
            prices[tie.from_area].append(tie.from_price)
            prices[tie.to_area].append(tie.to_price)
    return [
        AreaSettlement(
            area=area.area,
            export_wh=round(1e6 * area.net_export_mw * hours),
            saving_cents=None if missed or area.saving is None else round(100 * area.saving * hours),
            price=fmean(prices[area.area]) if prices[area.area] else None,
            held=any(each.area == area.area for each in outcome.held),
            dues_cents={},
        ).with_dues(dues[area.area])
        for area in outcome.areas
    ]
