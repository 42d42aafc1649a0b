"""A study's terms, reserves and alerts: its flags, its summary, its files and its DataFrames."""

import re
from dataclasses import replace

import pytest

from tests.harness.cases import example
from tests.harness.half_hours import FORECAST, HOURS, TIMES
from tests.harness.reports import table
from tieline import solve
from tieline.report.tables import OF_TERMS
from tieline.terminal import show_summary
from tieline_grid import columns as c
from tieline_grid.case import Contract, ReserveZone, Terms
from tieline_grid.io.writing import matpower_text

UNITS = 15


def with_terms(**changes):
    """The first area sells 100 MW to the second, and offers the cheapest reserve to a zone of all three."""
    prices = (1.0,) * 5 + (30.0,) * (UNITS - 5)
    zone = ReserveZone(1, "Pool", 200.0, tuple(range(UNITS)), prices, (50.0,) * UNITS)
    terms = (
        Terms(1, contracts=(Contract(2, 100.0),)),
        Terms(2, contracts=(Contract(1, -100.0),), assistance=True),
    )
    return replace(example(), reserve_zones=(zone,), terms=terms, **changes)


def written(directory):
    return {path.stem for path in directory.iterdir()} & set(OF_TERMS)


def test_a_shortage_shows_its_alerts_contracts_payments_and_penalty_prices(tieline, tmp_path):
    bus, file, out = example().bus.copy(), tmp_path / "short.m", tmp_path / "out"
    bus[bus[:, c.BUS_I] == 203, c.PD] = 1500
    file.write_text(matpower_text(with_terms(bus=bus))[0])
    flags = "--safeguards --shed-cost 10000 --offer-cap 2000 --offer-floor -500 --reserves --reserve-cost 900"
    flags += " --sufficiency --assistance-surcharge 300 --method central"
    printed = " ".join(tieline("solve", file, *flags.split(), "--out", out).split())

    assert written(out) == set(OF_TERMS) - {"total_other_payments"}
    alerts, (contract,), paid = (table(out, name) for name in ("alerts", "contracts", "other_payments"))
    assert {"shortfall", "shed"} <= {row["kind"] for row in alerts}
    assert all(f"Alert: {row['message']}" in printed and printed.count(row["message"]) == 1 for row in alerts)
    assert f"Highmoor Hydro Port Averly Power 100.00 {100 * float(contract['price']):,.2f}" in printed
    assert {row["product"] for row in paid} == {"reserves", "assistance"}
    for row in paid:
        assert "{product} {payer_name} {payee_name} {0:,.2f}".format(float(row["amount"]), **row) in printed
    assert "Pool 200.00" in printed and "Penalty prices (*) at buses" in printed
    marked = [
        tie for tie in table(out, "ties") if tie["binding"] == "true" and tie["penalty_price"] == "true"
    ]
    assert len(re.findall(r"\d\*", printed)) == len(marked) > 0

    (out / "terms.csv").write_text("area,max_export_mw\n1,50\n")
    plain = tieline("solve", "--method", "central", "--out", out)
    assert written(out) == {"terms"}, "a user's own file stays, and the last study's go"
    assert not [word for word in ("Alert", "Contract", "Paid for", "*") if word in plain]


def test_periods_add_up_to_the_totals(capsys):
    result = solve(with_terms(), periods=FORECAST, reserves=True, method="central")
    assert list(result.frame("contracts")["mw"]) == [100] * len(TIMES)
    by_period, totals = result.frame("other_payments"), result.frame("total_other_payments")
    assert HOURS * by_period["amount"].sum() == pytest.approx(totals["amount"].sum()) != 0
    assert result.frame("shared_zones").groupby("time")["payment"].sum().abs().max() < 1e-6
    show_summary(result)
    printed = " ".join(capsys.readouterr().out.split())
    assert f"Highmoor Hydro Port Averly Power {100 * HOURS * len(TIMES):.2f}" in printed
    assert all(f"{amount:,.2f}" in printed for amount in totals["amount"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("up --reserves", "--reserves needs --play, --run or --exit"),
        ("up --play --shed-cost 100 --offer-cap 200", "offer_cap: must be within plus and minus shed_cost"),
        ("solve --assistance-surcharge 5", "has no effect without sufficiency"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(tieline, words, cause):
    assert cause in tieline(*words.split(), code=2)
