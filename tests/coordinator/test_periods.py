"""Runs with periods, between a coordinator and areas that each keep their own forecast."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from tests.harness.cases import central_optimum, example, near
from tests.harness.links import ListJournal, links_for, run
from tests.harness.paths import CHECKOUT
from tests.harness.period_oracle import Ahead, read_columns
from tieline.sources import with_periods
from tieline_area.session.participant import Policy
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.link import Unreachable
from tieline_coordinator.options import RunOptions
from tieline_core.errors import RunFailed
from tieline_grid.io.forecasts import with_forecast
from tieline_protocol import Refusal
from tieline_protocol.admm import PenaltyMatrix, Solve
from tieline_protocol.closing import Check, Checked

DAY = read_columns(CHECKOUT / "toolkit" / "tieline" / "data" / "example_day.csv")
EVENING = {"periods": 4, "start": "2030-04-08T16:00"}
METHODS = ["admm", "newton"]


def day_links(policy=None):
    return links_for(with_periods(example(), "example"), policy)


def optimum(first, count, **options):
    return near(Ahead(example(), {k: v[first : first + count] for k, v in DAY.items()}).total_cost(**options))


def forecast(link, times):
    case = link.participant.case
    columns = {"time": times, "load:all": [case.bus[:, 2].sum()] * len(times)}
    link.participant.replace_case(with_forecast(replace(case, forecast=None), columns))


@pytest.mark.parametrize("method", METHODS)
def test_each_area_uses_its_own_forecast_and_the_totals_add_up(method):
    links = day_links()
    outcome = run(links, {"method": method, "savings": True, **EVENING})
    assert outcome.total_cost == optimum(16, 4)
    assert outcome.objective == pytest.approx(outcome.total_cost / 4)
    assert [period.time for period in outcome.periods] == DAY["time"][16:20]
    assert outcome.areas == outcome.periods[0].areas
    totals = outcome.totals.areas
    assert sum(area.settlement for area in totals) == pytest.approx(0, abs=1e-6)
    assert sum(area.saving for area in totals) == near(
        sum(a.standalone_cost for a in totals) - outcome.total_cost
    )
    for link, area in zip(links, totals, strict=True):
        own = link.participant.result("run")
        assert own.total_cost == pytest.approx(area.cost)
        assert sum(period.net_export_mw for period in own.periods) == pytest.approx(
            area.net_export_mwh, abs=0.05
        )
        assert {unit.area for period in own.periods for unit in period.generators} == {area.area}
        for accounts in (period.accounts for period in own.periods):
            paid = accounts.load_payments + accounts.border_revenue
            assert paid == pytest.approx(accounts.generator_revenue + accounts.congestion_rent, abs=1.0)


def test_a_forecast_that_ends_too_soon_fails_the_run_at_its_start():
    links = day_links()
    forecast(links[1], DAY["time"][:18])
    with pytest.raises(RunFailed, match=f"{links[1].name}.*does not cover 2030-04-08T18:00"):
        run(links, EVENING)
    assert not any(isinstance(request, Solve) for link in links for request in link.requests)
    assert run(links).objective == central_optimum()


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (DAY["time"][1:], "begin at 2030-04-08T00:00 and at 2030-04-08T01:00"),
        (["2030-04-08T00:00", "2030-04-08T00:30"], "periods of 60 and of 30 minutes"),
    ],
)
def test_forecasts_for_different_periods_are_never_mixed(times, cause):
    links = day_links()
    forecast(links[2], times)
    with pytest.raises(RunFailed, match=f"{links[2].name} .*{cause}"):
        run(links, {"periods": 2})


def test_areas_in_different_time_zones_agree_on_the_instant():
    links = day_links()
    for zone, link in enumerate(links):
        forecast(link, [f"2030-04-08T{hour + zone:02}:00+0{zone}:00" for hour in (8, 9)])
    outcome = run(links, {"periods": 2})
    assert (outcome.status, outcome.periods[1].time) == ("optimal", "2030-04-08T09:00+00:00")


@pytest.mark.parametrize(
    "options", [{"start": 1}, {"from_current": True}, {"periods": 2, "method": "paper"}, {"periods": 10_001}]
)
def test_options_that_cannot_take_effect_are_refused(options):
    with pytest.raises(ValidationError):
        RunOptions(**options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_secure_run_outlives_restarts_of_an_area_and_of_the_coordinator(method):
    options, journal, links = {"method": method, "contingencies": True, **EVENING}, ListJournal(), day_links()
    calm = run(links, options, journal=journal)
    assert calm.total_cost == optimum(16, 4, contingency_cost=2000)
    resumed = run(links, options, journal=ListJournal(journal.records[: 2 * len(journal.records) // 3]))
    assert (resumed.total_cost, resumed.rounds) == (calm.total_cost, calm.rounds)

    async def restart(link, request, count):
        if count in (20, 45):
            link.restart()
            raise Unreachable("gone")
        return link.participant.handle(request)

    again = day_links()
    again[1].meddle = restart
    outcome = run(again, options)
    assert (outcome.total_cost, outcome.rounds) == (pytest.approx(calm.total_cost, rel=1e-9), calm.rounds)


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.slow
def test_a_warm_start_comes_only_from_a_run_of_its_kind(secure):
    links, cache, options = day_links(), Cache(), {**EVENING, "contingencies": secure}
    cold = run(links, options, "cold", cache=cache)
    assert not run(links, {"contingencies": secure}, "single", cache=cache).warm_start
    assert not run(links, options | {"periods": 2}, "shorter", cache=cache).warm_start
    journal = ListJournal()
    warm = run(links, options, "warm", cache=cache, journal=journal)
    assert (warm.warm_start, warm.total_cost) == (True, near(cold.total_cost))
    assert warm.rounds < cold.rounds / 2
    resumed = run(day_links(), options, "warm", journal=ListJournal(journal.records[:4]))
    assert (resumed.warm_start, resumed.rounds) == (True, warm.rounds)


def test_a_withheld_cost_stays_withheld_in_every_period():
    links, sent = day_links(Policy(share_cost=False)), []

    async def listen(link, request, count):
        sent.append(link.participant.handle(request))
        return sent[-1]

    links[0].meddle = listen
    outcome = run(links, {"savings": True, **EVENING})
    assert (outcome.status, outcome.total_cost, outcome.totals.areas[0].saving) == ("optimal", None, None)
    text = json.dumps([reply.model_dump(mode="json") for reply in sent])
    assert text.count('"cost": ') == text.count('"cost": null') > 8
    assert links[0].participant.result("run").total_cost > 0


def test_the_audit_covers_ramps_and_energy():
    """The area's last solution is changed behind the solver's back, in a way that moves no power."""
    links, overloads = day_links(), []
    owner = next(link for link in links if len(link.participant.case.storage))

    async def drain(link, request, count):
        if isinstance(request, Check):
            problem = link.participant._open["run"].run._problem
            problem.solutions.periods[2].values[problem.models[2].size - 1] += 3.0
        if isinstance(reply := link.participant.handle(request), Checked):
            overloads.append([round(each.overload_mw, 1) for each in reply.by_period()])
        return reply

    owner.meddle = drain
    assert run(links, {"max_rounds": 60, **EVENING}).status == "not_converged"
    assert overloads[0] == [0, 0, 3, 3]


def test_messages_for_other_periods_are_refused():
    links = day_links()

    async def drop_a_period(link, request, count):
        reply = link.participant.handle(request)
        return reply.model_copy(update={"later": reply.later[1:]}) if isinstance(reply, Checked) else reply

    links[0].meddle = drop_a_period
    with pytest.raises(RunFailed, match=f"{links[0].name} answered for another number of periods"):
        run(links, EVENING)

    async def single_metric(link, request, count):
        if isinstance(request, Solve):
            with pytest.raises(Refusal, match="takes a `PeriodPenaltyMatrix`") as refused:
                link.participant.handle(
                    request.model_copy(update={"metric": PenaltyMatrix(matrix=np.eye(2), rho=1)})
                )
            raise refused.value
        return link.participant.handle(request)

    links[0].meddle = single_metric
    with pytest.raises(RunFailed, match="PeriodPenaltyMatrix"):
        run(links, EVENING, "second")
