"""All that changes when a run ends, in one transaction: its status, the dispatch in force, and the ledger."""

import json
import sqlite3
from collections.abc import Mapping
from functools import cache, partial

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.stages.holding import Holdings
from tieline_coordinator.store import rows, settlement_intervals
from tieline_coordinator.store.models import RunStatus
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_service.store.database import note, scalar, set_note

IN_FORCE, LAST_FAILURE = "in force", "setback"
"""Notes, each with a run's number."""


class Ending:
    """Ends runs within one transaction. It reads the dispatch in force once, however many were missed."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db, self._outcome_of = db, cache(partial(rows.outcome_of, db))

    def end(
        self,
        number: int,
        status: RunStatus,
        error: str | None = None,
        causes: Mapping[int, str] | None = None,
        outcome: Outcome | None = None,
        holdings: Holdings | None = None,
    ) -> bool:
        """False if the run had already ended. `causes` is what each area is told."""
        db = self._db
        db.execute("DELETE FROM journal WHERE run = ?", (number,))
        changed = db.execute(
            "UPDATE runs SET status = ?, error = ?, causes = ?, finished_at = ?, kept_from = ?"
            f" WHERE number = ? AND {rows.IS_UNFINISHED}",
            (status, error, json.dumps(causes or {}), rows.time_text(), clock.now(), number),
        ).rowcount
        if changed and outcome:
            rows.store_outcome(db, number, outcome)
        if changed and (row := rows.row_of(db, number)) and row["kind"] == "dispatch":
            self._settle(row, outcome if status == "optimal" else None, holdings or {})
        return bool(changed)

    def miss(self, options: RunOptions, interval: Interval, cause: str) -> None:
        """Records an interval that was over before its run could begin."""
        self.end(self._insert(options, interval), "missed", cause)

    def fail(self, number: int, cause: str) -> None:
        """For a cause that every area may be told."""
        causes = {area: cause for (area,) in self._db.execute("SELECT area FROM members")}
        self.end(number, "failed", cause, causes)

    def cast_doubt(self, cause: str) -> None:
        """A failed run records the cause, so every site shows the dispatch as stale until the next one."""
        if note(self._db, IN_FORCE):
            self.fail(self._insert(RunOptions(), None), cause)

    def _insert(self, options: RunOptions, interval: Interval | None) -> int:
        run_id = rows.insert_run(self._db, options, None, interval)
        return scalar(self._db, "SELECT number FROM runs WHERE id = ?", run_id)

    def _settle(self, row: sqlite3.Row, dispatched: Outcome | None, holdings: Holdings) -> None:
        db, interval = self._db, rows.interval_of(row)
        if dispatched:
            self._put_in_force(row["number"], dispatched, holdings)
        elif interval or row["status"] != "cancelled":
            set_note(db, LAST_FAILURE, row["number"])
        if interval:
            options = RunOptions.model_validate_json(row["options"])
            in_force = (row["id"], dispatched) if dispatched else self._in_force(options)
            missed = dispatched is None
            settlement_intervals.book(
                db,
                settlement_intervals.settlement_interval_of(
                    settlement_intervals.next_serial(db), interval, options, in_force, missed
                ),
            )

    def _in_force(self, options: RunOptions) -> tuple[str, Outcome] | None:
        """Real time is never billed at the rates of another time."""
        row = rows.row_of(self._db, note(self._db, IN_FORCE))
        if row is None or not (options.start is not None or rows.was_for_its_time(row)):
            return None
        outcome = self._outcome_of(row["number"])
        return (row["id"], outcome) if outcome else None

    def _put_in_force(self, number: int, outcome: Outcome, holdings: Holdings) -> None:
        db = self._db
        set_note(db, IN_FORCE, number)
        set_note(db, LAST_FAILURE, None)
        if (lost := settlement_intervals.lost_intervals(db)) and lost.until is None:
            set_note(db, settlement_intervals.LOST, lost._replace(until=clock.now()))
        db.execute("UPDATE runs SET came_into_force = 1 WHERE number = ?", (number,))
        db.execute("DELETE FROM holdings")
        for area, holding in holdings.items():
            db.execute("INSERT INTO holdings VALUES (?, ?)", (area, holding.model_dump_json()))
        settlement_intervals.name_members(db, {area.area: area.name for area in outcome.areas})
