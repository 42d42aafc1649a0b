"""What the run store says of the group's status: the dispatch in force, and what has happened since."""

import json
import sqlite3
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from tieline_coordinator.stages.holding import Holding, Holdings
from tieline_coordinator.store.ending import IN_FORCE, LAST_FAILURE
from tieline_coordinator.store.models import UNFINISHED
from tieline_coordinator.store.rows import row_of, was_for_its_time
from tieline_coordinator.store.schedule import Interval
from tieline_coordinator.store.settlement_intervals import FORMER, Lost, is_behind, lost_intervals
from tieline_core import clock
from tieline_protocol.settlement import LONGEST_SENTENCE, SettlementInterval
from tieline_protocol.status import MOST_BOOKINGS, InForce, LastFailure
from tieline_service.store import ledger
from tieline_service.store.database import Database, note, scalar

FORMER_MEMBER_NOTICE_DAYS = 62
"""Until the month has been billed."""


class Present(NamedTuple):
    """The dispatch in force and the last failure, as the coordinator's operator or one area may see them."""

    in_force: InForce | None
    last_failure: LastFailure | None


class StatusReader:
    """Reads what goes into the areas' status updates."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def present(self, area: int | None = None) -> Present:
        with self._database.transaction() as db:
            in_force, failure = row_of(db, note(db, IN_FORCE)), row_of(db, note(db, LAST_FAILURE))
        return Present(_in_force(in_force, area) if in_force else None, _last_failure(failure, area))

    def to_ramp_from(self, interval: Interval) -> InForce | None:
        """The dispatch that the units were following, if it was for its own time and not for another."""
        with self._database.transaction() as db:
            if is_behind(db) and (last := ledger.last_before(db, interval.end)) and last.run_id:
                since = scalar(db, "SELECT min(interval_start) FROM bookings WHERE run_id = ?", last.run_id)
                known = InForce(run_id=last.run_id, number=0, since=since, interval_start=since, held=None)
                return known if last.replayed is None else None
            row = row_of(db, note(db, IN_FORCE))
        return _in_force(row, None) if row and was_for_its_time(row) else None

    def is_behind(self) -> bool:
        return self._database.call(is_behind)

    def lost(self) -> Lost | None:
        return self._database.call(lost_intervals)

    def holdings(self) -> Holdings:
        with self._database.transaction() as db, self._database.decoding():
            rows = db.execute("SELECT area, holding FROM holdings")
            return {area: Holding.model_validate_json(text) for area, text in rows}

    def verdicts(self, area: int, run_ids: Iterable[str]) -> dict[str, bool]:
        """Whether the area's result of each run came into force. Unfinished runs are left out."""
        with self._database.transaction() as db:
            rows = {run: db.execute("SELECT * FROM runs WHERE id = ?", (run,)).fetchone() for run in run_ids}
        return {
            run_id: row is not None and bool(row["came_into_force"]) and _cause(row, area) is None
            for run_id, row in rows.items()
            if row is None or row["status"] not in UNFINISHED
        }

    def intervals_for(self, area: int, name: str, after: int) -> tuple[list[SettlementInterval], int]:
        """Without those of a former member that had the same number."""
        with self._database.transaction() as db:
            intervals, booked_to = ledger.intervals_for(db, area, after, MOST_BOOKINGS)
            _, theirs_until = note(db, FORMER, {}).get(str(area), (None, -1))
            is_new = db.execute("SELECT 1 FROM members WHERE area = ? AND name != ?", (area, name)).fetchone()
        return [each for each in intervals if not is_new and each.interval_start > theirs_until], booked_to

    def last_dispatch_of(self, area: int, name: str) -> str | None:
        own = "holdings JOIN members USING (area) WHERE area = ? AND name = ?"
        return self._database.call(scalar, f"SELECT json_extract(holding, '$.run_id') FROM {own}", area, name)

    def notices(self) -> list[str]:
        return [
            f"Area {area} was {name} up to the interval of {clock.in_words(until)}. A statement gives that "
            "member's lines under the new name, so ask for the time before and the time after apart."
            for area, (name, until) in self._database.call(note, FORMER, {}).items()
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


def _last_failure(row: sqlite3.Row | None, area: int | None) -> LastFailure | None:
    if row is None:
        return None
    cause, at = _cause(row, area), _finished(row)
    return LastFailure(run_id=row["id"], number=row["number"], status=row["status"], at=at, cause=cause)


def _finished(row: sqlite3.Row) -> float:
    return datetime.fromisoformat(row["finished_at"]).timestamp()


def _cause(row: sqlite3.Row, area: int | None) -> str | None:
    """Of a dispatch in force: why the area was held."""
    for_all = area is None or row["status"] == "missed"
    cause = row["error"] if for_all else json.loads(row["causes"]).get(str(area))
    return cause and cause[:LONGEST_SENTENCE]
