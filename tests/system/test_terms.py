"""Terms and safeguards, on groups so small that each figure can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed
from tests.harness.links import Group, give, links_for
from tieline.partition.splitting import split_case
from tieline.sources import load_case, with_periods
from tieline_area.session.terms import stated_between_runs
from tieline_area.solvers.sufficiency import check_sufficiency
from tieline_coordinator.boundary.reconciliation.contracts import GroupTerms
from tieline_grid import columns as c
from tieline_grid.case import Contract, Terms
from tieline_protocol.periods import Horizon, Rolling
from tieline_protocol.problem import Formulation

pytestmark = pytest.mark.quick
every_method = pytest.mark.parametrize("method", ["admm", "newton", "central"])
GUARDED = {"safeguards": True, "shed_cost": 1000, "savings": True}


def chain(*areas, terms=(), rating=0):
    """Areas of one bus in a row. Each is its load, and then each unit's price and capacity."""
    bus = [[n, 1, load, 0, 0, 0, n, 1, 0, 0, 1, 1.1, 0.9] for n, (load, *_) in enumerate(areas, 1)]
    units = [(n, *unit) for n, (_, *own) in enumerate(areas, 1) for unit in own]
    tables = {
        "baseMVA": 100,
        "bus": bus,
        "gen": [[n, 0, 0, 0, 0, 1, 100, 1, most, 0] for n, _, most in units],
        "gencost": [[2, 0, 0, 2, price, 0] for _, price, _ in units],
        "branch": [[n, n + 1, 0, 0.1, 0, rating, 0, 0, 0, 0, 1, -360, 360] for n in range(1, len(areas))],
    }
    return replace(load_case(tables), terms=tuple(terms))


def joined_by_dc(case, loss_mw=0, loss_fraction=0):
    line = np.zeros((1, c.WIDTHS["dcline"]))
    line[0, [c.F_BUS, c.T_BUS, c.DC_STATUS, c.DC_PMAX, c.LOSS0, c.LOSS1]] = (
        1,
        2,
        1,
        300,
        loss_mw,
        loss_fraction,
    )
    return replace(
        changed(case, "branch", 0, c.BR_STATUS, 0), dcline=line, dclinecost=np.array([[2.0, 0, 0, 2, 0, 0]])
    )


def contract(seller, buyer, mw):
    return Terms(seller, contracts=(Contract(buyer, mw),)), Terms(buyer, contracts=(Contract(seller, -mw),))


def figures(result, *fields):
    return [[getattr(area, field) for area in result.areas] for field in fields]


def near(*rows):
    return [pytest.approx(row, rel=1e-4, abs=0.5) for row in rows]


def kinds(result):
    return {(alert.kind, *alert.areas) for alert in result.alerts}


CHEAP, MIDDLE, DEAR = (100, (10, 500)), (100, (20, 500)), (200, (40, 500))


@every_method
def test_a_contract_moves_no_unit_and_is_neither_billed_nor_saved(method):
    result = tieline.solve(
        chain(CHEAP, DEAR, terms=contract(1, 2, 120), rating=150), method=method, savings=True
    )
    # The tie is full, and paid at 25. Only 30 MW are new trade, and they save 30 $/MWh.
    assert figures(result, "net_export_mw", "settlement", "saving") == near(
        [150, -150], [750, -750], [450, 450]
    )
    assert [(each.seller, each.buyer, each.mw, each.price) for each in result.contracts] == near(
        (1, 2, 120, 25)
    )


@every_method
def test_trade_that_is_all_contract_has_no_bill_even_across_a_third_member(method):
    sitting_out = [each._replace(max_export_mw=0, max_import_mw=0) for each in contract(1, 3, 80)]
    result = tieline.solve(chain(CHEAP, MIDDLE, DEAR, terms=sitting_out), method=method, savings=True)
    assert figures(result, "net_export_mw", "settlement", "saving") == near([80, 0, -80], [0] * 3, [0] * 3)


