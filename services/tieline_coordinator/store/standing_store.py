"""What the run store says of the present: the dispatch in force, and what has happened since."""

import json
import sqlite3
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from tieline_coordinator.stages.holding import Holding, Holdings
from tieline_coordinator.store.ending import FORMER, IN_FORCE, SETBACK, Lost, is_behind, lost_intervals
from tieline_coordinator.store.models import UNFINISHED
from tieline_coordinator.store.rows import row_of, was_for_its_time
from tieline_coordinator.store.schedule import Interval
from tieline_core import clock
from tieline_protocol.settlement import LONGEST_SENTENCE, SettlementInterval
from tieline_protocol.status import MOST_BOOKINGS, InForce, LastFailure
from tieline_service.store import ledger
from tieline_service.store.database import Database, note

FORMER_MEMBER_NOTICE_DAYS = 62
"""Until the month has been billed."""


class Present(NamedTuple):
    """As the coordinator's operator may see it, or as one area may."""

    in_force: InForce | None
    setback: LastFailure | None


class StandingStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def present(self, area: int | None = None) -> Present:
        with self._database.transaction() as db:
            in_force, setback = row_of(db, note(db, IN_FORCE)), row_of(db, note(db, SETBACK))
        return Present(
            _in_force(in_force, area) if in_force else None, _setback(setback, area) if setback else None
        )

    def to_ramp_from(self, interval: Interval) -> InForce | None:
        """The dispatch that the units were following, if it was for its own time and not for another."""
        with self._database.transaction() as db:
            if is_behind(db) and (last := ledger.last_before(db, interval.end)) and last.run_id:
                since = db.execute(
                    "SELECT min(interval_start) FROM bookings WHERE run_id = ?", (last.run_id,)
                ).fetchone()[0]
                known = InForce(run_id=last.run_id, number=0, since=since, interval_start=since, held=None)
                return known if last.replayed is None else None
            row = row_of(db, note(db, IN_FORCE))
        return _in_force(row, None) if row and was_for_its_time(row) else None

    def is_behind(self) -> bool:
        with self._database.transaction() as db:
            return is_behind(db)

    def lost(self) -> Lost | None:
        with self._database.transaction() as db:
            return lost_intervals(db)

    def holdings(self) -> Holdings:
        with self._database.transaction() as db, self._database.decoding():
            rows = db.execute("SELECT area, holding FROM holdings")
            return {area: Holding.model_validate_json(text) for area, text in rows}

    def verdicts(self, area: int, run_ids: Iterable[str]) -> dict[str, bool]:
        """Whether the area's result of each run came into force. Unfinished runs are left out."""
        with self._database.transaction() as db:
            rows = {
                each: db.execute("SELECT * FROM runs WHERE id = ?", (each,)).fetchone() for each in run_ids
            }
        return {
            run_id: row is not None and bool(row["came_into_force"]) and _cause(row, area) is None
            for run_id, row in rows.items()
            if row is None or row["status"] not in UNFINISHED
        }

    def bookings(self, area: int, name: str, after: int) -> tuple[list[SettlementInterval], int]:
        """Without those of a former member that had the same number."""
        with self._database.transaction() as db:
            bookings, booked_to = ledger.bookings_for(db, area, after, MOST_BOOKINGS)
            _, theirs_until = note(db, FORMER, {}).get(str(area), (None, -1))
            is_new = db.execute("SELECT 1 FROM members WHERE area = ? AND name != ?", (area, name)).fetchone()
        return [each for each in bookings if not is_new and each.interval_start > theirs_until], booked_to

    def last_dispatch_of(self, area: int, name: str) -> str | None:
        query = (
            "SELECT json_extract(holding, '$.run_id') FROM holdings JOIN members USING (area)"
            " WHERE area = ? AND name = ?"
        )
        with self._database.transaction() as db:
            row = db.execute(query, (area, name)).fetchone()
        return row and row[0]

    def notices(self) -> list[str]:
        with self._database.transaction() as db:
            former = note(db, FORMER, {})
        return [
            f"Area {area} was {name} up to the interval of {clock.in_words(until)}. A statement gives that "
            "member's lines under the new name, so ask for the time before and the time after apart."
            for area, (name, until) in former.items()
            if clock.now() < until + FORMER_MEMBER_NOTICE_DAYS * clock.DAY_S
        ]


def _in_force(row: sqlite3.Row, area: int | None) -> InForce:
    return InForce(
        run_id=row["id"],
        number=row["number"],
        since=_finished(row),
        interval_start=row["interval_start"],
        held=_cause(row, area),
        interval_seconds=row["interval_seconds"],
    )


def _setback(row: sqlite3.Row, area: int | None) -> LastFailure:
    return LastFailure(
        run_id=row["id"],
        number=row["number"],
        status=row["status"],
        at=_finished(row),
        cause=_cause(row, area),
    )


def _finished(row: sqlite3.Row) -> float:
    return datetime.fromisoformat(row["finished_at"]).timestamp()


def _cause(row: sqlite3.Row, area: int | None) -> str | None:
    """Of a dispatch in force: why the area was held."""
    for_all = area is None or row["status"] == "missed"
    cause = row["error"] if for_all else json.loads(row["causes"]).get(str(area))
    return cause and cause[:LONGEST_SENTENCE]
