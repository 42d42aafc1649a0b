"""The benchmarks of a schedule."""

import csv
import sqlite3
from contextlib import closing

import pytest

from tieline.bench import reports, stores


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_a_rolling_run_of_a_real_day_saves_rounds_and_matches_a_central_solve(tieline, tmp_path):
    stretch = "--first", "228", "--intervals", "3", "--cold-every", "2", "--periods", "6"
    tieline("bench", "--rolling", *stretch, "--out", tmp_path)
    rows = rows_of(tmp_path / "rolling.csv")
    assert [row["time"] for row in rows] == [f"2020-07-15T19:{minute}" for minute in ("00", "05", "10")]
    assert [bool(row["cold_rounds"]) for row in rows] == [False, False, True]
    assert int(rows[2]["rounds"]) < 0.8 * int(rows[2]["cold_rounds"])
    assert max(float(row["cost_gap"]) for row in rows) < 1e-5


def test_the_stores_are_filled_timed_and_removed(tieline, tmp_path, monkeypatch):
    held, really_fill = [], stores.fill

    def fill(coordinator, area, *more):
        really_fill(coordinator, area, *more)
        for path, kept in ((coordinator / "runs.sqlite3", "outcomes"), (area / "results.sqlite", "results")):
            with closing(sqlite3.connect(path)) as db:
                held.append(
                    [db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in ("bookings", kept)]
                )

    for name, days in (("MONTH_DAYS", 1), ("USUALLY_KEPT_DAYS", 1), ("YEAR_DAYS", 2)):
        monkeypatch.setattr(reports, name, days)
    monkeypatch.setattr(stores, "TURNS", 1)
    monkeypatch.setattr(stores, "QUIET_INTERVALS", 0)
    monkeypatch.setattr(stores, "fill", fill)
    tieline("bench", "--stores", "--out", tmp_path)
    assert held[0::2] == [[288, 288], [576, 288], [576, 576], [576, 576]]
    assert [results for _, results in held[1::2]] == [288, 288, 576, 576]
    assert {path.name for path in tmp_path.iterdir()} == {"stores.csv", "long-requests.csv"}
    steps = {row["step"] for row in rows_of(tmp_path / "stores.csv")}
    assert {"Area: statement of a month by day", "Coordinator: /metrics"} <= steps
    costs = {row["step"]: row for row in rows_of(tmp_path / "long-requests.csv")}
    for step in ("Coordinator: statement, JSON", "Area: statement, CSV", "Area: every result"):
        assert all(float(costs[step][figure]) > 0 for figure in ("answer_mb", "cpu_seconds"))
    assert sum(int(row["dispatched"]) + int(row["missed"]) for row in costs.values()) > 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--intervals", "3"], "need --rolling"),
        (["--rolling", "--stores"], "neither together"),
        (["--rolling", "--methods", "newton"], "run admm in memory"),
        (["--stores", "rts"], "takes one case"),
    ],
)
def test_options_that_would_be_ignored_are_refused(tieline, flags, cause):
    assert cause in tieline("bench", *flags, code=2)
