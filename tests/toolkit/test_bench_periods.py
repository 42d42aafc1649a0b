"""The benchmark over several periods, and the profiles that it runs."""

import csv
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, example, whole_case
from tests.harness.commands import run_tieline
from tests.harness.period_oracle import Ahead, read_columns
from tieline.bench import suite, summary
from tieline.bench.audit import beyond_equipment, each_period, violation_mw
from tieline.bench.suite import looking_ahead, seeded
from tieline.bench.summary import BenchRow
from tieline_grid import columns as col
from tieline_grid.io.forecasts import with_forecast
from tieline_grid.periods import periods_of
from tieline_protocol.periods import Horizon

EXAMPLE_DAY = read_columns(files("tieline") / "data" / "example_day.csv")


@pytest.fixture(scope="module")
def day():
    return tieline.solve("example", method="central", periods=EXAMPLE_DAY)


@pytest.mark.parametrize(("count", "minutes"), [(12, 5), (24, 60)])
def test_a_profile_is_feasible_and_its_ramps_and_batteries_matter(count, minutes):
    case, table = seeded(whole_case("case118_ieee", 5), count, minutes)
    cost, free, without_storage = (
        Ahead(each, table, minutes, "powermodels").total_cost()
        for each in (case, replace(case, ramps=None), replace(case, storage=case.storage[:0]))
    )
    assert free * (1 + 1e-4) < cost < without_storage * (1 - 1e-6)


def test_a_profile_stays_above_the_minimum_outputs():
    case, table = seeded(whole_case("case200_activ", 5), 4, 60)
    assert case.gen[:, col.PMIN] @ case.gen[:, col.GEN_STATUS] > 0.8 * case.bus[:, col.PD].sum()
    assert Ahead(replace(case, storage=case.storage[:0]), table, 60, "powermodels").total_cost()


def test_the_seed_decides_the_profile():
    first, again, other = (seeded(example(), 3, 5, seed)[1] for seed in (1, 1, 2))
    assert first == again != other


def test_the_examples_day_moves_prices_ramps_and_the_battery(day):
    model = Ahead(example(), EXAMPLE_DAY)
    assert day.total_cost == pytest.approx(model.total_cost(), rel=1e-6)
    assert model.binding_ramps(day) >= 3
    assert np.ptp([period.storage[0].energy_mwh for period in day.periods]) > 180
    assert np.ptp([period.buses[0].price for period in day.periods]) > 10


def test_the_examples_day_can_be_secure_and_start_from_its_outputs():
    result = tieline.solve(
        "example", method="central", periods="example", contingencies="all", from_current=True
    )
    model = Ahead(example(), EXAMPLE_DAY, from_current=True)
    assert result.total_cost == pytest.approx(model.total_cost(contingency_cost=2000), rel=1e-6)
    assert (result.security.secure, model.violation(result) < 0.01) == (True, True)


@pytest.mark.parametrize(
    ("kind", "tightened", "excess"),
    [
        ("ramps", lambda case: replace(case, ramps=case.ramps * np.where(case.ramps == 0.5, 0.9, 1)), 3),
        ("units", lambda case: changed(case, "gen", 0, col.PMAX, 413), 7),
        ("energy", lambda case: changed(case, "storage", 0, col.ENERGY_RATING, 230), 10),
        ("energy", lambda case: changed(case, "storage", 0, col.DISCHARGE_RATING, 55), 5),
        ("energy", lambda case: changed(case, "storage", 0, col.ENERGY, 118), 2),
        ("lines", lambda case: changed(case, "branch", 52, col.RATE_A, 56), 4),
        ("balance", lambda case: changed(case, "bus", 2, col.GS, 6), 6),
    ],
)
def test_both_audits_find_a_limit_that_the_dispatch_did_not_know(day, kind, tightened, excess):
    case = tightened(example())
    assert Ahead(case, EXAMPLE_DAY).broken(day)[kind] == pytest.approx(excess, abs=1e-3)
    periods = periods_of(with_forecast(case, EXAMPLE_DAY), Horizon(count=24))
    in_network = max(violation_mw(*each) for each in each_period(periods, day))
    assert max(in_network, beyond_equipment(case, periods, day)) == pytest.approx(excess, abs=1e-3)


@pytest.mark.parametrize("price", [None, 2000])
def test_each_length_runs_beside_the_central_solve(tmp_path, price):
    options = ["--periods", 2, "--periods", 4, "--period-minutes", 5, "--seed", 3, "--out", tmp_path]
    done = run_tieline("bench", "example", *options, *(["--contingencies", "all"] if price else []))
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8-sig").splitlines()))
    assert [row["method"] + row["periods"] for row in rows] == ["central2", "admm2", "central4", "admm4"]
    cost = Ahead(*seeded(example(), 4, 5, 3), 5, "powermodels").total_cost(contingency_cost=price)
    for row in rows[2:]:
        assert float(row["objective"]) * 20 / 60 == pytest.approx(cost, rel=1e-4 if price else 1e-5)
        assert max(float(row["violation_mw"]), float(row["unreported_mw"] or 0)) <= 0.02
        assert (int(row["binding_ramps"]) > 0, bool(row["unreported_mw"])) == (True, bool(price))
    assert "admm, from 2 to 4 periods: time x" in done.stdout


def test_growth_compares_a_case_with_itself():
    def run(case, periods, seconds, peak_mb, status="optimal"):
        return BenchRow(
            case, 9, 2, "admm", status=status, total_seconds=seconds, peak_mb=peak_mb, periods=periods
        )

    runs = [run("a", 60, 4, 200), run("a", 6, 1, 100), run("b", 6, 2, 100), run("b", 60, 32, 800)]
    runs += [run("c", 6, 1, 100), run("c", 60, 600, 100, "time_cap")]
    assert summary.comparisons(runs) == [
        "admm, from 6 to 60 periods: time x8.0 (at most 16.0), peak memory x4.0 (at most 8.0) (2 cases)"
    ]


def test_cases_with_their_own_data_run_on_it():
    day, hour = suite.entries(["rts"], None)
    (texas,) = suite.entries(["case_ACTIVSg2000"], None, [12])
    found = [periods_of(*looking_ahead(each.load(), each, 60, 0, "matpower")) for each in (day, hour, texas)]
    assert [(len(each.cases), each.timetable.minutes) for each in found] == [(24, 60), (12, 5), (12, 60)]
    assert found[-1].cases[-1].bus[:, col.PD].sum() == pytest.approx(66_275.7)


def test_what_has_no_periods_is_refused(tieline, tmp_path):
    assert "--warm does not go with periods" in tieline("bench", "rts", "--warm", "--out", tmp_path, code=2)
