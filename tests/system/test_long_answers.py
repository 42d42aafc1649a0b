"""Statements and lists that grow with a store's age, and the start on a large store."""

import asyncio
import csv
import io
import json
import random
import shutil
import socket
import sqlite3
import subprocess
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from statistics import fmean

import httpx
import psutil
import pytest
from pydantic import TypeAdapter

from tests.harness.cases import example
from tests.harness.group import running_group
from tests.harness.waiting import wait_for
from tieline.bench.stores import SampleDispatch, fill_kits
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline_area.store.result_store import KeptResult
from tieline_coordinator.store.run_store import RunStore
from tieline_core import clock
from tieline_protocol.settlement import AreaSettlement, SettlementInterval
from tieline_service import long_answers
from tieline_service.statements import AreaAmounts, Statement
from tieline_service.store import database, ledger, reader
from tieline_service.store.statement_text import StatementQuery

FIRST = int(datetime(2020, 1, 30, 22, 40, tzinfo=UTC).timestamp())
RANDOM = {"from": "2020-01-30T23:10", "to": "2020-04-01T07:20"}
FILLED_DAYS, KEPT_DAYS = 45, 3
LONG = "/v1/statement?from=2021-01"
"""More than the sockets between a service and its client can hold."""
NAMES = {7: '=Süd, "Nord"', 8: "Plain"}
STORES = {"coordinator": "coordinator/state/runs.sqlite3", 1: "area-1/state/results.sqlite"}
PAGE_BYTES = 4096
LABELS = {
    "interval": "%Y-%m-%dT%H:%M",
    "hour": "%Y-%m-%dT%H:00",
    "day": "%Y-%m-%dT00:00",
    "month": "%Y-%m-01T00:00",
}


def random_bookings():
    """With gaps, missed intervals, payments that change direction, and an area that is not always there."""
    chance, bookings = random.Random(1), []
    for serial, start in enumerate(sorted(chance.sample(range(FIRST, FIRST + 63 * 86_400, 300), 700))):
        areas = chance.choice([[], [7, 8], [7, 8, 9], [7, 8, 9]])
        cents = {
            (a, b): chance.choice([0, chance.randint(-9999, 9999)]) for a in areas for b in areas if a < b
        }
        cents |= {(b, a): -amount for (a, b), amount in cents.items()}
        entries = [
            AreaSettlement(
                area=area,
                export_wh=chance.randint(-(10**8), 10**8),
                saving_cents=chance.choice([None, chance.randint(-999, 9999)]),
                price=chance.choice([None, chance.uniform(-50, 200)]),
                held=chance.random() < 0.1,
                dues_cents={b: amount for (a, b), amount in cents.items() if a == area},
            )
            for area in areas
        ]
        status = chance.choice(["dispatched", "missed"]) if areas else "missed"
        about = {"status": status, "run_id": f"run{serial}" if areas else None, "replayed": None}
        bookings.append(
            SettlementInterval(serial=serial, interval_start=start, hours=1 / 12, entries=entries, **about)
        )
    return bookings


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder, dispatch = tmp_path_factory.mktemp("filled"), asyncio.run(SampleDispatch.of(example()))
    write_kits(split_case(example()), folder)
    end = int(clock.now()) // 300 * 300
    fill_kits(folder, dispatch, end, FILLED_DAYS, KEPT_DAYS)
    with closing(RunStore(folder / "coordinator/state")) as runs, runs.database.transaction() as db:
        ledger.name_members(db, NAMES)
        for booking in random_bookings():
            ledger.book(db, booking)
    return folder


@pytest.fixture
def kits(filled, tmp_path):
    return shutil.copytree(filled, tmp_path / "kits")


@pytest.fixture(scope="module")
def group(filled, tmp_path_factory):
    with running_group(shutil.copytree(filled, tmp_path_factory.mktemp("group") / "kits")) as group:
        yield group


