"""The area's results. An optimal dispatch is stored first, and shown only once it is confirmed."""

import math
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from tieline_area.schemas.results import AreaPeriod, AreaResult
from tieline_area.store.result_listing import ResultListing
from tieline_area.store.schema import MIGRATIONS
from tieline_area.store.timeline import Timeline, timeline_of
from tieline_core import clock
from tieline_protocol import RunKind, Status
from tieline_protocol.status import MOST_UNCONFIRMED
from tieline_service.store.database import Database, RetentionClock, run_number, scalar

RECHECKED_AT_START = 5
"""The newest results, which lie where a crash or a full disk does its damage."""
IN_FORCE = "shown = 1 AND is_dispatch = 1"
LAST_DISPATCH = f"SELECT max(position) FROM facts WHERE {IN_FORCE}"
POSITION = "SELECT position FROM results WHERE run_id = ?"


class Retention(BaseSettings):
    """How much an area keeps, each from an environment variable `TIELINE_<NAME>`."""

    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, allow_inf_nan=False)

    keep_days: float = Field(35.0, ge=1e-5, le=1e5, description="How long results are kept. Statements stay.")
    dispatch_megabytes: float = Field(1024, gt=0, le=1e9, description="The room for dispatches.")
    study_megabytes: float = Field(512, gt=0, le=1e9, description="The room for all other results.")


class KeptResult(BaseModel):
    """A result's main figures, for a list. With periods, the rates are the first period's."""

    run_id: str
    finished_at: datetime
    status: Status
    secure: bool | None = Field(None, description="Of the whole network. Null if that was not checked.")
    cost: float | None
    net_export_mw: float | None
    data_version: str
    period_count: int | None = Field(None, description="Null unless the run dispatched periods.")
    period_minutes: float | None = None
    total_cost: float | None = Field(None, description="The area's own, in $ over all periods.")
    kind: RunKind | None = None
    number: int | None = None
    interval_start: datetime | None = None
    settlement: float | None = None
    saving: float | None = None
    held: list[str] = Field(default_factory=list)
    stored_mwh: float | None = Field(None, description="In its batteries, at the end of the first period.")


