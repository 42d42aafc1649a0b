"""A coordinator's store and its areas', as a long time of five-minute dispatches would leave them.

One real dispatch is booked for every interval. The stores write its rows once, and those are then copied.
"""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from tieline.bench.scheduled import ScheduledGroup
from tieline_area.results.schema import AreaResult
from tieline_area.store.result_store import ResultStore
from tieline_area.store.schema import FILE_NAME
from tieline_area.store.standing_store import BOOKED_TO
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Progress
from tieline_coordinator.stages.coordinate import Completed
from tieline_coordinator.store.booking import booking_of
from tieline_coordinator.store.rows import insert_run
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schedule import Interval
from tieline_core.clock import DAY_S
from tieline_grid.case import Case
from tieline_protocol.settlement import SettlementInterval
from tieline_service.kit import COORDINATOR_SITE, area_site
from tieline_service.store import ledger
from tieline_service.store.database import set_note

EVERY_S = 300
STATE = "state"
OPTIONS = RunOptions(savings=True, kind="dispatch")


class Dispatch(NamedTuple):
    completed: Completed
    result: AreaResult
    """The first area's."""

    @classmethod
    async def of(cls, case: Case) -> "Dispatch":
        group = ScheduledGroup(case, OPTIONS, "matpower")
        assignment = group.assignment(Interval(0, EVERY_S, 0))
        completed = await group.run(assignment)
        group.put_in_force(assignment, completed)
        return cls(completed, group.results[0])

    def booking(self) -> SettlementInterval:
        in_force = self.result.run_id, self.completed.outcome
        return booking_of(0, Interval(0, EVERY_S, 0), OPTIONS, in_force, missed=False)

    def store(self, runs: RunStore, start: int) -> AreaResult:
        """At the coordinator. Returns what the area has to store of it."""
        with runs.database.transaction(durable=True) as db:
            insert_run(db, OPTIONS, None, Interval(start, EVERY_S, 0))
        started, (outcome, holdings) = runs.start_next(scheduled=True), self.completed
        assert started is not None
        for index in range(1, outcome.rounds + 1):
            runs.record(started.run.number, index, Progress(stage="opf", round=index, mismatch=1.0))
        runs.finish(started.run.number, outcome, outcome.rounds, holdings)
        return self.result.model_copy(update={"run_id": started.run.id, "number": started.run.number})


def fill(coordinator: Path, area: Path, dispatch: Dispatch, end: int, days: int, days_of_runs: int) -> None:
    """With the intervals of the days before `end`."""
    starts = range(end - days * DAY_S, end, EVERY_S)
    with closing(RunStore(coordinator)) as runs, closing(ResultStore(area / FILE_NAME, 1)) as results:
        with runs.database.transaction() as db:
            _book(db, dispatch.booking(), starts[:-1])
        _book_at_area(results, dispatch, dispatch.result.area, starts[:-1])
        results.add(dispatch.store(runs, starts[-1]))
        kept = starts[-days_of_runs * DAY_S // EVERY_S : -1]
        with runs.database.transaction() as db:
            changed = {"number": "n", "id": "printf('%016x', n)", "interval_start": "t", "kept_from": "t"}
            _copy(db, kept, {"runs": changed, "outcomes": {"run": "n"}, "history": {"run": "n"}})
        with results.database.transaction() as db:
            facts = {"position": "n", "number": "n", "shown": "1", "kept_from": "t"}
            _copy(db, kept, {"results": {"position": "n", "run_id": "printf('%016x', n)"}, "facts": facts})


def fill_kits(kits: Path, dispatch: Dispatch, end: int, days: int, days_of_runs: int) -> None:
    """The state of a whole group. The other areas get only their ledgers, so that none has to catch up."""
    first = dispatch.result.area
    states = {each.area: kits / area_site(each.area) / STATE for each in dispatch.completed.outcome.areas}
    fill(kits / COORDINATOR_SITE / STATE, states.pop(first), dispatch, end, days, days_of_runs)
    for area, state in states.items():
        with closing(ResultStore(state / FILE_NAME, 1)) as results:
            _book_at_area(results, dispatch, area, range(end - days * DAY_S, end - EVERY_S, EVERY_S))


def _book_at_area(results: ResultStore, dispatch: Dispatch, area: int, starts: range) -> None:
    whole = dispatch.booking()
    with results.database.transaction() as db:
        _book(db, whole.model_copy(update={"entries": [e for e in whole.entries if e.area == area]}), starts)
        set_note(db, BOOKED_TO, starts[-1])


def _book(db: sqlite3.Connection, booking: SettlementInterval, starts: range) -> None:
    ledger.book(db, booking.model_copy(update={"serial": starts[0], "interval_start": starts[0]}))
    changed = {"interval_start": "t", "serial": "t"}
    _copy(db, starts[1:], dict.fromkeys(("bookings", "entries", "dues"), changed))
    set_note(db, booking.status, len(starts))


def _copy(db: sqlite3.Connection, starts: Sequence[int], changes: Mapping[str, Mapping[str, str]]) -> None:
    """Each table's rows, for every start. A change may use the copy's number `n` and its start `t`."""
    db.execute("CREATE TEMP TABLE copies (n INTEGER PRIMARY KEY, t INTEGER)")
    db.executemany("INSERT INTO copies VALUES (?, ?)", enumerate(starts, start=2))
    for table, changed in changes.items():
        columns = [
            changed.get(name, f"{table}.{name}") for _, name, *_ in db.execute(f"PRAGMA table_info({table})")
        ]
        db.execute(f"INSERT INTO {table} SELECT {', '.join(columns)} FROM copies CROSS JOIN {table}")
    db.execute("DROP TABLE copies")
