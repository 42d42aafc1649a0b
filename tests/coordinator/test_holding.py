"""An absent area is held at its last dispatch, with its own lines unlimited."""

import numpy as np
import pytest
from hypothesis import assume, given

import tieline
from tests.harness.apart import written_apart
from tests.harness.cases import central_optimum, changed, example
from tests.harness.frozen import frozen
from tests.harness.links import Group, Link, give, links_for
from tests.harness.networks import SEEDS, random_case, seeded
from tieline.sources import with_example_day
from tieline_area.session.participant import Policy
from tieline_core.errors import RunFailed
from tieline_grid import columns as c
from tieline_grid.ties import tie_rows


def scaled(case, area, factor):
    rows = np.flatnonzero(case.bus[:, c.BUS_AREA] == area)
    return changed(case, "bus", rows, c.PD, factor * case.bus[rows, c.PD])


def holding(case, *places, **options):
    """A group whose areas at these places went down after a dispatch, and what they last did."""
    group = Group(links_for(case))
    status, results = group.dispatch(**options).status, [group.result(place) for place in places]
    for place in places:
        group.links[place].down = True
    return group, results if status == "optimal" else None


@seeded(16)
@given(SEEDS)
def test_the_others_get_the_optimum_around_it(seed):
    case, method = random_case(seed, quadratic=True), ("admm", "newton")[seed % 2]
    case = changed(case, "dcline", slice(None), c.DC_STATUS, 0) if seed % 3 else case
    group, results = holding(case, 1)
    assume(results)
    later = scaled(case, 1, 0.9)
    give(group.links, later)
    outcome, central = (
        group.dispatch(hold_absent=True, method=method),
        tieline.solve(frozen(later, *results), method="central"),
    )
    assert outcome.status == central.status
    if central.status == "optimal":
        assert outcome.objective == pytest.approx(central.objective, rel=2e-5, abs=0.1)
        assert [t.flow_mw for t in outcome.ties] == pytest.approx([t.flow_mw for t in central.ties], abs=0.05)


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize("places", [(2,), (0, 2)])
def test_flows_prices_and_payments_of_held_areas(method, places):
    group, results = holding(example(), *places)
    later = scaled(example(), 2, 0.93)
    give(group.links, later)
    outcome = group.dispatch(hold_absent=True, method=method)
    central = tieline.solve(frozen(later, *results), method="central")
    for field in ("flow_mw", "from_price", "to_price"):
        found, expected = ([getattr(tie, field) for tie in each.ties] for each in (outcome, central))
        assert found == pytest.approx(expected, abs=0.02)
    assert [(each.area, each.run_id) for each in outcome.held] == [(place + 1, "run-1") for place in places]
    assert (
        f"{group.links[2].name} is held at its last dispatch, and its lines were not checked"
        in outcome.message
    )
    assert group.result(1).held == [group.links[place].name for place in places]


def test_without_the_option_the_run_fails():
    group, _ = holding(example(), 2)
    with pytest.raises(RunFailed, match=group.links[2].name):
        group.dispatch(patience_s=0.2)


def test_it_stays_held_while_the_network_around_it_changes():
    group = Group([Link(part) for part in written_apart(example())])
    group.dispatch()
    result, group.links[2].down = group.result(2), True
    group.dispatch(hold_absent=True)
    for tie, (_, row) in tie_rows(example()).items():
        outcome = group.dispatch(hold_absent=True, open_ties=[f"Line {row + 1}"], shed_cost=900)
        later = frozen(changed(example(), "branch", row, c.BR_STATUS, 0), result)
        central = tieline.solve(later, method="central", shed_cost=900)
        assert outcome.status == central.status, tie
        assert central.objective is None or outcome.objective == pytest.approx(central.objective, rel=1e-5)
        group.links[2].down = False
        group.dispatch()
        result, group.links[2].down = group.result(2), True