@pytest.mark.parametrize(("stated", "agreed"), [(-70, 70), (-150, 100), (30, 0), (0, 0)])
def test_only_what_both_parties_state_counts_and_only_they_are_told(stated, agreed):
    group = Group(links_for(chain(CHEAP, MIDDLE, DEAR, terms=contract(1, 3, 100))))
    buyer = group.links[2].participant
    buyer.replace_case(replace(buyer.case, terms=(Terms(3, contracts=(Contract(1, stated),)),)))
    outcome = group.dispatch()
    assert [each.contracted_mw for each in outcome.terms] == [agreed, 0, -agreed]
    assert [kinds(group.result(place)) for place in range(3)] == [
        {("contract", 1, 3)},
        set(),
        {("contract", 1, 3)},
    ]
    assert group.result(0).settlement == pytest.approx(10 * (300 - agreed), abs=0.5)


@every_method
def test_a_member_trades_at_the_price_outside_its_limit(method):
    limits = Terms(1, max_export_mw=30), Terms(3, max_import_mw=50)
    result = tieline.solve(chain(CHEAP, MIDDLE, DEAR, terms=limits), method=method)
    assert figures(result, "net_export_mw", "settlement") == near([30, 20, -50], [600, 400, -1000])
    assert [[bus.price for bus in result.buses]] == near([10, 20, 40])
    assert result.congestion_rent == pytest.approx(0, abs=0.5)


@every_method
def test_with_no_price_outside_two_limits_the_members_meet_halfway(method):
    result = tieline.solve(
        chain(CHEAP, DEAR, terms=[Terms(1, max_export_mw=50), Terms(2, max_import_mw=50)]), method=method
    )
    assert figures(result, "settlement") == near([1250, -1250])


@every_method
def test_a_limit_counts_what_a_dc_tie_delivers(method):
    result = tieline.solve(
        joined_by_dc(chain(CHEAP, DEAR, terms=[Terms(2, max_import_mw=43)]), 2, 0.1), method=method
    )
    assert figures(result, "net_export_mw") == near([50, -43])
    assert result.ties[1].to_settlement_price == pytest.approx(10 / 0.9, abs=0.01)


@every_method
def test_a_limit_that_ramps_cannot_reach_is_approached_as_fast_as_they_allow(method):
    case = changed(chain(CHEAP, DEAR, terms=[Terms(2, max_import_mw=0)]), "gen", [0, 1], c.PG, [250, 50])
    forecast = {"time": [1, 2, 3], "load:2": [200] * 3}
    options = {"periods": forecast, "period_minutes": 60, "from_current": True, "shed_cost": 1000}
    result = tieline.solve(replace(case, ramps=np.array([0, 1.0])), method=method, **options)
    imports = [-period.areas[1].net_export_mw for period in result.periods]
    assert imports == pytest.approx([90, 30, 0], abs=0.03)
    assert result.totals.areas[1].shed_mwh == pytest.approx(0, abs=0.01)
    assert kinds(result) == {("limit", 2)}


@every_method
def test_own_load_and_own_reserve_come_first(method):
    case = chain((100, (10, 200)), (100, (20, 130)), (300, (40, 100)), terms=[Terms(1, reserve_mw=60)])
    result = tieline.solve(case, method=method, offer_cap=300, **GUARDED)
    assert figures(result, "shed_mw", "net_export_mw") == near([0, 0, 130], [40, 30, -70])
    assert figures(result, "settlement") == near([12_000, 9000, -21_000])
    assert result.generators[0].reserve_mw == pytest.approx(60, abs=0.02)
    assert [(area.can_stand_alone, area.saving is None) for area in result.areas[1:]] == [
        (True, False),
        (False, True),
    ]
    assert all(each.penalty_price for each in (*result.ties, *result.buses))
    assert kinds(result) == {("shortfall", 3), ("shed", 3), ("penalty_prices",)}


