"""Runs, to and from their rows."""

import json
import secrets
import sqlite3
import zlib
from datetime import datetime

from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome
from tieline_coordinator.store.models import UNFINISHED, RunSummary
from tieline_coordinator.store.schedule import Interval, is_for
from tieline_core import clock
from tieline_protocol import RunKind

IS_UNFINISHED = f"status IN {UNFINISHED}"


def time_text(seconds: float | None = None) -> str:
    """By default now. Such texts sort as their times do."""
    return clock.as_time(clock.now() if seconds is None else seconds).isoformat(timespec="milliseconds")


def row_of(db: sqlite3.Connection, number: int | None) -> sqlite3.Row | None:
    return db.execute("SELECT * FROM runs WHERE number = ?", (number,)).fetchone()


def insert_run(
    db: sqlite3.Connection,
    options: RunOptions,
    key: str | None,
    interval: Interval | None,
    kind: RunKind | None = None,
) -> str:
    run_id, kind = secrets.token_hex(8), kind or options.run_kind
    db.execute(
        "INSERT INTO runs (id, idempotency_key, options, kind, status, submitted_at, interval_start,"
        " interval_seconds, intervals_before) VALUES (?, ?, ?, ?, 'queued', ?, ?, ?, ?)",
        (run_id, key, options.model_dump_json(), kind, time_text(), *(interval or (None,) * 3)),
    )
    return run_id


def summary_of(row: sqlite3.Row) -> RunSummary:
    decoded = {name: json.loads(row[name]) for name in ("options", "held", "alert_kinds")}
    return RunSummary(**{**row, **decoded}, resumes=max(row["starts"] - 1, 0), waiting_for=[])


def interval_of(row: sqlite3.Row) -> Interval | None:
    if row["interval_start"] is None:
        return None
    return Interval(row["interval_start"], row["interval_seconds"], row["intervals_before"])


def was_for_its_time(row: sqlite3.Row) -> bool:
    """Unlike a replay's run, or one that was started by hand for another time."""
    start = json.loads(row["options"]).get("start")
    if row["interval_start"] is not None or row["first_period"] is None:
        return start is None
    submitted = datetime.fromisoformat(row["submitted_at"]).timestamp()
    return is_for(submitted, row["first_period"], row["period_minutes"], start)


def outcome_of(db: sqlite3.Connection, number: int, with_periods: bool = False) -> Outcome | None:
    text = db.execute("SELECT outcome FROM outcomes WHERE run = ?", (number,)).fetchone()
    stored = with_periods and db.execute("SELECT compressed FROM periods WHERE run = ?", (number,)).fetchone()
    periods = {"periods": json.loads(zlib.decompress(stored[0]))} if stored else {}
    return Outcome.model_validate(json.loads(text[0]) | periods) if text else None


def store_outcome(db: sqlite3.Connection, number: int, outcome: Outcome) -> None:
    figures = _figures(outcome)
    settings = ", ".join(f"{column} = ?" for column in figures)
    db.execute(f"UPDATE runs SET {settings} WHERE number = ?", (*figures.values(), number))
    # pydantic would write the infinity of a diverged run as null, and then not read it back.
    text = json.dumps(outcome.model_dump(exclude={"periods"}))
    db.execute("INSERT INTO outcomes VALUES (?, ?)", (number, text))
    if outcome.periods:
        periods = json.dumps([each.model_dump() for each in outcome.periods]).encode()
        db.execute("INSERT INTO periods VALUES (?, ?)", (number, zlib.compress(periods, 1)))


def _figures(outcome: Outcome) -> dict[str, object]:
    """What a list of runs shows of an outcome."""
    # Like `objective`, of which it is a part, the penalty is the mean over the periods.
    reports = [period.security for period in outcome.periods] or [outcome.security]
    penalties = [report.penalty for report in reports if report]
    copied = {"objective", "total_cost", "period_minutes", "rounds", "sensitivity_rounds"}
    return outcome.model_dump(include=copied) | {
        "secure": outcome.security.secure if outcome.security else None,
        "penalty": sum(penalties) / len(penalties) if penalties else None,
        "first_period": outcome.periods[0].time if outcome.periods else None,
        "period_count": len(outcome.periods) or None,
        "held": json.dumps([each.name for each in outcome.held]),
        "alert_kinds": json.dumps(sorted({alert.kind for alert in outcome.alerts})),
    }
