"""Members who describe their ties differently."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import tieline
from tests.harness.apart import written_apart
from tests.harness.cases import central_optimum, changed, example, near
from tests.harness.links import Group, Link, links_for, run
from tests.harness.networks import SEEDS, list_of, random_case, random_secure_case, seeded
from tieline.partition.splitting import split_case
from tieline_core.errors import InputError, RunFailed
from tieline_grid import columns as c
from tieline_grid.io.cases import case_from_bytes
from tieline_grid.ties import tie_rows

TIE = "110-202"


def edit(link, column, value, tie=TIE):
    case = link.participant.case
    link.participant.replace_case(changed(case, "branch", tie_rows(case)[tie][1], column, value))


def in_whole(column, value):
    return changed(example(), "branch", tie_rows(example())[TIE][1], column, value)


@seeded(12)
@given(SEEDS)
def test_files_written_apart_give_the_central_optimum(seed):
    case, method = random_case(seed, quadratic=True), ("admm", "newton")[seed % 2]
    central = tieline.solve(case, method="central", shed_cost=500)
    links = [Link(part) for part in written_apart(case, seed)]
    outcome = run(links, {"shed_cost": 500, "method": method})
    assert outcome.status == central.status
    if central.status == "optimal":
        assert outcome.objective == pytest.approx(central.objective, rel=1e-5, abs=0.05)
        ids = {tie.name: tie.id for tie in outcome.ties}
        for link in links:
            own, data = link.participant.result("run"), link.participant.case
            assert [[line.from_bus, line.to_bus] for line in own.branches] == data.branch[:, :2].tolist()
            assert all(line.tie == ids[line.name] for line in own.branches if line.is_tie)


@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_files_written_apart_are_as_secure_as_the_whole(seed):
    case = random_secure_case(seed, quadratic=True)
    central = tieline.solve(case, method="central", shed_cost=500, contingencies=list_of(case))
    outcome = run(
        [Link(part) for part in written_apart(case, seed)], {"shed_cost": 500, "contingencies": True}
    )
    assert (outcome.status, outcome.objective) == ("optimal", near(central.objective))


def test_a_tie_is_opened_by_its_name():
    links, name = [Link(part) for part in written_apart(example())], f"Line {tie_rows(example())[TIE][1] + 1}"
    assert run(links, {"open_ties": [name.upper()]}).objective == central_optimum(in_whole(c.BR_STATUS, 0))
    with pytest.raises(InputError, match="open_ties: there is no tie Line 999"):
        run(links, {"open_ties": ["Line 999"]})


@pytest.mark.parametrize("owner", [0, 1])
def test_the_tighter_limit_holds(links, owner):
    edit(links[owner], c.RATE_A, 40)
    outcome = run(links)
    assert outcome.objective == central_optimum(in_whole(c.RATE_A, 40))
    assert outcome.objective > 1.001 * tieline.solve(method="central").objective
    assert "The tighter limit holds: 40 MW" in outcome.notices[0]
    for link in links[:2]:
        (line,) = (line for line in link.participant.result("run").branches if line.tie == TIE)
        assert (line.max_mw, line.binding) == (40, True)


def test_a_small_difference_is_settled_by_the_mean(links):
    x = example().branch[tie_rows(example())[TIE][1], c.BR_X]
    edit(links[0], c.BR_X, 1.008 * x)
    outcome = run(links, {"method": "newton"})
    central = tieline.solve(in_whole(c.BR_X, 2 / (1 / x + 1 / (1.008 * x))), method="central")
    assert [tie.flow_mw for tie in outcome.ties] == pytest.approx(
        [t.flow_mw for t in central.ties], abs=0.005
    )
    assert "their mean is used" in outcome.notices[0]


R = 0.007
"""Of that tie in the example, whose x is ten times as much."""


@pytest.mark.parametrize(
    ("ours", "theirs", "used", "said"),
    [
        (1.005 * R, R, 1.0025 * R, None),
        (3 * R, R, 2 * R, "uses their mean"),
        (-R, R, R / 2, "uses their mean"),
        (1000 * R, R, R, "uses the lower, that of Port Averly Power"),
        (0, 1000 * R, 0, "uses the lower, that of Highmoor Hydro"),
    ],
)
def test_the_resistance_of_a_tie_is_agreed(links, ours, theirs, used, said):
    edit(links[0], c.BR_R, ours)
    edit(links[1], c.BR_R, theirs)
    outcome = run(links, {"losses": True, "method": "newton"})
    central = tieline.solve(in_whole(c.BR_R, used), method="central", losses=True)
    assert outcome.objective == pytest.approx(central.objective, rel=1e-6)
    for area, expected in zip(outcome.areas, central.areas, strict=True):
        assert area.loss_mw == pytest.approx(expected.loss_mw, abs=1e-3)
        assert area.settlement == pytest.approx(expected.settlement, abs=0.5)
    (tie,) = (tie for tie in outcome.ties if tie.id == TIE)
    assert tie.loss_mw == pytest.approx(used * tie.flow_mw**2 / 100)
    assert [said in notice for notice in outcome.notices] == [True] * bool(said)


def test_a_resistance_is_sent_only_where_it_is_needed(links):
    def sent(**options):
        for link in links:
            link.requests.clear()
        outcome = run(links, options, run_id=f"run-{len(options)}")
        agreements = [
            [each.agreement for each in link.requests if getattr(each, "agreement", None)] for link in links
        ]
        return [len(each) for each in agreements], outcome.notices

    assert sent(losses=True) == ([0, 0, 0], [])
    edit(links[0], c.BR_R, 3 * R)
    assert sent() == ([0, 0, 0], [])
    assert sent(losses=True, method="newton")[0] == [1, 1, 0]


def test_a_resistance_is_per_unit_on_its_owners_base():
    links = [Link(part) for part in written_apart(example(), 3)]
    assert len({link.participant.case.base_mva for link in links}) > 1
    outcome = run(links, {"losses": True})
    assert outcome.objective == central_optimum(losses=True)
    assert not [notice for notice in outcome.notices if "losses" in notice]


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_a_held_area_keeps_its_half_of_the_losses(links, method):
    group = Group(links)
    before = group.dispatch(losses=True, method=method)
    links[2].down = True
    after = group.dispatch(losses=True, method=method, hold_absent=True)
    assert after.objective == near(before.objective)
    assert [tie.flow_mw for tie in after.ties] == pytest.approx(
        [tie.flow_mw for tie in before.ties], abs=0.05
    )
    assert after.areas[2].loss_mw is None
    assert after.loss_mw == pytest.approx(before.loss_mw - before.areas[2].loss_mw, abs=0.01)
    assert "not counting those of Saltgrass Electric" in after.message
    assert sum(area.loss_settlement for area in after.areas) == pytest.approx(0, abs=1e-6)


def test_under_safeguards_a_member_whose_file_is_in_ohms_is_held(links):
    group, options = (
        Group(links),
        {"losses": True, "safeguards": True, "hold_absent": True, "shed_cost": 9000},
    )
    before = group.dispatch(**options)
    edit(links[0], c.BR_R, 1000 * R)
    assert group.dispatch(**options).held == []  # One mistake shows nothing about its other lines.
    case = links[2].participant.case
    links[2].participant.replace_case(
        changed(case, "branch", slice(None), c.BR_R, 1000 * case.branch[:, c.BR_R])
    )
    after = group.dispatch(**options)
    assert [(each.area, "in ohms" in each.reason) for each in after.held] == [(3, True)]
    assert (after.status, after.objective) == ("optimal", near(before.objective))
    assert group.dispatch(**options | {"losses": False}).held == []


def test_every_large_difference_is_refused_at_once_in_the_files_terms(links):
    other = next(tie for tie in tie_rows(links[2].participant.case))
    edit(links[0], c.BR_X, 0.5)
    edit(links[2], c.SHIFT, 3, other)
    with pytest.raises(RunFailed) as failed:
        run(links)
    assert f"{links[0].name} has x = 0.5 on a base of 100 MVA" in str(failed.value)
    assert f"Tie {other} between" in str(failed.value)
    assert "3 degrees" in str(failed.value)
    assert "x = 0.5" not in failed.value.causes[3]


def test_a_tie_to_an_area_that_is_no_member_counts_as_open(links):
    whole = example()
    outcome = run(links[:2], {"shed_cost": 500})
    without = changed(whole, "bus", np.flatnonzero(whole.bus[:, c.BUS_AREA] == 3), c.BUS_TYPE, c.ISOLATED)
    assert outcome.objective == central_optimum(without, shed_cost=500)
    assert outcome.notices
    assert all("area 3, which is not a member" in notice for notice in outcome.notices)


def test_the_enrolled_name_holds():
    links = links_for(example())
    case = links[0].participant.case
    links[0].participant.replace_case(replace(case, area_names={**case.area_names, 1: links[1].name}))
    assert [area.name for area in run(links).areas] == [link.name for link in links]


def twin_ties(*circuits):
    """Power at 10 $/MWh crosses the circuits, each an x, a rating and a status, to 200 MW that cost 50."""
    rows = "; ".join(f"1 2 0 {x} 0 {rating} 0 0 0 0 {status} -360 360" for x, rating, status in circuits)
    text = (
        "mpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 200 0 0 0 2 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 0 0 1 100 1 300 0; 2 0 0 0 0 1 100 1 300 0];\n"
        f"mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];\nmpc.branch = [{rows}];\n"
    )
    return split_case(case_from_bytes(text.encode(), "twins.m"))


@pytest.mark.parametrize(
    ("ours", "theirs", "imported"),
    [
        ([(0.1001, 150, 1), (0.1004, 60, 0)], [(0.1, 150, 1), (0.1, 60, 0)], 150),
        ([(0.1001, 150, 1), (0.1002, 60, 0)], [(0.10015, 150, 1), (0.1001, 60, 1)], 150),
        # An owner who lowers a rating to the other circuit's does not swap them.
        ([(0.1001, 60, 1), (0.1004, 60, 0)], [(0.1001, 150, 1), (0.1004, 60, 0)], 60),
    ],
)
def test_parallel_ties_are_paired_whatever_rounding_does_to_their_order(ours, theirs, imported):
    outcome = run([Link(twin_ties(*ours)[0]), Link(twin_ties(*theirs)[1])])
    assert outcome.objective == near(10 * imported + 50 * (200 - imported))