@every_method
def test_shed_load_that_trade_avoids_is_no_saving(method):
    case = chain(CHEAP, (300, (40, 100)))
    assert tieline.solve(case, method=method, **GUARDED).areas[1].saving is None


@every_method
@pytest.mark.parametrize("assistance", [False, True])
def test_a_member_that_lacks_power_sheds_or_pays_for_assistance(method, assistance):
    case = chain((100, (10, 250)), MIDDLE, (300, (40, 220)), terms=[Terms(3, assistance=assistance)])
    result = tieline.solve(case, method=method, sufficiency=True, assistance_surcharge=90, **GUARDED)
    assert [each.shortfall_mw for each in result.terms] == pytest.approx([0, 0, 80], abs=0.01)
    assert "Area 3 fails the sufficiency check: it lacks 80.0 MW" in result.message
    if not assistance:
        assert figures(result, "shed_mw", "net_export_mw") == near([0, 0, 80], [100, -100, 0])
        return
    # It imports all its load, and pays the surcharge on the 80 MW that it lacks.
    assert figures(result, "shed_mw", "net_export_mw") == near([0, 0, 0], [150, 150, -300])
    assert [[each.assistance for each in result.terms]] == near([3600, 3600, -7200])


@every_method
@pytest.mark.parametrize(("sufficiency", "exports"), [(False, 100), (True, 0)])
def test_a_member_with_a_surplus_spills_it_itself(method, sufficiency, exports):
    case = changed(chain((50, (10, 500)), (200, (40, 500))), "gen", [0, 1], c.PMIN, [300, 100])
    result = tieline.solve(case, method=method, sufficiency=sufficiency, offer_floor=-30, **GUARDED)
    assert [[each.spill_mw for each in result.terms], [bus.spill_mw for bus in result.buses]] == near(
        *[[250 - exports, 0]] * 2
    )
    assert figures(result, "settlement") == near([-30 * exports, 30 * exports])


@every_method
def test_offers_are_clipped_where_their_slope_passes_the_cap(method):
    case = chain((100, (10, 150)), (100, (0, 20), (0, 500)))
    costs = np.array([[2, 0, 0, 3, 0, 10, 0], [2, 0, 0, 3, 0, -1e12, 0], [2, 0, 0, 3, 5, 20, 7.0]])
    result = tieline.solve(replace(case, gencost=costs), method=method, offer_cap=120, offer_floor=-50)
    # The last unit gives 30 MW: the first 10 on its own curve, and then at the cap.
    assert [[unit.cost for unit in result.generators]] == near([1500, -1000, 7 + 700 + 20 * 120])
    assert [row.clipped_offers for row in result.trade_limits] == [[], [2, 3]]
    assert kinds(result) == {("offers_clipped", 2)}


def test_terms_change_by_period():
    forecast = {"time": [1, 2], "max_export_mw:1": [20, 60], "contract:1:2": [0, 100]}
    for method in ("admm", "central"):
        result = tieline.solve(chain(CHEAP, DEAR), periods=forecast, method=method)
        by_period = [(period.areas[0].net_export_mw, period.areas[0].settlement) for period in result.periods]
        assert by_period == near((20, 800), (160, 2400))


def after(change, *areas, down=None, **options):
    """A group that had an ordinary dispatch, and its next once the data has changed."""
    case, options = chain(*areas), {**GUARDED, "hold_absent": True, **options}
    group = Group(links_for(case))
    group.dispatch(**options)
    give(group.links, change(case))
    if down is not None:
        group.links[down].down = True
    return group, group.dispatch(**options)


