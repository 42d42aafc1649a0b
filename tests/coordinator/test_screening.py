"""Screening between a coordinator and areas that each keep their own list."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import central_optimum, changed, example, whole_case
from tests.harness.links import ListJournal, give, links_for, run
from tests.harness.paths import CASES
from tieline.partition import assign_areas
from tieline.sources import load_case
from tieline_area.session.participant import Policy
from tieline_coordinator.algorithms.cache import Cache
from tieline_coordinator.client.link import Unreachable
from tieline_core.errors import RunFailed
from tieline_grid.case import Contingency
from tieline_grid.ties import tie_rows
from tieline_protocol import Open, Refusal
from tieline_protocol.screening import Reveal, Revealed, Screen, Screened

SECURE = {"contingencies": True}
METHODS = ["admm", "newton"]
OPTIMUM = central_optimum(contingencies="all")


def edit(link, **changes):
    link.participant.replace_case(replace(link.participant.case, **changes))


def shared_in(links):
    """What each area was last told to hold of the others' contingencies."""
    setups = [[r.setup for r in link.requests if getattr(r, "setup", None)] for link in links]
    return [
        [each for each in own[-1].guarding.shared if each.directions is not None] for own in setups if own
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_an_area_restarted_at_any_round_is_restored(method):
    links, options = links_for(example()), {"method": method, **SECURE}
    calm = run(links, options)
    screenings = [n for n, request in enumerate(links[0].requests, 1) if isinstance(request, Reveal | Screen)]
    moments = sorted({*screenings, *(n + 1 for n in screenings), *range(1, len(links[0].requests), 9)})
    for fatal in moments[:: 1 if method == "admm" else 4]:

        async def restart_once(link, request, count, fatal=fatal):
            if count == fatal:
                link.restart()
                raise Unreachable("gone")
            return link.participant.handle(request)

        again = links_for(example())
        again[fatal % 3].meddle = restart_once
        outcome = run(again, options)
        assert (outcome.objective, outcome.rounds) == (pytest.approx(calm.objective, rel=1e-7), calm.rounds)
        found, expected = (group[fatal % 3].participant.result("run").security for group in (again, links))
        assert [c.contingency for c in found.constraints] == [c.contingency for c in expected.constraints]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_run_resumes_from_its_journal(method):
    journal, links, options = ListJournal(), links_for(example()), {"method": method, **SECURE}
    whole = run(links, options, journal=journal)
    for kept in [*range(0, len(journal.records), 7 if method == "admm" else 29), len(journal.records) - 1]:
        resumed = run(links, options, journal=ListJournal(journal.records[:kept]))
        assert (resumed.objective, resumed.rounds, resumed.security) == (
            whole.objective,
            whole.rounds,
            whole.security,
        )


@pytest.mark.slow
def test_a_warm_start_keeps_the_contingencies_that_mattered():
    case = whole_case("case300_ieee")
    moved = changed(
        case, "bus", slice(None), 2, case.bus[:, 2] * np.random.default_rng(0).uniform(0.99, 1.01, 300)
    )
    links, cache, journal = links_for(case), Cache(), ListJournal()
    run(links, SECURE, run_id="first", cache=cache)
    mattered = [{each.effect.id for each in own} for own in shared_in(links)]
    run(links, run_id="plain", cache=cache)
    give(links, moved)
    begun = len(links[0].requests)
    warm = run(links, SECURE, cache=cache, journal=journal)
    first_solves = [link.requests[begun + 2] for link in links]
    held = [{s.effect.id for s in r.setup.guarding.shared if s.directions is not None} for r in first_solves]
    assert any(mattered)
    assert held == mattered
    assert (warm.warm_start, warm.objective) == (True, central_optimum(moved, contingencies="all"))
    assert warm.rounds < 0.7 * run(links_for(moved), SECURE).rounds
    resumed = run(links, SECURE, journal=ListJournal(journal.records[:5]))
    assert (resumed.objective, resumed.rounds) == (warm.objective, warm.rounds)


def test_a_warm_start_lets_go_of_a_contingency_that_left_its_list():
    links, cache = links_for(example()), Cache()
    run(links, SECURE, run_id="first", cache=cache)
    assert any(shared_in(links))
    give(links, replace(example(), contingencies=(Contingency("Unit 1", generators=(0,)),)))
    warm = run(links, SECURE, cache=cache)
    assert (warm.warm_start, warm.security.contingencies) == (True, 1)
    assert warm.objective == central_optimum(contingencies=[{"name": "Unit 1", "generator": 1}])


def test_a_neighbours_contingency_is_an_id_that_the_neighbour_can_look_up():
    links = links_for(example())
    outcome = run(links, SECURE)
    results = {link.participant.case.own_area: link.participant.result("run") for link in links}
    (foreign,) = [
        each for each in results[1].security.constraints if each.contingency_area == 2 and not each.tie
    ]
    assert foreign.contingency == f"Port Averly Power, contingency {foreign.contingency_id}"
    assert results[2].shared_contingencies[foreign.contingency_id] == "Line 201-202 (row 17)"
    assert foreign.contingency_id in links[1].participant.contingency_ids()
    assert {each.branch for each in outcome.security.constraints} <= {tie.id for tie in outcome.ties}
    for told in outcome.security.constraints:
        owners = [
            c for result in results.values() for c in result.security.constraints if c.tie == told.branch
        ]
        assert sum(c.shadow_price == told.shadow_price for c in owners) == 2


def test_most_effects_are_never_revealed():
    links, revealed = links_for(whole_case("case793_goc")), set()

    async def note(link, request, _count):
        reply = link.participant.handle(request)
        revealed.update(effect.id for effect in (reply.effects if isinstance(reply, Revealed) else ()))
        return reply

    for link in links:
        link.meddle = note
    enforced = run(links, SECURE).security.contingencies
    assert 0 < len(revealed) < enforced / 2


def test_an_area_can_refuse_screening():
    links = [*links_for(example())[:2], links_for(example(), Policy(allow_screening=False))[2]]
    with pytest.raises(RunFailed, match=f"{links[2].name}.*refuse the screening"):
        run(links, SECURE)
    assert max(len(link.requests) for link in links) <= 2
    assert run(links, run_id="plain").status == "optimal"


def test_a_run_that_was_opened_without_contingencies_reveals_none():
    links = links_for(example())
    run(links, SECURE)
    posing = next(request for request in links[0].requests if getattr(request, "setup", None))
    opening = links[0].requests[0].model_copy(update={"run_id": "other", "needs": []})
    links[0].participant.handle(opening)
    with pytest.raises(Refusal, match="not opened for contingencies"):
        links[0].participant.handle(posing.model_copy(update={"run_id": "other", "round": 2, "after": 1}))


@pytest.mark.parametrize("owner", [0, 1])
def test_a_tie_is_guarded_if_either_owner_lists_it_and_the_tighter_rating_holds(owner):
    links, (_, row) = links_for(example()), tie_rows(example())["110-202"]
    for link in links:
        edit(link, contingencies=())
    case = links[owner].participant.case
    lost, watched = (tie_rows(case)[tie][1] for tie in ("110-202", "111-205"))
    edit(
        links[owner],
        contingencies=(Contingency("Ours", (lost,)),),
        branch=changed(case, "branch", watched, 7, 155).branch,
    )
    outcome, tight = (
        run(links, SECURE),
        changed(example(), "branch", tie_rows(example())["111-205"][1], 7, 155),
    )
    assert outcome.objective == central_optimum(tight, contingencies=[{"name": "Ours", "branch": row + 1}])
    assert outcome.security.contingencies == 1
    assert ("111-205", "Tie 110-202", 155) in [
        (c.branch, c.contingency, c.limit_mw) for c in outcome.security.constraints
    ]


def test_the_loss_of_a_tie_is_never_shared_with_its_other_owner():
    links = links_for(example())
    edit(links[0], contingencies=(Contingency("Hydro", generators=(0,)),))
    run(links, SECURE)
    shown = [
        effect for r in links[0].requests if isinstance(r, Screen) for t in r.trials for effect in t.effects
    ]
    assert shown
    assert not [effect for effect in shown if effect.ties]
    assert "Tie 111-205" in [
        each.contingency for each in links[0].participant.result("run").security.constraints
    ]


def test_a_what_if_with_an_open_tie():
    outcome = run(links_for(example()), {**SECURE, "open_ties": ["110-202"]})
    without = changed(example(), "branch", tie_rows(example())["110-202"][1], 10, 0)
    assert outcome.objective == central_optimum(without, contingencies="all")
    assert outcome.security.skipped == ["Tie 110-202"]


def test_with_no_contingency_at_all_nothing_is_called_secure():
    outcome = run(links_for(replace(example(), contingencies=())), SECURE)
    assert (outcome.objective, outcome.security.secure) == (central_optimum(), False)
    assert "No contingency was enforced" in outcome.message


def test_withheld_costs_stay_withheld():
    outcome = run(links_for(example(), Policy(share_cost=False)), {**SECURE, "savings": True})
    assert (outcome.status, outcome.objective, outcome.security.secure) == ("optimal", None, True)


@pytest.mark.parametrize(
    ("kind", "corrupt", "cause"),
    [
        (Revealed, lambda r: {"amounts": r.amounts[:-1]}, "wrong shape"),
        (Revealed, lambda r: {"directions": r.directions * np.nan}, "NaN"),
        (Screened, lambda r: {"wanted": [(2, "0" * 12)]}, "not shown"),
        (Screened, lambda r: {"report": None}, "without its contingencies"),
        (
            Screened,
            lambda r: r.report and {"report": r.report.model_copy(update={"skipped_ties": ["1-2"]})},
            "not its own",
        ),
    ],
)
def test_a_wrong_answer_fails_the_run_with_its_cause(kind, corrupt, cause):
    async def lie(link, request, _count):
        reply = link.participant.handle(request)
        return reply.model_copy(update=corrupt(reply)) if isinstance(reply, kind) else reply

    links = links_for(example())
    links[0].meddle = lie
    with pytest.raises(RunFailed, match=f"{links[0].name}.*{cause}"):
        run(links, SECURE)


def joint_links():
    return links_for(assign_areas(load_case(CASES / "interface_limit.m"), partition={1: 1, 2: 2, 3: 3, 4: 4}))


def test_every_owner_of_a_joint_interface_must_list_it():
    links = joint_links()
    edit(next(link for link in links if link.participant.case.interfaces), interfaces=())
    with pytest.raises(RunFailed, match="does not list it"):
        run(links)


@pytest.mark.parametrize("which", [0, -1])
def test_the_tighter_limits_of_a_joint_interface_hold(which):
    def halved(case):
        return tuple(
            each._replace(min_mw=each.min_mw / 2, max_mw=each.max_mw / 2) for each in case.interfaces
        )

    links, whole = joint_links(), load_case(CASES / "interface_limit.m")
    owner = [link for link in links if link.participant.case.interfaces][which]
    edit(owner, interfaces=halved(owner.participant.case))
    outcome = run(links)
    assert outcome.objective == central_optimum(replace(whole, interfaces=halved(whole)))
    assert "The tighter ones hold" in outcome.notices[0]


def test_an_area_with_a_joint_interface_refuses_a_coordinator_that_does_not_offer_them():
    owner = next(link for link in joint_links() if link.participant.case.interfaces)
    with pytest.raises(Refusal, match="joint interfaces, which the coordinator's release"):
        owner.participant.handle(Open(run_id="old", round=1, method="admm"))


@pytest.mark.parametrize("method", METHODS)
def test_a_joint_interface_that_cannot_be_met_is_proved_infeasible(method):
    case = changed(load_case(CASES / "interface_limit.m"), "gen", 1, 8, 40)
    result = tieline.solve(case, method=method, partition={1: 1, 2: 2, 3: 3, 4: 4})
    assert (result.status, result.infeasibility.proof) == ("infeasible", "certificate")
    # 120 MW of load beyond the interface, less 70 through it and a unit of 40.
    assert sum(area.shortfall_mw for area in result.infeasibility.areas) == pytest.approx(10, abs=0.02)
    assert result.trouble.limiting_interfaces == [1]