class ResultStore:
    """The area's results. A run goes by its id or its number, and None stands for the latest."""

    def __init__(self, path: Path, kept: int, retention: Retention | None = None) -> None:
        """`kept` is how many results there may be besides the dispatches."""
        self._kept, self._retention = kept, retention or Retention()
        self.database = Database(path, "result store", MIGRATIONS)
        self._confirmed: str | None = None
        self._stored_since: dict[str, clock.Stopwatch] = {}
        self.clocks_agree = False
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._retention_clock = RetentionClock(self.database, "facts")
            for each in self.summaries(RECHECKED_AT_START):
                self.get(each.run_id, with_periods=each.kind == "dispatch")
            on_failure.pop_all()

    def close(self) -> None:
        self.database.close()

    def add(self, result: AreaResult, changes_seen: float | None = None) -> None:
        """`changes_seen` is the stamp of the last output or charge that was set before the run opened."""
        figures = result.model_dump(include=set(KeptResult.model_fields))
        summary = KeptResult(
            **figures | {"finished_at": result.finished_at or clock.as_time(clock.now())},
            secure=result.security.secure if result.security else None,
            period_count=len(result.periods) or None,
            stored_mwh=sum(each.energy_mwh for each in result.storage) if result.storage else None,
        )
        packed = zlib.compress(result.model_dump_json(exclude={"periods"}).encode(), 1)
        periods = [zlib.compress(each.model_dump_json().encode(), 1) for each in result.periods]
        minutes = result.period_minutes
        timeline = timeline_of(result.periods, minutes).model_dump_json() if periods and minutes else None
        size = len(packed) + len(timeline or "") + sum(map(len, periods))
        is_dispatch = result.kind == "dispatch" and result.status == "optimal"
        with self.database.transaction(durable=True) as db:
            db.execute("DELETE FROM results WHERE run_id = ?", (result.run_id,))
            position = db.execute(
                "INSERT INTO results (run_id, summary, result) VALUES (?, ?, ?)",
                (result.run_id, summary.model_dump_json(), packed),
            ).lastrowid
            db.execute(
                "INSERT INTO facts VALUES (?, ?, ?, ?, ?, ?, ?)",
                (position, result.number, is_dispatch, not is_dispatch, clock.now(), size, changes_seen),
            )
            if timeline:
                db.execute("INSERT INTO timelines VALUES (?, ?)", (position, timeline))
            for number, compressed in enumerate(periods, start=1):
                db.execute("INSERT INTO periods VALUES (?, ?, ?)", (position, number, compressed))
            self._prune(db, position, is_dispatch)
            if is_dispatch:
                since = self._stored_since
                waiting = {each: since[each] for each in _unconfirmed(db) if each in since}
                self._stored_since = waiting | {result.run_id: clock.Stopwatch()}

    def unconfirmed(self) -> list[str]:
        """The dispatches whose fate is not known."""
        return self.database.call(_unconfirmed)

    def seconds_unconfirmed(self, after: str) -> float:
        """The longest that one of those has waited, among the ones stored after that run."""
        with self.database.transaction() as db:
            waits = [self._stored_since.get(run_id) for run_id in _unconfirmed(db, after)]
        return max((wait.seconds() if wait else math.inf for wait in waits), default=0.0)

    def show_at_once(self, run_id: str) -> None:
        """The dispatch in force must be found even if the disk has no room to note that."""
        self._confirmed = run_id

    def take_verdicts(self, db: sqlite3.Connection, verdicts: Mapping[str, bool]) -> None:
        for run_id, in_force in verdicts.items():
            change = "UPDATE facts SET shown = 1" if in_force else "DELETE FROM results"
            waiting = f"SELECT position FROM facts WHERE position = ({POSITION}) AND shown = 0"
            db.execute(f"{change} WHERE position = ({waiting})", (run_id,))

    def listing(self, limit: int | None, kind: RunKind | None) -> ResultListing:
        fields = KeptResult.model_fields
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields.items()}
        return ResultListing(limit, kind, self._confirmed, defaults)

    def summaries(self, limit: int | None = None, kind: RunKind | None = None) -> list[KeptResult]:
        with self.database.transaction() as db, self.database.decoding():
            return list(map(KeptResult.model_validate, self.listing(limit, kind).summaries(db)))

    def summary(self, db: sqlite3.Connection, run_id: str) -> KeptResult | None:
        row = db.execute("SELECT summary FROM results WHERE run_id = ?", (run_id,)).fetchone()
        return row and KeptResult.model_validate_json(row[0])

    def last_dispatch(self, *, with_periods: bool = False) -> str | None:
        """The id of the last that came into force, or of the last of those that looked ahead."""
        joined = "CROSS JOIN timelines USING (position)" * with_periods
        query = f"SELECT run_id FROM facts {joined} CROSS JOIN results USING (position) WHERE {IN_FORCE}"
        return self.database.call(scalar, f"{query} ORDER BY facts.position DESC LIMIT 1")

    def or_later(self, run_id: str) -> str | None:
        """That dispatch, unless a later one came into force, which a restored coordinator has forgotten."""
        later = f"max(coalesce(({LAST_DISPATCH}), 0), ({POSITION}))"
        return self.database.call(scalar, f"SELECT run_id FROM results WHERE position = {later}", run_id)

    def has(self, run_id: str) -> bool:
        return bool(self.database.execute(POSITION, run_id))

    def changes_seen(self, run_id: str) -> float | None:
        query = f"SELECT changes_seen FROM facts WHERE position = ({POSITION})"
        return self.database.call(scalar, query, run_id)

    def get(self, run: str | None, *, with_periods: bool = True) -> AreaResult | None:
        with self.database.transaction() as db:
            position = self._position(db, run)
            stored = scalar(db, "SELECT result FROM results WHERE position = ?", position)
            query = "SELECT compressed FROM periods WHERE position = ? ORDER BY number"
            periods = db.execute(query, (position,)).fetchall() if with_periods else []
        if stored is None:
            return None
        with self.database.decoding():
            text = stored if isinstance(stored, str) else zlib.decompress(stored)
            result = AreaResult.model_validate_json(text)
            result.periods = [_period(compressed) for (compressed,) in periods]
        return result

    def timeline(self, run: str | None) -> Timeline | None:
        with self.database.transaction() as db, self.database.decoding():
            text = scalar(db, "SELECT timeline FROM timelines WHERE position = ?", self._position(db, run))
            return None if text is None else Timeline.model_validate_json(text)

    def period(self, run: str | None, number: int) -> AreaPeriod | None:
        query = "SELECT compressed FROM periods WHERE position = ? AND number = ?"
        with self.database.transaction() as db, self.database.decoding():
            row = db.execute(query, (self._position(db, run), number)).fetchone()
            return _period(row[0]) if row else None

    def _position(self, db: sqlite3.Connection, run: str | None) -> int | None:
        tests = {"run_id = ?": run, "number = ?": run_number(run)} if run else {"?": 1}
        tables = "results JOIN facts" if run else "results CROSS JOIN facts"
        for test, value in tests.items():
            wanted = f"{test} AND (shown = 1 OR run_id = ?) ORDER BY results.position DESC LIMIT 1"
            query = f"SELECT position FROM {tables} USING (position) WHERE {wanted}"
            if (found := scalar(db, query, value, self._confirmed)) is not None:
                return found
        return None

    def _prune(self, db: sqlite3.Connection, newest: int | None, dispatches: bool) -> None:
        """A result makes room only among its own sort. The last dispatch always stays."""
        retention = self._retention
        megabytes = retention.dispatch_megabytes if dispatches else retention.study_megabytes
        spared = (newest, scalar(db, LAST_DISPATCH) or 0)
        now = self._retention_clock.read(db, clocks_agree=self.clocks_agree)
        db.execute(
            "DELETE FROM results WHERE position IN (SELECT position FROM facts INDEXED BY facts_by_age"
            " WHERE kept_from < ? AND shown = 1 AND position NOT IN (?, ?))",
            (now - retention.keep_days * clock.DAY_S, *spared),
        )
        while True:
            _, count, size = db.execute("SELECT * FROM room WHERE is_dispatch = ?", (dispatches,)).fetchone()
            if size <= megabytes * 2**20 and (dispatches or count <= self._kept):
                return
            if not db.execute(
                "DELETE FROM results WHERE position = (SELECT position FROM facts WHERE shown = 1"
                " AND is_dispatch = ? AND position NOT IN (?, ?) ORDER BY position LIMIT 1)",
                (dispatches, *spared),
            ).rowcount:
                return


def _unconfirmed(db: sqlite3.Connection, after: str | None = None) -> list[str]:
    rows = db.execute(
        "SELECT run_id FROM facts JOIN results USING (position) WHERE shown = 0"
        " AND position > coalesce((SELECT position FROM results WHERE run_id = ?), 0) LIMIT ?",
        (after, MOST_UNCONFIRMED),
    )
    return [run_id for (run_id,) in rows]


def _period(compressed: bytes) -> AreaPeriod:
    return AreaPeriod.model_validate_json(zlib.decompress(compressed))
