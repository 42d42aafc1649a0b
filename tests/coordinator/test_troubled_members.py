"""A member that is slow, or answers wrongly, is held. The clock is driven, so no interval runs out."""

import asyncio
import time
from functools import partial

import numpy as np
import pytest

from tests.harness.cases import central_optimum, example
from tests.harness.frozen import frozen
from tests.harness.links import Group, links_for
from tests.harness.listeners import running_coordinator
from tests.harness.schedules import schedule, start_of
from tests.harness.waiting import wait_for
from tieline.sources import with_example_day
from tieline_coordinator.algorithms.admm import Admm
from tieline_coordinator.scheduling import execution
from tieline_core.errors import RunFailed

EVERY_S, DELAY_S = 2, 0.1
IN_HALF_AN_INTERVAL = EVERY_S / 2 / DELAY_S
long = partial(pytest.param, marks=pytest.mark.long)


@pytest.fixture
def tick(clock, links, tmp_path):
    """Gives the next interval's run."""

    def ended():
        runs = hub.read("/v1/runs", limit=1)["runs"]
        return runs and start_of(runs[0]) == clock.now() and runs[0]["finished_at"] and hub.run(runs[0]["id"])

    def run(every_s=EVERY_S, **options):
        schedule(hub, every_s, **{"method": "newton", "shed_cost": 900, "safeguards": True} | options)
        clock.advance(every_s - clock.now() % every_s)
        return wait_for(ended, "the interval's run")

    with running_coordinator(links, tmp_path, hold_after_s=60) as hub:
        yield run


def slow(link, seconds=DELAY_S, when=lambda: True):
    """Returns the list of the replies that it has kept the run waiting for."""

    async def meddle(link, request, _count):
        if when():
            await asyncio.sleep(seconds)
            waited.append(request)
        return link.participant.handle(request)

    link.meddle, waited = meddle, []
    return waited


def held(run):
    assert run["status"] == "optimal", run["error"]
    return {each["area"]: each["reason"] for each in run["outcome"]["held"]}


def test_it_is_held_then_soon_given_up_on_and_back_once_it_is_quick(tick, links, monkeypatch):
    monkeypatch.setattr(execution, "FULL_TIME_EVERY", 2)
    tick()
    waits = []
    for _ in range(2):
        waited = slow(links[1])
        ((area, reason),) = held(tick()).items()
        assert (area, reason.partition(":")[0]) == (2, f"{links[1].name} was too slow")
        waits.append(len(waited))
    assert waits[1] <= 3 < waits[0] <= IN_HALF_AN_INTERVAL + 1
    # Too slow for the short allowance, but not for an interval.
    waited = slow(links[1], when=lambda: len(waited) < 3)
    assert held(tick()) == {}


@pytest.mark.parametrize("trouble", ["slow", long("silent"), long("down")])
def test_a_second_member_gets_only_half_of_what_is_left(tick, links, trouble):
    tick()
    first, before = slow(links[0]), len(links[2].requests)

    def has_begun_again():
        again = len({request.attempt for request in links[2].requests[before:]}) > 1
        links[2].down = again and trouble == "down"
        return again

    second = slow(links[2], 3600 if trouble == "silent" else DELAY_S, has_begun_again)
    reasons = held(tick())
    assert list(reasons) == [1, 3]
    assert "too slow" in reasons[3]
    assert len(first) + len(second) <= 1.5 * IN_HALF_AN_INTERVAL + 2


def test_nobody_is_to_blame_if_all_are_slow(tick, links):
    tick()
    waited = [slow(link, DELAY_S / 2) for link in links]
    assert held(tick()) == {}
    assert len(waited[0]) > 2 * IN_HALF_AN_INTERVAL


def test_nor_if_the_coordinator_stands_still_while_it_waits_for_one(tick, links):
    def once():
        if len(links[1].requests) == nth:
            asyncio.get_running_loop().call_later(DELAY_S / 2, time.sleep, 0.6 * EVERY_S)
        return len(links[1].requests) == nth

    tick()
    nth, waited = len(links[1].requests) + 3, slow(links[1], when=once)
    assert (held(tick()), len(waited)) == ({}, 1)


@pytest.mark.parametrize("dispatched", [False, long(True)])
def test_it_is_waited_for_before_any_dispatch_and_without_safeguards(tick, links, dispatched):
    if dispatched:
        tick()
    waited = slow(links[1], DELAY_S / 2)
    assert held(tick(safeguards=not dispatched)) == {}
    assert len(waited) > 2 * IN_HALF_AN_INTERVAL


