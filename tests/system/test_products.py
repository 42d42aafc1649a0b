"""Products besides energy, and contracts, from a run's payments to every site's statement."""

import csv
import io
import shutil
import sqlite3
from contextlib import closing

import pytest
from pydantic import ValidationError

from tests.harness.products import CONTRACTS, RATES, pay_for_products
from tests.harness.schedules import DAY, schedule
from tests.harness.waiting import wait_for
from tieline_area.store import schema as area_schema
from tieline_coordinator.store import schema as run_schema
from tieline_coordinator.store import settlement_intervals
from tieline_protocol.older_releases import Release02
from tieline_protocol.settlement import AreaSettlement, BilledLosses, Contracted, SettlementInterval
from tieline_protocol.status import GroupStatus, StatusUpdate
from tieline_service.statements import Statement
from tieline_service.store import ledger
from tieline_service.store.database import Database

pytestmark = pytest.mark.usefixtures("clock", "quick_heartbeats")

HALF_HOUR = 1800
IN_HALF_AN_HOUR = {"losses": {1: 388, 2: -388, 3: 0}, "reserves": {1: -5400, 2: 7225, 3: -1825}}
"""What `RATES` give each area, in cents."""
SOLD_IN_HALF_AN_HOUR = {1: (50.0, 1010.0), 2: (-34.75, -1071.0), 3: (-15.25, 61.0)}
"""The MWh and $ of `CONTRACTS`."""
OF_CONTRACTS = ["contracted_mwh", "contract_value"]
SOLD = Contracted(export_wh=7, value_cents=-3)
LOST = BilledLosses(loss_wh=11, value_cents=4)
ENTRY = {"area": 1, "export_wh": 5, "saving_cents": None, "price": 20.0, "held": False, "dues_cents": {2: 9}}


def statements(group, **asked):
    group.hub.read("/v1/ties")  # so that the areas have heard
    sites = {"hub": group.hub} | {area: group[area] for area in group.areas}
    return {name: site.read("/v1/statement", **DAY | asked) for name, site in sites.items()}


def table(site):
    return list(csv.DictReader(io.StringIO(site.get("/v1/statement.csv", params=DAY).text)))


def cents(dollars):
    return round(100 * dollars)


@pytest.fixture
def billed(clock, group, monkeypatch):
    """One interval of energy alone, one with products, a missed one, and another with products."""
    schedule(group.hub, HALF_HOUR)
    group.tick(clock, 1)
    alone = statements(group), table(group.hub)
    pay_for_products(monkeypatch, rates := dict(RATES), CONTRACTS)
    group.tick(clock, HALF_HOUR)
    group.tick(clock, 2 * HALF_HOUR)
    rates.clear()
    return alone


def test_every_statement_shows_the_products_apart_from_energy(group, billed):
    for by in ("day", "interval"):
        found = statements(group, by=by)
        whole = found.pop("hub")
        assert (whole["dispatched"], whole["missed"]) == (3, 1)
        for product, amounts in IN_HALF_AN_HOUR.items():
            assert {a["area"]: cents(a[product]) / 3 for a in whole["areas"]} == amounts
        sold = {a["area"]: tuple(a[key] / 3 for key in OF_CONTRACTS) for a in whole["areas"]}
        assert sold == SOLD_IN_HALF_AN_HOUR
        owed = [(p["payer"], p["payee"], p["amount"]) for p in whole["other_payments"]["reserves"]]
        assert owed == [(1, 2, 162.0), (3, 2, 54.75)]
        for sums in (whole, *whole["intervals"]):
            for key in ("settlement", "losses", "reserves", "total", *OF_CONTRACTS):
                assert sum(cents(area[key]) for area in sums["areas"]) == 0
            for area in sums["areas"]:
                assert area["total"] == pytest.approx(area["settlement"] + area["losses"] + area["reserves"])
        for area, own in found.items():
            for ours, theirs in zip([own, *own["intervals"]], [whole, *whole["intervals"]], strict=True):
                (expected,) = (dict(each) for each in theirs["areas"] if each["area"] == area)
                payments = {
                    product: [p for p in paid if area in (p["payer"], p["payee"])]
                    for product, paid in theirs["other_payments"].items()
                }
                if area == 3:
                    del expected["losses"], payments["losses"]
                assert (ours["areas"], ours["other_payments"]) == ([expected], payments)

    # The loads never change, so energy costs the same with the products as without.
    energy = [area["settlement"] for area in billed[0]["hub"]["areas"]]
    for line in whole["intervals"]:
        assert [area["settlement"] for area in line["areas"]] == pytest.approx(energy, rel=1e-3)
    text = group.hub.get("/v1/statement", params=DAY).text
    assert Statement.model_validate_json(text).model_dump_json() == text

    rows, (first, *_) = table(group.hub), billed[1]
    added = ["losses", *(f"losses_paid_by_area_{area}" for area in (1, 2))]
    added += ["reserves", *(f"reserves_paid_by_area_{area}" for area in (1, 2, 3)), "total"]
    added += OF_CONTRACTS
    assert list(rows[0]) == [*first, *added]
    assert {key: rows[0][key] for key in first} == first
    last = {key: rows[-2][key] for key in ("area", *added)}
    total = str(whole["intervals"][-1]["areas"][1]["total"])
    products = ["-3.88", "-3.88", "", "72.25", "54.0", "", "18.25"]
    assert list(last.values()) == ["2", *products, total, "-34.75", "-1071.0"]
    assert {key: table(group[2])[-1][key] for key in last} == last


