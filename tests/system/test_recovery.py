"""Faults between the coordinator and its areas, at every round of a run."""

import asyncio
import random
from dataclasses import replace

import numpy as np
import pytest

from tests.harness.cases import central_optimum, changed, whole_case
from tests.harness.links import ListJournal, links_for, run
from tieline_area.session.participant import Policy
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.link import Unreachable
from tieline_core.errors import RunFailed
from tieline_protocol import Refusal
from tieline_protocol.admm import Solved
from tieline_protocol.newton import Factored
from tieline_protocol.sensitivity import Projected, Reduced

CASE = whole_case()
OPTIMUM = central_optimum(CASE)
METHODS = ["admm", "newton"]


def undisturbed(options):
    links = links_for(CASE)
    return run(links, options), len(links[0].requests)


def with_more_load(case):
    return changed(case, "bus", slice(None), 2, case.bus[:, 2] * 1.02)


@pytest.mark.parametrize("method", [*METHODS, "paper"])
def test_an_area_restarted_at_any_round_is_restored(method):
    calm, exchanges = undisturbed({"method": method})
    for fatal in range(1, exchanges + 1, 1 if method != "paper" else 13):

        async def restart_once(link, request, count, fatal=fatal):
            if count == fatal:
                link.restart()
                raise Unreachable("gone")
            return link.participant.handle(request)

        links = links_for(CASE)
        links[fatal % 3].meddle = restart_once
        outcome = run(links, {"method": method})
        assert (outcome.objective, outcome.rounds) == (pytest.approx(calm.objective, rel=1e-7), calm.rounds)
        assert links[fatal % 3].participant.result("run").cost == pytest.approx(outcome.areas[fatal % 3].cost)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_duplicated_late_and_lost_messages_do_no_harm(method, seed):
    chance = random.Random(seed)

    async def unreliable(link, request, _count):
        if chance.random() < 0.01:
            link.restart()
        for old in chance.sample(link.requests, min(2, len(link.requests))):
            try:
                stray = link.participant.handle(old)
            except Refusal:
                continue
            if chance.random() < 0.3:
                return stray
        reply = link.participant.handle(request)
        if chance.random() < 0.03:
            raise Unreachable("the reply was lost")
        return reply

    links = links_for(CASE)
    for link in links:
        link.meddle = unreliable
    assert run(links, {"method": method}).objective == undisturbed({"method": method})[0].objective


@pytest.mark.parametrize("method", METHODS)
def test_a_run_resumes_from_any_point_of_its_journal(method):
    journal, links = ListJournal(), links_for(CASE)
    whole = run(links, {"method": method}, journal=journal)
    for kept in range(len(journal.records) + 1):
        seen = []
        resumed = run(
            links, {"method": method}, journal=ListJournal(journal.records[:kept]), on_progress=seen.append
        )
        assert (resumed.objective, resumed.rounds) == (whole.objective, whole.rounds)
        assert seen[0].stage == "sensitivity"


def test_a_resumed_run_does_not_repeat_the_sensitivity_stage_or_lose_its_warm_start():
    cache, journal, links = Cache(), ListJournal(), links_for(CASE)
    run(links, run_id="first", cache=cache)
    for link in links:
        link.participant.replace_case(with_more_load(link.participant.case))
    warm = run(links, cache=cache, journal=journal)
    resumed = run(links, journal=ListJournal(journal.records[:5]))
    assert (resumed.objective, resumed.warm_start, resumed.sensitivity_rounds) == (warm.objective, True, 0)


def test_a_journal_that_does_not_fit_is_dropped():
    journal = ListJournal()
    run(links_for(CASE), journal=journal)
    journal.records[9] = journal.records[9][:-20]
    journal.records[4] = b"from some later release"
    for records in (journal.records, journal.records[:4]):
        assert run(links_for(CASE), journal=ListJournal(records)).objective == OPTIMUM