def spoil(link, kind, field, change):
    """In each reply of that kind."""

    async def meddle(link, request, _count):
        reply = link.participant.handle(request)
        is_chosen = type(reply).__name__ == kind
        return reply.model_copy(update={field: change(getattr(reply, field))}) if is_chosen else reply

    link.meddle = meddle


def with_fields(**fields):
    return lambda message: message.model_copy(update=fields)


def with_noise(array, random=np.random.default_rng(0)):  # noqa: B008
    return array + random.normal(size=array.shape)


SECURE, TWO = {"contingencies": True, "method": "newton"}, {"periods": 2}
LOSSES = {"losses": True}
WRONG_ANSWERS = [
    ("Opened", "profile", with_fields(protocol=2), {}, "speaks protocol version 2"),
    ("Opened", "border_buses", lambda buses: buses[1:], {}, "do not match its ties"),
    long("Opened", "outages", lambda _: None, SECURE, "without its contingencies"),
    long("Opened", "timetable", lambda _: None, TWO, "without its periods"),
    ("Opened", "timetable", with_fields(minutes=30), TWO, "periods of 60 and of 30 minutes"),
    long("Projected", "corrections", lambda each: each[1:], {}, "wrong shape"),
    ("Reduced", "equivalent", with_noise, {"sensitivity": "direct"}, "does not conserve power"),
    long("Begun", "injection", lambda mw: mw + 1e12, {}, "absurdly large"),
    ("Solved", "zeta", lambda mw: mw + 1e12, {}, "absurdly large"),
    ("Solved", "zeta", with_noise, {}, "contradict each other"),
    ("Checked", "later", lambda _: [], TWO, "another number of periods"),
    ("Checked", "injection", lambda mw: mw + 1, {}, "another injection"),
    ("Checked", "cost", lambda _: 1e40, {}, "absurdly large"),
    ("Checked", "loss_mw", lambda _: 1e13, LOSSES, "absurdly large"),
    long("Checked", "loss_prices", lambda each: each + 1e16, LOSSES, "absurdly large"),
    long("Screened", "wanted", lambda _: [(2, "0" * 12)], SECURE, "that it was not shown"),
]


@pytest.fixture(scope="module")
def dispatched():
    """What the coordinator keeps of a dispatch, and the cost with the first area held at it."""
    group = Group(links_for(example()))
    group.dispatch()
    return group.holdings, central_optimum(frozen(example(), group.result(0)))


@pytest.mark.parametrize(("kind", "field", "change", "options", "reason"), WRONG_ANSWERS)
def test_a_wrong_answer_names_and_holds_its_sender(dispatched, kind, field, change, options, reason):
    group = Group(links_for(with_example_day(example())))
    group.holdings, optimum = dispatched
    spoil(group.links[0], kind, field, change)
    outcome = group.dispatch(hold_absent=True, safeguards=True, shed_cost=900, **options)
    ((area, said),) = [(each.area, each.reason) for each in outcome.held]
    assert (outcome.status, area) == ("optimal", 1)
    assert reason in said
    assert group.links[0].name in said
    assert options in (SECURE, TWO, LOSSES) or outcome.objective == optimum


def test_without_a_majority_no_forecast_is_to_blame(dispatched):
    group = Group(links_for(with_example_day(example())))
    group.holdings = dispatched[0]
    for link, minutes in zip(group.links, (15, 30), strict=False):
        spoil(link, "Opened", "timetable", with_fields(minutes=minutes))
    with pytest.raises(RunFailed, match="periods of 15 and of 30 minutes"):
        group.dispatch(hold_absent=True, periods=2)


@pytest.mark.parametrize(
    ("field", "change", "ended"),
    [
        ("tie_flows", lambda mw: mw + 5, "find different flows"),
        long("overload_mw", lambda _: 5.0, "converging"),
    ],
)
def test_one_that_no_answer_gives_away_is_found_by_holding_each(
    tick, links, monkeypatch, field, change, ended
):
    monkeypatch.setattr(Admm, "most_rounds", (120, 120))
    tick(300, method="admm")
    spoil(links[1], "Checked", field, change)
    run = tick(300, method="admm")
    assert held(run) == {2: f"the run found no dispatch with {links[1].name}, and found one without it"}
    assert ended in run["outcome"]["notices"][-1]
    links[1].meddle = None
    assert held(tick(300, method="admm")) == {}


@pytest.mark.long
def test_if_holding_one_does_not_help_the_run_fails_with_its_first_cause(tick, links):
    tick(300)
    for link, error_mw in zip(links, (5, 10, 15), strict=True):
        spoil(link, "Checked", "tie_flows", lambda mw, error_mw=error_mw: mw + error_mw)
    run = tick(300)
    assert run["status"] == "failed"
    assert f"{links[0].name} and {links[1].name} find different flows" in run["error"]