@pytest.mark.parametrize("dispatched", [True, False])
def test_with_all_its_ties_open_it_is_not_needed(dispatched):
    group, whole = Group(links_for(example())), example()
    if dispatched:
        group.dispatch()
    group.links[2].down = True
    ties = list(tie_rows(group.links[2].participant.case))
    outcome = group.dispatch(hold_absent=True, open_ties=ties, shed_cost=500)
    without = changed(whole, "bus", np.flatnonzero(whole.bus[:, c.BUS_AREA] == 3), c.BUS_TYPE, c.ISOLATED)
    assert sum(area.cost for area in outcome.areas[:2]) == central_optimum(without, shed_cost=500)


def test_before_any_dispatch_there_is_nothing_to_hold_it_at(links):
    links[2].down = True
    with pytest.raises(RunFailed, match="no earlier dispatch to hold it at"):
        Group(links).dispatch(hold_absent=True)


@pytest.mark.parametrize("hold_absent", [True, False])
def test_a_newcomer_that_is_not_up_yet_is_left_out(links, hold_absent):
    group = Group(links[:2])
    before = group.dispatch(shed_cost=500)
    group.links, links[2].down = links, True
    outcome = group.dispatch(hold_absent=hold_absent, shed_cost=500)
    assert outcome.objective == pytest.approx(before.objective)
    assert [(each.area, each.run_id) for each in outcome.held] == [(3, None)]


def refuses_newton(link):
    link.participant.policy = Policy(allow_newton=False)


def changes_a_tie_alone(link):
    case = link.participant.case
    link.participant.replace_case(
        changed(case, "branch", next(iter(tie_rows(case).values()))[1], c.BR_X, 0.9)
    )


def changes_its_model(link):
    link.participant.policy = Policy(dc_model="powermodels")


def dies_halfway(link):
    async def meddle(link, request, count):
        link.down = count > len(before) + 8
        return link.participant.handle(request)

    before, link.meddle = list(link.requests), meddle


def talks_nonsense(link):
    async def meddle(link, request, _count):
        reply = link.participant.handle(request)
        return reply.model_copy(update={"drift": np.zeros(1)}) if hasattr(reply, "drift") else reply

    link.meddle = meddle


@pytest.mark.parametrize(
    "deed", [refuses_newton, changes_a_tie_alone, changes_its_model, dies_halfway, talks_nonsense]
)
def test_no_member_can_stop_the_rest(links, deed):
    group = Group(links)
    group.dispatch()
    result = group.result(2)
    deed(links[2])
    outcome = group.dispatch(hold_absent=True, method="newton")
    assert [each.area for each in outcome.held] == [3]
    assert outcome.objective == central_optimum(frozen(example(), result))


def test_a_neighbour_that_only_derated_is_not_blamed_for_a_dispute(links):
    group = Group(links)
    group.dispatch()
    changes_a_tie_alone(links[2])
    for link in links[:2]:
        rows = [row for _, row in tie_rows(link.participant.case).values()]
        link.participant.replace_case(changed(link.participant.case, "branch", rows, c.RATE_A, 900))
    assert [each.area for each in group.dispatch(hold_absent=True).held] == [3]


def test_a_held_area_is_never_called_secure():
    group, _ = holding(example(), 0, contingencies=True)
    outcome = group.dispatch(hold_absent=True, contingencies=True)
    assert outcome.status == "optimal"
    for security in (outcome.security, group.result(1).security):
        assert (security.secure, security.unchecked) == (False, [group.links[0].name])
    assert "is secure" not in outcome.message


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_it_is_held_in_every_period(method):
    group, (result,) = holding(with_example_day(example()), 2, periods=3)
    outcome = group.dispatch(hold_absent=True, periods=3, method=method, shed_cost=900)
    exports = [period.areas[2].net_export_mw for period in outcome.periods]
    assert exports == pytest.approx([result.net_export_mw] * 3, abs=0.02)


def test_a_shortage_beside_a_held_area_is_proved():
    group, _ = holding(example(), 2)
    give(group.links, scaled(example(), 2, 3))
    outcome = group.dispatch(hold_absent=True)
    assert outcome.status == "infeasible"
    assert 2 in [area.area for area in outcome.infeasibility.areas]