def test_a_run_keeps_the_data_it_began_with():
    async def change_midway(link, request, count):
        if count == 10:
            link.participant.replace_case(with_more_load(link.participant.case))
        return link.participant.handle(request)

    links = links_for(CASE)
    links[1].meddle = change_midway
    assert run(links).objective == OPTIMUM


def test_data_that_changed_during_a_restart_fails_the_run():
    async def return_changed(link, request, count):
        if count == 10:
            link.restart(with_more_load(link.participant.case))
        return link.participant.handle(request)

    links = links_for(CASE)
    links[1].meddle = return_changed
    with pytest.raises(RunFailed, match=f"{links[1].name}.*data changed"):
        run(links)
    assert run(links, run_id="next").status == "optimal"


def test_past_the_deadline_the_run_names_the_area_and_the_next_one_works():
    async def hang(link, request, count):
        if count == 10:
            await asyncio.Event().wait()
        return link.participant.handle(request)

    links = links_for(CASE)
    links[2].meddle = hang
    with pytest.raises(RunFailed, match=f"gave up waiting.*{links[2].name}") as failure:
        run(links, patience_s=0.2)
    assert links[0].name not in str(failure.value)
    assert [link.participant.open_runs for link in links] == [[]] * 3
    assert run(links, run_id="next").objective == OPTIMUM


def shifted_iterate(reply):
    return {"iterate": reply.iterate.model_copy(update={"zeta": reply.iterate.zeta + 0.5})}


@pytest.mark.parametrize(
    ("options", "kind", "corrupt", "cause"),
    [
        ({}, Solved, lambda r: {"zeta": r.zeta * np.nan}, "NaN"),
        ({}, Solved, lambda r: {"zeta": r.zeta[:-1]}, "wrong shape"),
        ({}, Solved, lambda r: {"protocol": 2}, "protocol version 2"),
        ({}, Solved, lambda r: {"zeta": r.zeta + 0.5}, "another injection"),
        ({"method": "newton"}, Factored, shifted_iterate, "another injection"),
        ({}, Projected, lambda r: {"corrections": r.corrections[:-1]}, "wrong shape"),
        ({"sensitivity": "direct"}, Reduced, lambda r: {"equivalent": 1.2 * r.equivalent}, "different flows"),
    ],
)
def test_a_wrong_answer_fails_the_run_with_its_cause(options, kind, corrupt, cause):
    async def lie(link, request, _count):
        reply = link.participant.handle(request)
        return reply.model_copy(update=corrupt(reply)) if isinstance(reply, kind) else reply

    links = links_for(CASE)
    links[0].meddle = lie
    with pytest.raises(RunFailed, match=cause):
        run(links, options)


@pytest.mark.parametrize(("column", "words"), [(3, "reactance"), (9, "phase shift")])
def test_owners_who_describe_a_tie_differently(column, words):
    links = links_for(CASE)
    case = links[0].participant.case
    branch = case.branch.copy()
    branch[-1, column] += 0.02
    links[0].participant.replace_case(replace(case, branch=branch))
    with pytest.raises(RunFailed, match=rf"Tie \d+-\d+.* disagree on its {words}"):
        run(links)


def test_owners_may_write_their_ties_in_another_order_and_direction():
    links = links_for(CASE)
    case = links[0].participant.case
    branch = case.branch[::-1].copy()
    branch[:, :2] = branch[:, 1::-1].copy()
    links[0].participant.replace_case(replace(case, branch=branch, whole_rows={}))
    assert run(links).objective == OPTIMUM


def test_areas_must_agree_on_the_model_and_on_their_ties_after_converting_the_base():
    links = links_for(CASE)
    with pytest.raises(RunFailed, match="DC model"):
        run([*links[:2], links_for(CASE, Policy(dc_model="powermodels"))[2]])
    links[0].participant.replace_case(replace(links[0].participant.case, base_mva=10.0))
    with pytest.raises(RunFailed, match=r"reactance.* on a base of 10 MVA"):
        run(links)