@pytest.fixture
def readers(monkeypatch):
    """The reader processes that the test's services have started."""
    started, start = [], subprocess.Popen

    def noting(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(reader.subprocess, "Popen", noting)
    return started


def wait_until_ended(readers):
    assert readers
    wait_for(lambda: all(each.poll() is not None for each in readers), "the readers to end", 30)


@contextmanager
def paused(api, path):
    """An answer that has begun, and whose client reads no further for now."""
    transport = httpx.HTTPTransport(socket_options=[(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 18)])
    with (
        httpx.Client(transport=transport, headers=api.headers, timeout=60, trust_env=False) as client,
        client.stream("GET", api.url + path) as response,
    ):
        assert response.status_code == 200
        yield response


def assert_adds_up(sums, bookings):
    by_area, owed = defaultdict(list), Counter()
    for entry in (entry for booking in bookings for entry in booking.entries):
        by_area[entry.area].append(entry)
        owed.update({(payer, entry.area): cents for payer, cents in entry.dues_cents.items()})
    statuses = Counter(booking.status for booking in bookings)
    assert (sums["dispatched"], sums["missed"]) == (statuses["dispatched"], statuses["missed"])
    assert sums["hours"] == pytest.approx(len(bookings) / 12)
    assert [(p["payer"], p["payee"], p["amount"]) for p in sums["payments"]] == [
        (*pair, cents / 100) for pair, cents in sorted(owed.items()) if cents > 0
    ]
    for found, (area, entries) in zip(sums["areas"], sorted(by_area.items()), strict=True):
        savings = [each.saving_cents for each in entries if each.saving_cents is not None]
        prices = [each.price for each in entries if each.price is not None]
        assert found == {
            "area": area,
            "name": NAMES.get(area, f"Area {area}"),
            "net_export_mwh": sum(each.export_wh for each in entries) / 1e6,
            "settlement": sum(sum(each.dues_cents.values()) for each in entries) / 100,
            "saving": sum(savings) / 100 if savings else None,
            "intervals_without_saving": len(entries) - len(savings),
            "held_intervals": sum(each.held for each in entries),
            "price": pytest.approx(fmean(prices)) if prices else None,
        }


def test_a_statement_adds_up_its_bookings_by_every_span(group):
    first, last = (datetime.fromisoformat(f"{each}Z").timestamp() for each in RANDOM.values())
    bookings = [each for each in random_bookings() if first <= each.interval_start < last]
    for by, label in LABELS.items():
        spans = defaultdict(list)
        for booking in bookings:
            spans[f"{clock.as_time(booking.interval_start):{label}}:00Z"].append(booking)
        answer = group.hub.get("/v1/statement", params=RANDOM | {"by": by})
        assert ("content-length" not in answer.headers) == (by == "interval")
        assert Statement.model_validate_json(answer.content).model_dump_json() == answer.text
        statement = answer.json()
        assert_adds_up(statement, bookings)
        assert [line["interval_start"] for line in statement["intervals"]] == list(spans)
        for line, booked in zip(statement["intervals"], spans.values(), strict=True):
            assert_adds_up(line, booked)
            single = (booked[0].status, booked[0].run_id) if by == "interval" else (None, None)
            assert (line["status"], line["run_id"]) == single


def test_a_long_csv_has_the_lines_of_the_statement(group):
    text, lines = group.hub.get("/v1/statement.csv", params=RANDOM).content, []
    assert text.startswith("\ufeffinterval_start,".encode()) and text.count("\ufeff".encode()) == 1
    for line in group.hub.read("/v1/statement", **RANDOM)["intervals"]:
        paid = {(p["payer"], p["payee"]): p["amount"] for p in line["payments"]}
        paid |= {(payee, payer): -amount for (payer, payee), amount in paid.items()}
        for area in line["areas"] or [dict.fromkeys(AreaAmounts.model_json_schema()["required"])]:
            row = {key: line[key] for key in line.keys() - {"areas", "payments", "status"}} | area
            row |= {f"paid_by_area_{payer}": paid.get((payer, area["area"])) for payer in (7, 8, 9)}
            row |= {"name": f"'{NAMES[7]}"} if area["area"] == 7 else {}
            lines.append({key: "" if value is None else str(value) for key, value in row.items()})
    assert list(csv.DictReader(io.StringIO(text.decode("utf-8-sig")))) == lines


def test_an_area_lists_every_result_and_has_its_own_long_statement(group):
    answer, model = group[1].get("/v1/results"), TypeAdapter(list[KeptResult])
    assert "content-length" not in answer.headers and len(answer.json()) == 288 * KEPT_DAYS
    assert model.dump_json(model.validate_json(answer.content)) == answer.content
    for limit in (20, 600):
        assert group[1].read("/v1/results", limit=limit, kind="dispatch") == answer.json()[:limit]
    assert group[1].read("/v1/results", kind="study") == []
    study = group.hub.solve(kind="study")["id"]
    assert [each["run_id"] for each in group[1].read("/v1/results", kind="study")] == [study]
    whole, own = (api.read(LONG) for api in (group.hub, group[1]))
    assert own["dispatched"] == len(own["intervals"]) == 288 * FILLED_DAYS
    assert [line["areas"] for line in own["intervals"]] == [line["areas"][:1] for line in whole["intervals"]]


def test_a_slow_client_gets_one_snapshot_and_holds_up_nobody(kits, readers):
    with running_group(kits) as group, paused(group.hub, f"{LONG}&to=2999-01") as slow:
        group.hub.call("PUT", "/v1/schedule", {"every_seconds": 1, "intervals": 1})
        wait_for(lambda: sum(map(group.hub.read("/v1/schedule").get, ("dispatched", "missed"))), "a booking")
        later = group.hub.read(f"{LONG}&to=2999-01&by=month")
        (process,) = readers
        assert process.poll() is None
        assert not any("numpy" in each.path for each in psutil.Process(process.pid).memory_maps())
        statement = json.loads(slow.read())
    assert len(statement["intervals"]) == statement["dispatched"] == 288 * FILLED_DAYS
    assert later["dispatched"] + later["missed"] == 288 * FILLED_DAYS + 1
    wait_until_ended(readers)


def test_clients_that_go_away_make_room_for_others(group, readers, monkeypatch):
    monkeypatch.setattr(long_answers, "MOST_AT_ONCE", 2)
    with ExitStack() as clients:
        for _ in range(2):
            clients.enter_context(paused(group.hub, LONG))
        refusal = group.hub.get(LONG)
        assert (refusal.status_code, refusal.json()["error"]["code"]) == (429, "busy")
        assert group.hub.get("/v1/statement?by=day").is_success
    wait_until_ended(readers)
    assert group.hub.get("/v1/statement.csv", params=RANDOM).is_success


@pytest.mark.parametrize("fault", ["the client stalls", "the reader dies"])
def test_an_answer_that_is_cut_off_does_not_look_whole(group, readers, monkeypatch, fault):
    if fault == "the client stalls":
        monkeypatch.setattr(long_answers, "LONGEST_STALL_S", 0.2)
    with paused(group.hub, LONG) as answer:
        if fault == "the reader dies":
            readers[0].kill()
        wait_until_ended(readers)
        monkeypatch.undo()
        assert group.hub.get("/v1/statement", params=RANDOM).is_success
        with pytest.raises(httpx.RemoteProtocolError, match="incomplete"):
            answer.read()


def test_without_a_write_ahead_log_a_slow_client_keeps_no_writer_out(kits):
    with closing(sqlite3.connect(kits / STORES[1], timeout=0)) as db:
        db.execute("PRAGMA journal_mode = DELETE")
        chunks = reader.read_snapshot(kits / STORES[1], StatementQuery(0, 1e10, "hour").json)
        first = next(filter(None, chunks))
        with db:
            db.execute("DELETE FROM bookings")
        assert json.loads(first + b"".join(chunks))["dispatched"] == 288 * FILLED_DAYS - 1


def spoil(store, table):
    """A page from the middle of the table, which a start has no other cause to read."""
    with closing(sqlite3.connect(store)) as db:
        query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path"
        pages = db.execute(query, (table,)).fetchall()
    with store.open("r+b") as file:
        file.seek(PAGE_BYTES * (pages[len(pages) // 2][0] - 1))
        file.write(b"\xa5" * PAGE_BYTES)


@pytest.mark.parametrize(
    ("site", "table", "path"), [("coordinator", "dues", LONG), (1, "results", "/v1/results")]
)
def test_damage_under_a_long_answer_is_an_error(kits, monkeypatch, site, table, path):
    spoil(kits / STORES[site], table)
    monkeypatch.setattr(database, "_page_faults", lambda *_: [])  # as if it had come after the start
    with running_group(kits) as group:
        api = group.hub if site == "coordinator" else group[site]
        assert api.get("/healthz").is_success
        answer = api.get(path)
        assert answer.status_code == 503 and "store is damaged" in answer.json()["error"]["message"]
        assert api.get("/healthz").status_code == 503


def test_a_large_store_is_checked_after_the_start_and_damage_stops_the_next(kits, monkeypatch, caplog):
    monkeypatch.setattr(database, "MOST_BYTES_CHECKED_AT_START", 1 << 20)
    caplog.set_level("INFO", database.__name__)
    spoil(kits / STORES["coordinator"], "outcomes")
    with running_group(kits) as group:
        wait_for(lambda: group.hub.get("/healthz").status_code == 503, "the damage to be found")
        wait_for(lambda: "the run store is damaged" in caplog.text, "the log to name the cure")
        wait_for(lambda: "checked every page of the result store" in caplog.text, "the area's check")
        assert group[1].get("/healthz").is_success
        group.stop("coordinator")
        with pytest.raises(database.StoreDamaged):
            group.start("coordinator")