@pytest.mark.parametrize("method", ["admm", "newton"])
@pytest.mark.parametrize(("offer", "paid"), [(9e5, 10), (4, 4)])
def test_a_held_member_pays_no_more_than_the_price_it_was_held_at(method, offer, paid):
    def offering(case):
        return changed(case, "gencost", 0, c.COST, offer)

    _, outcome = after(offering, CHEAP, (100, (900, 100)), DEAR, down=2, method=method)
    assert outcome.areas[2].settlement == pytest.approx(-200 * paid, abs=0.5)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_nobody_sheds_to_keep_up_the_import_of_a_held_member(method):
    def losing(case):
        return changed(case, "gen", 0, c.PMAX, 120)

    group, outcome = after(losing, CHEAP, (100, (20, 150)), DEAR, down=2, method=method)
    assert figures(outcome, "shed_mw", "net_export_mw") == near([0, 0, 0], [20, 50, -70])
    assert {("held", 3), ("curtailed", 3)} <= kinds(group.result(0))


def test_the_only_member_that_is_left_is_billed_as_before():
    group, options = Group(links_for(load_case("example"))), GUARDED | {"hold_absent": True}
    before = group.dispatch(**options)
    group.links[0].down = group.links[1].down = True
    after = group.dispatch(patience_s=0.1, **options)
    assert max(tie.from_price for tie in after.ties) > 10 * max(tie.from_price for tie in before.ties)
    assert [area.settlement for area in after.areas] == pytest.approx(
        [a.settlement for a in before.areas], abs=1
    )


def test_a_member_whose_load_is_in_kw_is_held_and_only_it_is_told_why():
    group, outcome = after(lambda case: changed(case, "bus", 2, c.PD, 200_000), CHEAP, MIDDLE, DEAR)
    assert [each.area for each in outcome.held] == [3]
    assert "as if it were in kW" in outcome.held[0].reason
    assert figures(outcome, "net_export_mw", "settlement") == near([300, -100, -200], [3000, -1000, -2000])
    assert "kW" not in group.result(0).model_dump_json()


@pytest.mark.parametrize(("table", "column", "value"), [("bus", c.PD, 1900), ("gen", c.PMIN, 500)])
def test_without_a_shed_cost_a_member_that_would_shed_or_spill_is_held(table, column, value):
    _, outcome = after(
        lambda case: changed(case, table, 2, column, value), CHEAP, MIDDLE, DEAR, shed_cost=None
    )
    assert (outcome.status, [each.area for each in outcome.held]) == ("optimal", [3])
    assert figures(outcome, "shed_mw", "net_export_mw") == near([0, 0, 0], [300, -100, -200])


def test_without_a_shed_cost_or_an_earlier_dispatch_the_run_is_proved_infeasible():
    outcome = Group(links_for(chain(CHEAP, (1900, (40, 500))))).dispatch(safeguards=True, hold_absent=True)
    assert outcome.status == "infeasible"
    assert sum(each.shortfall_mw for each in outcome.infeasibility.areas) == pytest.approx(1000, abs=0.1)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"safeguards": True}, "safeguards"),
        ({"shed_cost": 100, "offer_cap": 101}, "offer_cap"),
        ({"shed_cost": 100, "offer_floor": -101}, "offer_floor"),
        ({"shed_cost": 100, "reserve_cost": 100}, "reserve_cost"),
        ({"assistance_surcharge": 5}, "assistance_surcharge"),
        ({"sufficiency": True, "method": "paper"}, "sufficiency"),
    ],
)
def test_options_that_contradict_each_other_are_refused(options, field):
    with pytest.raises(tieline.InputError, match=field):
        tieline.solve(**options)


def test_between_runs_a_contract_that_a_forecast_sets_is_not_compared():
    seller, buyer = split_case(chain(CHEAP, DEAR, terms=contract(1, 2, 100)[:1]))

    def differences(buyer):
        stated = {1: stated_between_runs(seller), 2: stated_between_runs(replace(buyer, terms=()))}
        return len(list(GroupTerms(stated, {1: "one", 2: "two"}).differences()))

    assert differences(buyer) == 1
    assert differences(with_periods(buyer, {"time": [1], "contract:1": [-100]})) == 0