def test_days_of_energy_alone_have_no_new_field(group, billed):
    for name, statement in statements(group, to="2030-04-08T00:30").items():
        assert statement | {"to": None} == billed[0][name] | {"to": None}
        assert "other_payments" not in statement and not {"total", *OF_CONTRACTS} & {*statement["areas"][0]}
    assert "other_payments" not in group.hub.read("/v1/runs/1")["outcome"]
    assert AreaSettlement(**ENTRY).with_dues({("energy", 2): 9}).model_dump() == ENTRY


def test_a_coordinator_that_has_lost_its_disk_takes_the_products_back(group, billed):
    before = statements(group)
    group.stop(3)
    group.stop("coordinator")
    shutil.rmtree(group.directory / "coordinator/state")
    group.start("coordinator")

    def amounts(statement):
        keys = "settlement", *RATES, "total", *OF_CONTRACTS
        return [[area.get(key) for key in keys] for area in statement["areas"]]

    wait_for(
        lambda: amounts(group.hub.read("/v1/statement", **DAY)) == amounts(before["hub"]),
        "the absent area's side to be rebuilt",
    )
    group.start(3)
    wait_for(lambda: statements(group) == before, "the intervals to be back")


def test_an_interval_after_a_lost_dispatch_is_billed_at_the_rates_of_the_last():
    def interval(hours, *entries):
        about = {"serial": 1, "interval_start": 0, "status": "missed", "run_id": "a", "replayed": None}
        return SettlementInterval(**about, hours=hours, entries=list(entries))

    last = ENTRY | {"saving_cents": 8, "other_dues_cents": {"assistance": {2: -4}}, "contracted": SOLD}
    last["losses"] = LOST
    (entry,) = settlement_intervals._carried_on(interval(0.5, last), interval(1)).entries
    assert (entry.dues, entry.saving_cents) == ({("energy", 2): 18, ("assistance", 2): -8}, None)
    assert entry.contracted == Contracted(export_wh=14, value_cents=-6)
    assert entry.losses == BilledLosses(loss_wh=22, value_cents=8)


def test_a_product_cannot_take_a_word_that_the_statement_uses(group, billed):
    used = {*billed[0]["hub"]["areas"][0], *billed[1][0], "total", "energy", "Reserves", ""}
    for word in used:
        with pytest.raises(ValidationError):
            AreaSettlement(**ENTRY, other_dues_cents={word: {2: 1}})


@pytest.mark.parametrize("version", [4, 5, 6, 7])
@pytest.mark.parametrize("schema", [area_schema, run_schema])
def test_a_ledger_of_energy_alone_takes_a_product_after_its_upgrade(tmp_path, schema, version):
    path = tmp_path / schema.FILE_NAME
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"""
            {";".join(schema.MIGRATIONS[:version])}; PRAGMA user_version = {version};
            INSERT INTO bookings (interval_start, serial, hours, status) VALUES (600, 1, 0.5, 'missed');
            INSERT INTO entries VALUES (600, 1, 5, NULL, 20, 0);
            INSERT INTO dues VALUES (600, 1, 2, 9);
        """)
    with closing(Database(path, "store", schema.MIGRATIONS)) as database, database.transaction() as db:
        earlier = ledger.read(db, 600)
        assert earlier.entries == [AreaSettlement(**ENTRY)]
        for others in ({"reserves": {3: -4}}, {"losses": {2: 1}}):
            entry = AreaSettlement(**ENTRY, other_dues_cents=others, contracted=SOLD, losses=LOST)
            ledger.book(db, earlier.model_copy(update={"entries": [entry]}))
            assert ledger.read(db, 600).entries == [entry]


def test_an_area_of_the_second_release_is_sent_energy_only():
    about = {
        "serial": 1,
        "interval_start": 0,
        "hours": 1,
        "status": "missed",
        "run_id": "a",
        "replayed": None,
    }
    entry = ENTRY | {"other_dues_cents": {"reserves": {2: 1}}, "contracted": SOLD, "losses": LOST}
    interval = SettlementInterval(**about, entries=[entry])
    update = StatusUpdate(standing=GroupStatus(), verdicts={}, after=0, bookings=[interval], booked_to=1)
    sent = Release02.update_for_area(update, lambda _: False).model_dump()
    assert sent["bookings"] == [about | {"entries": [ENTRY]}]
