"""A member whose replies would use up the interval is held. The clock is driven, so no interval runs out."""

import asyncio
import time

import pytest

from tests.harness.listeners import running_coordinator
from tests.harness.schedules import schedule, start_of
from tests.harness.waiting import wait_for
from tieline_coordinator.scheduling import execution

EVERY_S, DELAY_S = 2, 0.1
IN_HALF_AN_INTERVAL = EVERY_S / 2 / DELAY_S


@pytest.fixture
def tick(clock, links, tmp_path):
    """Gives the next interval's run."""

    def ended():
        runs = hub.read("/v1/runs", limit=1)["runs"]
        return runs and start_of(runs[0]) == clock.now() and runs[0]["finished_at"] and hub.run(runs[0]["id"])

    def run(**options):
        schedule(hub, EVERY_S, **{"method": "newton", "shed_cost": 900, "safeguards": True} | options)
        clock.advance(EVERY_S - clock.now() % EVERY_S)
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


@pytest.mark.parametrize("trouble", ["slow", "silent", "down"])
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


@pytest.mark.parametrize("dispatched", [False, True])
def test_it_is_waited_for_before_any_dispatch_and_without_safeguards(tick, links, dispatched):
    if dispatched:
        tick()
    waited = slow(links[1], DELAY_S / 2)
    assert held(tick(safeguards=not dispatched)) == {}
    assert len(waited) > 2 * IN_HALF_AN_INTERVAL
