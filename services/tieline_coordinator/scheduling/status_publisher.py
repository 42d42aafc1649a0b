"""Keeping every area informed between runs, and knowing how the members describe their tie lines."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from tieline_coordinator.boundary.reconciliation.reconcile import Reconciliation
from tieline_coordinator.boundary.reconciliation.terms import Party
from tieline_coordinator.client.link import MemberLink
from tieline_coordinator.scheduling.heartbeats import Heartbeats
from tieline_coordinator.store.run_store import RunStore
from tieline_core import clock
from tieline_core.errors import TielineError
from tieline_protocol import Refusal, Tie
from tieline_protocol.older_releases import Release02
from tieline_protocol.settlement import Alert
from tieline_protocol.status import GroupStatus, Receipt, StatusUpdate, TieLineStatus

Links = Callable[[], Sequence[MemberLink]]
"""To the members as they are now."""

EVERY_S, UNDECIDED_EVERY_S = 2.0, 0.5
ANSWER_S = 10.0
"""For one status update."""
WAIT_S = 3.0
"""For all of them, when someone is waiting. A slower area hears a little later."""
MOST_IN_A_ROW = 20

log = logging.getLogger(__name__)


class StatusPublisher:
    """Sends each area a heartbeat and a status update every few seconds, and keeps its receipt.

    Its attributes are replaced whole on the runner's loop, so any thread may read them.
    """

    def __init__(self, store: RunStore) -> None:
        self._store, self.heartbeats = store, Heartbeats(store)
        self._parties = {
            area: Party(
                each.account.profile, each.account.labels, each.account.interfaces, terms=each.account.terms
            )
            for area, each in store.status.holdings().items()
        }
        self._visits: dict[int, asyncio.Task[None]] = {}
        self._wanted: set[int] = set()
        self._links: Links = tuple
        self._versions: tuple[str, dict[int, str]] = ("", {})
        self._alerts: tuple[str, list[Alert]] = ("", [])
        self._booked_before: dict[int, int] = {}
        self.has_called = asyncio.Event()
        self.names: dict[int, str] = {}
        self.receipts: dict[int, Receipt] = {}
        self.reconciliation = Reconciliation([])

    @property
    def knows_all(self) -> bool:
        return bool(self.names) and self.names.keys() <= self.reconciliation.parties.keys()

    def is_behind(self, area: int, ties: list[Tie]) -> bool:
        party = self.reconciliation.parties.get(area)
        return party is None or party.profile.ties != ties

    def changed_since(self, run_id: str) -> list[str]:
        """The members whose data is no longer that of the dispatch in force."""
        if self._versions[0] != run_id:
            holdings = self._store.status.holdings().items()
            dispatched = {a: each.account.data_version for a, each in holdings if each.run_id == run_id}
            self._versions = run_id, dispatched
        receipts, versions = self.receipts, self._versions[1]
        return [
            name
            for area, name in self.names.items()
            if area in receipts and area in versions and receipts[area].data_version != versions[area]
        ]

    async def agreed_time(self) -> float | None:
        """Now, or None while nothing may be booked: the areas' clocks differ, or they know better."""
        await self.has_called.wait()
        heartbeats, now = self.heartbeats, clock.now()
        if not heartbeats.is_steady() or heartbeats.clock_fault():
            since, base = time.monotonic(), clock.base()
            await self.refresh()
            now = clock.now()
            if self.names and not heartbeats.confirm_clock(since, base):
                return None
        return None if heartbeats.refusal() or self.is_catching_up() else now

    def is_catching_up(self) -> bool:
        """With areas that have yet to follow it, or to return the bookings that it has lost."""
        heard = self.heartbeats.heard.values()
        if self.heartbeats.is_undecided and not any(each.reply.answer == "followed" for each in heard):
            return True
        is_waiting = any(each.has_more or each.reply.answer == "undecided" for each in heard)
        return is_waiting and self._store.status.is_behind()

    async def keep_in_touch(self, links: Links) -> None:
        self._links = links
        try:
            while True:
                await self.refresh()
                self.has_called.set()
                await asyncio.sleep(UNDECIDED_EVERY_S if self.heartbeats.is_undecided else EVERY_S)
        finally:
            for visit in self._visits.values():
                visit.cancel()

    async def refresh(self, not_waiting_for: Collection[str] = ()) -> None:
        """Returns when every area that answers has been told how things stand."""
        with suppress(TimeoutError):
            async with asyncio.timeout(WAIT_S):
                before = None
                while before is not self.reconciliation:
                    visits = self._visit_all()
                    before = self.reconciliation
                    if awaited := [visit for name, visit in visits if name not in not_waiting_for]:
                        await asyncio.wait(awaited)

    def _visit_all(self) -> list[tuple[str, asyncio.Task[None]]]:
        links = self._links()
        if (names := {link.area: link.name for link in links}) != self.names:
            self.heartbeats.forget(self.names.keys() - names.keys())
            self.names = names
            self._reconcile()
        for link in links:
            self._wanted.add(link.area)
            if link.area not in self._visits or self._visits[link.area].done():
                self._visits[link.area] = asyncio.create_task(self._visit(link))
        return [(link.name, self._visits[link.area]) for link in links]

    async def _visit(self, link: MemberLink) -> None:
        """Until the area has had everything, including what came up meanwhile."""
        try:
            for _ in range(MOST_IN_A_ROW):
                self._wanted.discard(link.area)
                async with asyncio.timeout(ANSWER_S):
                    await self._inform(link)
                if link.area not in self._wanted:
                    return
        except (TielineError, TimeoutError, sqlite3.Error):
            pass  # the runs and the health check report these
        except Exception:
            log.exception("a status update could not be sent", extra={"area": link.name})

    async def _inform(self, link: MemberLink) -> None:
        area, last = link.area, self.receipts.get(link.area)
        with suppress(Refusal):  # an area that cannot log its answer still takes a status update
            if not await self.heartbeats.exchange(link, len(self.names)):
                return
        if (heard := self.heartbeats.heard.get(area)) and heard.has_more:
            self._wanted.add(area)
        if receipt := await link.send_status(self._update_for(link, last)):
            self.receipts = self.receipts | {area: receipt}
            self._booked_before.setdefault(area, receipt.booked_to)
            if last is None or (last.booked_to, last.unconfirmed) != (receipt.booked_to, receipt.unconfirmed):
                self._wanted.add(area)
            party = Party(receipt.profile, receipt.labels, receipt.interfaces, terms=receipt.terms)
        else:
            self.receipts = {other: each for other, each in self.receipts.items() if other != area}
            party = Party(await link.profile(), None, [])
        party = party._replace(profile=party.profile.model_copy(update={"name": link.name}))
        if party != self._parties.get(area):
            self._parties[area] = party
            self._reconcile()

    def _reconcile(self) -> None:
        known = {a: party for a, party in sorted(self._parties.items()) if self.names.get(a) == party.name}
        unknown = {area: name for area, name in self.names.items() if area not in known}
        self.reconciliation = Reconciliation(list(known.values()), unknown, losses=True)

    def _alerts_of(self, run_id: str) -> list[Alert]:
        if self._alerts[0] != run_id:
            run = self._store.run(run_id, with_periods=False)
            self._alerts = run_id, run.outcome.alerts if run and run.outcome else []
        return self._alerts[1]

    def _update_for(self, link: MemberLink, last: Receipt | None) -> StatusUpdate:
        area, store, after = link.area, self._store.status, last.booked_to if last else 0
        heard, (in_force, failure) = self.heartbeats.heard.get(area), store.present(area)
        # An area's own bookings are taken back before any is sent that could replace them.
        is_older = area in self.heartbeats.lacking
        is_ready = last and (is_older or (heard and not heard.has_more))
        bookings, booked_to = store.intervals_for(area, link.name, after) if is_ready else ([], after)
        findings = [finding for finding in self.reconciliation.findings if area in finding.areas]
        if is_older and in_force:
            findings += Release02.findings_for_area(area, self._alerts_of(in_force.run_id))
        status = GroupStatus(
            in_force=in_force,
            setback=failure,
            pace=self._store.schedule.summary(),
            names=self.names,
            ties=[_tie_status(area, side.tie.id, tie) for side, tie in self.reconciliation.sides_of(area)],
            findings=findings,
        )
        verdicts = store.verdicts(area, last.unconfirmed if last else [])
        update = StatusUpdate(
            standing=status, verdicts=verdicts, after=after, bookings=bookings, booked_to=booked_to
        )
        if not is_older:
            return update
        lost, had_until = store.lost(), self._booked_before.get(area, 0) / 1000
        return Release02.update_for_area(
            update, lambda at: bool(lost and lost.includes(at) and at <= had_until)
        )


def _tie_status(area: int, own_id: str, tie: Tie) -> TieLineStatus:
    outward = tie if tie.from_area == area else tie.turned()
    shared = outward.model_dump(include={"id", "in_service", "min_mw", "max_mw"})
    return TieLineStatus(own_id=own_id, name=tie.name, neighbour=tie.beyond(area), **shared)
