import math
import sqlite3
from contextlib import closing

import pytest

from tests.harness.paths import DATA
from tieline_coordinator.options import RunOptions
from tieline_coordinator.outcome import Outcome, Progress
from tieline_coordinator.store.run_store import RunStore
from tieline_coordinator.store.schema import FILE_NAME, MIGRATIONS
from tieline_core.errors import TielineError
from tieline_service.store.database import Database


@pytest.fixture
def store(tmp_path):
    with closing(RunStore(tmp_path)) as opened:
        yield opened


def started(store):
    store.accept(RunOptions(), None, max_queued=10)
    return store.start_next()[0]


def restore_sample(directory):
    with closing(sqlite3.connect(directory / FILE_NAME)) as db:
        db.executescript((DATA / "run-store-1.sql").read_text(encoding="utf-8"))


@pytest.fixture
def outcome(tmp_path_factory):
    restore_sample(directory := tmp_path_factory.mktemp("sample"))
    with closing(RunStore(directory)) as sample:
        return sample.run("finished").outcome


def test_a_version_1_store_opens(tmp_path):
    restore_sample(tmp_path)
    with closing(RunStore(tmp_path)) as store:
        runs = store.newest(10, None, None)
        assert [(run.id, run.status) for run in runs] == [
            ("waiting", "queued"),
            ("refused", "failed"),
            ("finished", "optimal"),
        ]
        finished = store.run("finished")
        assert finished.objective == pytest.approx(sum(area.cost for area in finished.outcome.areas))
        assert [each.index for each in store.history(finished.number, 0, 10)] == [1, 2]
        assert {(run.secure, run.penalty, run.options.contingencies) for run in runs} == {(None, None, False)}
        assert store.accept(RunOptions(method="paper"), "monday", max_queued=1) == "waiting"
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (8,)


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db:
        db.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(TielineError, match="upgrade Tieline"):
        RunStore(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_file_that_is_no_store_is_named(tmp_path):
    (tmp_path / FILE_NAME).write_text("not a database, but long enough to be taken for one")
    with pytest.raises(TielineError, match=f"{FILE_NAME}: the run store is damaged"):
        RunStore(tmp_path)


def test_a_migration_happens_whole_or_not_at_all(tmp_path):
    restore_sample(tmp_path)
    add_column = "ALTER TABLE runs ADD COLUMN note TEXT DEFAULT 'none'"
    with pytest.raises(TielineError, match="no such table"):
        Database(tmp_path / FILE_NAME, "store", [*MIGRATIONS, f"{add_column}; DROP TABLE missing"])
    with (
        closing(Database(tmp_path / FILE_NAME, "store", [*MIGRATIONS, add_column])) as database,
        database.transaction() as db,
    ):
        assert [row["note"] for row in db.execute("SELECT note FROM runs")] == ["none"] * 3
        assert db.execute("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS) + 1


def test_the_journal_keeps_order_truncates_and_ends_with_its_run(store, outcome):
    run = started(store)
    journal = store.journal(run.number)
    for record in (b"a", b"\0b", b"c"):
        journal.append(record)
    journal.truncate(2)
    journal.append(b"d")
    assert journal.read() == [b"a", b"\0b", b"d"]
    store.finish(run.number, outcome, 0)
    journal.append(b"late")
    assert journal.read() == []


def test_a_run_that_has_ended_never_changes(store, outcome):
    run = started(store)
    assert store.abandon(run.number, "cancelled")
    cancelled = store.run(run.id)
    store.record(run.number, 1, Progress(stage="opf", round=1, mismatch=1.0))
    assert not store.finish(run.number, outcome, 1)
    assert not store.abandon(run.number, "failed", "late")
    assert store.run(run.id) == cancelled
    assert store.history(run.number, 0, 10) == []


def test_replayed_rounds_are_stored_once_and_the_count_never_falls(store):
    run = started(store)
    for index in (1, 2, 3, 1, 2):
        store.record(run.number, index, Progress(stage="opf", round=index, mismatch=1.0))
    assert [each.round for each in store.history(run.number, 0, 10)] == [1, 2, 3]
    assert store.run(run.id).rounds == 3


def test_only_starts_without_a_new_round_count_as_fruitless(store):
    run = started(store)
    first_round = Progress(stage="opf", round=1, mismatch=1.0)
    assert store.start_next()[1] == 1
    store.record(run.number, 1, first_round)
    assert store.start_next()[1] == 0
    store.record(run.number, 1, first_round)
    assert store.start_next()[1] == 1
    store.note_clean_stop()
    assert store.start_next()[1] == 0


def test_the_counts_follow_runs_from_an_earlier_store_until_they_are_pruned(tmp_path):
    restore_sample(tmp_path)
    with closing(RunStore(tmp_path)) as store:
        assert store.prune(60, clocks_agree=False) == 0
        store.abandon(started(store).number, "cancelled")
        assert store.counts() == {"queued": 1, "failed": 1, "optimal": 1, "cancelled": 1}
        assert store.prune(-60, clocks_agree=False) == 3
        assert store.counts() == {"queued": 1}


def test_a_diverged_run_can_be_read_back(store, outcome):
    run = started(store)
    store.record(run.number, 1, Progress(stage="opf", round=1, mismatch=math.nan))
    diverged = Outcome(**{**dict(outcome), "status": "not_converged", "congestion_rent": math.inf})
    store.finish(run.number, diverged, 1)
    assert store.run(run.id).outcome == diverged
    assert store.history(run.number, 0, 1)[0].mismatch is None
