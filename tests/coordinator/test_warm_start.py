"""A scheduled run starts from the last, moved on in time."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from tests.harness.cases import example
from tests.harness.links import ListJournal
from tieline.bench.scheduled import ScheduledGroup
from tieline.study.central import solve_centrally
from tieline_coordinator.algorithms import cache
from tieline_coordinator.algorithms.warm_start import places_in
from tieline_coordinator.options import RunOptions
from tieline_coordinator.stages.opening import STUDY
from tieline_coordinator.store.schedule import Interval
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.io.forecasts import with_forecast
from tieline_protocol.periods import Timetable

LOADS = [1.0, 0.8, 0.95, 0.7, 0.9]


def group_of(**options):
    case = example()
    loads = {
        f"load:area:{area:.0f}": [case.bus[case.bus[:, 6] == area, 2].sum() * share for share in LOADS]
        for area in np.unique(case.bus[:, 6])
    }
    case = with_forecast(
        replace(case, ramps=None, storage=case.storage[:0]), {"period": [1, 2, 3, 4, 5]} | loads
    )
    case = with_contingencies(case, "all") if options.get("contingencies") else case
    return ScheduledGroup(case, RunOptions(periods=3, start=1, **options), "matpower")


def assigned(group, number):
    return group.assignment(Interval(300 * number, 300, number))


def dispatch(group, number, journal=None):
    assignment = assigned(group, number)
    completed = asyncio.run(group.run(assignment, journal))
    outcome, formulation = completed.outcome, assignment.formulation
    central = solve_centrally(group.whole_case(formulation.periods), "matpower", formulation)
    assert outcome.objective == pytest.approx(central.objective, rel=1e-5)
    group.put_in_force(assignment, completed)
    return outcome


@pytest.mark.parametrize(
    ("before", "now", "minutes", "expected"),
    [
        ("2030-04-08T10:00Z", "2030-04-08T10:05Z", (5, 5), [1, 2, 3]),
        ("2030-04-08T23:55Z", "2030-04-09T00:10Z", (5, 5), [3, 4, 5]),
        ("2030-04-08T10:00Z", "2030-04-08T10:55Z", (60, 60), [0, 1, 2]),
        ("2030-04-08T10:55Z", "2030-04-08T11:00Z", (60, 60), [1, 2, 3]),
        ("2030-04-08T10:00", "2030-04-08T10:30", (60, 15), [0, 0, 1]),
        ("23:00", "01:00", (60, 60), [2, 3, 4]),
        (7, 8, (60, 60), [1, 2, 3]),
        (7, 5, (60, 60), [-2, -1, 0]),
    ],
)
def test_periods_are_matched_by_their_times(before, now, minutes, expected):
    timetables = (Timetable(minutes=m, times=[t] * 3) for m, t in zip(minutes, (before, now), strict=True))
    assert places_in(*timetables).tolist() == expected


@pytest.mark.parametrize("options", [{}, {"contingencies": True}])
def test_periods_that_were_solved_take_few_rounds_as_the_horizon_shrinks(options):
    group = group_of(**options)
    first, shorter = dispatch(group, 2), dispatch(group, 3)
    cold = asyncio.run(group.run_cold(assigned(group, 3))).outcome
    assert (first.warm_start, shorter.warm_start, len(shorter.periods)) == (False, True, 2)
    assert shorter.rounds <= cold.rounds / 2


def test_studies_leave_the_schedule_its_start_and_a_resumed_run_repeats_itself(monkeypatch):
    monkeypatch.setattr(cache, "TOPOLOGIES_KEPT", 1)
    undisturbed, group, journal = group_of(), group_of(), ListJournal()
    ties = dispatch(group, 0).ties
    dispatch(undisturbed, 0)
    for opened in ([], [ties[0].id]):
        options = RunOptions(periods=3, start=3, open_ties=opened, kind="study")
        study = replace(assigned(group, 0), options=options, formulation=options.formulation, occasion=STUDY)
        assert (
            asyncio.run(group.run(replace(study, run_id=f"study-{len(opened)}"))).outcome.status == "optimal"
        )

    # An interval was missed in between.
    expected, assignment = dispatch(undisturbed, 2), assigned(group, 2)
    whole = asyncio.run(group.run(assignment, journal)).outcome
    journal.truncate(len(journal.records) // 2)
    group.cache = cache.Cache()
    resumed = asyncio.run(group.run(assignment, journal)).outcome
    for outcome in (whole, resumed):
        assert (outcome.warm_start, outcome.rounds) == (True, expected.rounds)
        assert outcome.objective == pytest.approx(expected.objective, rel=1e-12)
