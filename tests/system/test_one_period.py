"""A forecast of one period costs no more rounds than the plain run of the same grid."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import near, whole_case
from tieline.bench.suite import seeded
from tieline_grid import columns as col

pytestmark = pytest.mark.parametrize("method", ["admm", "newton"])
CASES = [("case73_ieee_rts", 3), ("case179_goc", 3), ("case300_ieee", 5)]


def as_it_stands(case):
    bus = case.bus[case.bus[:, col.PD].argmax()]
    return {"period": [1], f"load:{bus[col.BUS_I]:.0f}": [bus[col.PD]]}


@pytest.mark.parametrize(("name", "areas"), [*CASES, ("case89_pegase", 5), ("case2000_goc", 3)])
def test_one_period_takes_the_rounds_of_the_plain_run(name, areas, method):
    case = whole_case(name, areas)
    plain, ahead = (tieline.solve(case, method=method, periods=each) for each in (None, as_it_stands(case)))
    assert ahead.objective == near(plain.objective)
    assert ahead.rounds <= 1.2 * plain.rounds


@pytest.mark.parametrize(("name", "areas"), CASES)
def test_ramps_and_batteries_take_the_rounds_of_the_limits_that_they_come_to(name, areas, method):
    """In one period a ramp only narrows its unit's range, and a battery that must end as full stays idle."""
    case = whole_case(name, areas)
    gen, reach = case.gen.copy(), 0.05 * (case.gen[:, col.PMAX] - case.gen[:, col.PMIN]) + 1
    optimum = np.array([unit.p_mw for unit in tieline.solve(case, method="central").generators])
    gen[:, col.PG] = optimum + reach * np.random.default_rng(0).uniform(-1, 1, len(gen))
    ramped = replace(case, gen=gen, ramps=reach / 60, storage=seeded(case, 1, 60)[0].storage)
    narrowed = gen.copy()
    ends = gen[:, [col.PG]] + np.outer(reach, [-1, 1])
    narrowed[:, [col.PMIN, col.PMAX]] = ends.clip(gen[:, [col.PMIN]], gen[:, [col.PMAX]])
    plain = tieline.solve(replace(case, gen=narrowed), method=method)
    ahead = tieline.solve(ramped, method=method, periods=as_it_stands(case), from_current=True)
    assert ahead.objective == near(plain.objective)
    assert ahead.rounds <= 1.2 * plain.rounds


def test_several_periods_start_as_well_as_one(method):
    """Here `newton` stalls unless every line starts empty, as it does with one period."""
    case = whole_case("case588_sdet", 8)
    twice = {name: [values[0], values[0] + (name == "period")] for name, values in as_it_stands(case).items()}
    plain, ahead = (tieline.solve(case, method=method, periods=each) for each in (None, twice))
    assert ahead.objective == near(plain.objective)
    assert ahead.rounds <= 1.5 * plain.rounds