@pytest.mark.parametrize(
    ("load", "shortfall", "surplus"), [(200, 0, 0), (230, 20, 0), (600, 390, 0), (10, 0, 30)]
)
def test_time_to_ramp_back_from_the_last_trade_is_no_failure_of_the_check(load, shortfall, surplus):
    # The last dispatch had its unit at 50 MW and imports of 150 MW. The unit can move by 10 MW.
    area = changed(split_case(chain(CHEAP, DEAR))[1], "gen", 0, c.PG, 50)
    area = with_periods(replace(area, ramps=np.array([2.0])), {"time": [1], "load:2": [load]})
    horizon = Horizon(count=1, minutes=5, start=1, rolling=Rolling(ramps=True))
    (check,) = check_sufficiency(
        replace(area, dispatched_export_mw=-150), "matpower", Formulation(periods=horizon)
    )
    assert (check.shortfall_mw, check.surplus_mw) == pytest.approx((shortfall, surplus), abs=0.01)


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_a_held_export_that_a_derated_tie_cannot_carry_is_cut(method):
    _, outcome = after(
        lambda case: changed(case, "branch", 0, c.RATE_A, 160), CHEAP, MIDDLE, DEAR, down=0, method=method
    )
    assert figures(outcome, "shed_mw", "net_export_mw") == near([0, 0, 0], [150, 50, -200])
    assert ("curtailed", 1) in kinds(outcome)


def test_a_load_that_comes_back_after_a_blackout_is_not_taken_for_kw():
    _, outcome = after(lambda case: changed(case, "bus", 2, c.PD, 200), CHEAP, MIDDLE, (0.1, (40, 500)))
    assert not outcome.held


@pytest.mark.parametrize(
    ("table", "column", "value", "imports"), [("dcline", c.DC_PMAX, 50, 50), ("gen", c.PMAX, 170, 70)]
)
def test_a_held_import_on_a_dc_tie_is_cut_too(table, column, value, imports):
    case, options = joined_by_dc(chain(CHEAP, DEAR)), {**GUARDED, "hold_absent": True}
    group = Group(links_for(case))
    group.dispatch(**options)
    give(group.links, changed(case, table, 0, column, value))
    group.links[1].down = True
    outcome = group.dispatch(**options)
    assert figures(outcome, "shed_mw", "net_export_mw") == near([0, 0], [imports, -imports])
    assert f"import of Area 2, so it is cut by {200 - imports}.0 MW" in outcome.message


def test_a_member_that_is_still_ramping_back_sheds_before_one_that_needs_nobody():
    # Area 1 is held at an export of 50 MW. Area 3 was given imports of 150 MW, and can make up only 10.
    case = chain((100, (10, 150)), (100, (20, 200)), DEAR)
    case = with_periods(replace(case, ramps=np.array([0, 0, 2.0])), {"time": [1], "load:3": [200]})
    group, options = (
        Group(links_for(case)),
        {**GUARDED, "hold_absent": True, "periods": 1, "period_minutes": 5, "start": 1},
    )
    group.dispatch(**options)
    later = changed(changed(case, "gen", 2, c.PG, 50), "gen", 1, c.PMAX, 120)
    for link, part, exported in zip(group.links, split_case(later), (50, 100, -150), strict=True):
        link.participant.replace_case(replace(part, dispatched_export_mw=exported))
    group.links[0].down = True
    outcome = group.dispatch(rolling=Rolling(ramps=True), **options)
    assert figures(outcome, "shed_mw", "net_export_mw") == near([0, 0, 70], [50, 20, -70])


@every_method
@pytest.mark.parametrize(("reserves", "other"), [(True, 0), (False, None)])
def test_a_unit_in_no_zone_holds_no_reserve(method, reserves, other):
    result = tieline.solve(
        chain(CHEAP, DEAR, terms=[Terms(1, reserve_mw=250)]), method=method, reserves=reserves
    )
    assert [unit.reserve_mw for unit in result.generators] == [pytest.approx(250, abs=0.02), other]
