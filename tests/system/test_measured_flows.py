"""Measured corrections, with PYPOWER's AC power flow as the real grid."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.cases import changed, whole_case
from tests.harness.group import running_group
from tests.harness.links import Group, links_for
from tests.harness.networks import list_of, random_secure_case, with_random_periods
from tests.harness.oracle import Whole
from tests.system.test_losses import close, column, every_method, two_areas
from tieline.bench.ac_grid import PF, PT, QF, QT, ac_power_flow, closed_loop
from tieline.partition.splitting import split_case
from tieline_grid import columns as c
from tieline_grid.io.measurements import read_measurement
from tieline_grid.outages import contingencies_of

MOST_LOADING, MOST_SHORTFALL = 1.015, 0.0015
OVERLOADED = {"case60_c": 5, "case118_ieee": 5, "case162_ieee_dtc": 5, "case179_goc": 3, "case300_ieee": 5}


def on_the_grid(case, result):
    return ac_power_flow(case, column(result.generators, "p_mw"))


def tie_at(flow, loss=0.0, mvar=0.0):
    return [{"branch": 1, "pf": flow + loss / 2, "pt": loss / 2 - flow, "qf": mvar, "qt": -mvar / 2}]


@pytest.mark.parametrize(("name", "areas"), OVERLOADED.items())
def test_four_corrections_bring_every_line_within_its_rating(name, areas):
    first, *_, last = closed_loop(whole_case(name, areas), 4)
    assert first.loading > MOST_LOADING > last.loading
    assert abs(last.shortfall) < MOST_SHORTFALL / 10


@pytest.mark.quick
@every_method
def test_mvar_and_the_real_loss_take_room_from_a_line(method):
    case = two_areas(rating=100, r=0)
    result = tieline.solve(case, method=method, measured=tie_at(90, loss=4, mvar=60))
    assert (result.branches[0].flow_mw, result.branches[0].max_mw) == close((78, 78))
    assert column(result.generators, "p_mw") == close([80, 95 - 76])
    assert column(result.buses, "missed_load_mw") == close([2, 2])
    assert result.branches[0].shadow_price == (close(40) if method == "central" else None)
    assert not result.warnings


@pytest.mark.quick
@every_method
def test_a_limit_gives_way_at_the_contingency_cost_and_says_so(method):
    case = two_areas(rating=100, r=0, units=((1, 10, 500),))
    result = tieline.solve(case, method=method, measured=tie_at(95, mvar=60), contingency_cost=300)
    assert (result.status, result.branches[0].overload_mw) == ("optimal", close(15))
    assert column(result.buses, "price") == close([10, 310])
    assert "branch 1 (1-2) by 15.0 MW" in " ".join(result.warnings)


@pytest.mark.quick
@every_method
def test_load_that_the_model_misses_makes_no_run_infeasible(method):
    case = two_areas(r=0, units=((1, 10, 96),))
    result = tieline.solve(case, method=method, measured=tie_at(96, loss=4), savings=True)
    assert (result.status, result.measured.unmet_mw) == ("optimal", close(3))
    assert "cannot be met" in " ".join(result.warnings)


@pytest.mark.quick
@every_method
def test_a_line_that_was_far_from_its_measured_limit_is_held_to_it_too(method):
    case = two_areas(rating=100, r=0)
    result = tieline.solve(case, method=method, measured=tie_at(5, mvar=80))
    assert column(result.generators, "p_mw") == close([60, 35])


@every_method
def test_the_corrections_of_a_meshed_network_in_every_period_and_contingency(method):
    case = whole_case("case39_epri")
    solved = on_the_grid(case, tieline.solve(case, method="central", losses=True)).solved
    flows, whole = solved["branch"], Whole(case)
    middle, loss = (flows[:, PF] - flows[:, PT]) / 2, flows[:, PF] + flows[:, PT]
    bias = middle - whole.flows(whole.incidence.T @ middle)
    room = np.sqrt(whole.rating**2 - (flows[:, [QF, QT]] ** 2).max(axis=1)) - loss / 2
    forecast = {
        "time": [1, 2],
        "load:area:1": case.bus[case.bus[:, c.BUS_AREA] == 1, c.PD].sum() * np.r_[1, 0.9],
    }
    result = tieline.solve(case, method=method, losses=True, measured=solved, periods=forecast)
    for period in result.periods:
        assert column(period.branches, "bias_mw") == close(bias, 1e-3)
        assert (abs(column(period.branches, "flow_mw") + bias) - room).max() == close(0)
    secure = tieline.solve(case, method=method, measured=solved, contingencies="all")
    real = column(secure.branches, "flow_mw") + bias
    worst = secure.security.constraints[0]
    (out,) = next(each.branches for each in contingencies_of(case) if each.name == worst.contingency)
    line = int(worst.branch) - 1
    shares = whole.flows(whole.incidence[[out]].toarray()[0]) - whole.flows(0 * whole.load)
    assert worst.flow_mw == close(real[line] + shares[line] * real[out] / (1 - shares[out]), 0.05)


def own_state(part, solved):
    """What one area's state estimator has: its own units, loads and lines, and its ends of its ties."""
    area_of = dict(part.bus[:, [c.BUS_I, c.BUS_AREA]])
    rows = [{"generator": int(row), "pg": solved["gen"][row - 1, c.PG]} for row in part.rows("gen")]
    for row in part.rows("branch").tolist():
        line = solved["branch"][row - 1]
        ends = [(c.F_BUS, {"pf": line[PF], "qf": line[QF]}), (c.T_BUS, {"pt": line[PT], "qt": line[QT]})]
        own = [values for end, values in ends if area_of[line[end]] == part.own_area]
        rows.append({"branch": row} | own[0] | own[-1])
    return rows


def test_the_loop_through_three_services_that_each_measure_only_themselves(tmp_path):
    case = whole_case("case118_ieee", 3)
    parts, states = split_case(case), []
    with running_group(tmp_path, parts) as group:
        group.hub.wait_for_areas()
        for _ in range(5):
            assert group.hub.solve(losses=True)["outcome"]["status"] == "optimal"
            results = [group[part.own_area].read("/v1/results/latest") for part in parts]
            outputs = {unit["row"]: unit["p_mw"] for result in results for unit in result["generators"]}
            states.append(ac_power_flow(case, [outputs[row] for row in sorted(outputs)]))
            for part in parts:
                assert group[part.own_area].call(
                    "PUT", "/v1/data/measured", own_state(part, states[-1].solved)
                )["used"]
    assert all(result["measured"]["lines"] for result in results)
    assert states[0].loading > MOST_LOADING > states[-1].loading
    assert abs(states[-1].shortfall) < MOST_SHORTFALL


def test_ties_get_a_bias_only_while_all_areas_have_measured_one_state():
    case = whole_case("case39_epri")
    parts, whole = split_case(case), Whole(case)
    now, earlier = (
        on_the_grid(each, tieline.solve(each, losses=True)).solved
        for each in (case, changed(case, "bus", 3, c.PD, 100))
    )
    middle = (now["branch"][:, PF] - now["branch"][:, PT]) / 2
    bias = middle - whole.flows(whole.incidence.T @ middle)
    group = Group(links_for(case))

    def tie_biases(*states):
        for link, part, state in zip(group.links, parts, states, strict=True):
            link.participant.replace_case(replace(part, measured=state and read_measurement(part, state)))
        assert group.dispatch(losses=True).status == "optimal"
        return {line.row: line.bias_mw for line in group.result(2).branches if line.is_tie}

    found = tie_biases(now, now, now)
    assert found == close({row: bias[row - 1] for row in found}, 1e-3) and max(map(abs, found.values())) > 0.5
    assert set(tie_biases(earlier, now, now).values()) == set(tie_biases(None, now, now).values()) == {0}


def check_random(seed, method):
    """Made-up flows, MVAr and losses, which the loads balance. Returns how far the corrections give way."""
    rng, case = np.random.default_rng(seed), random_secure_case(seed)
    options = {"losses": bool(seed % 2), "contingencies": list_of(case) if seed % 5 == 0 else None}
    if seed % 4 == 0:
        case, columns, timing = with_random_periods(case, seed)
        options |= timing | {"periods": columns}
    plain = tieline.solve(case, method="central", **options)
    if plain.status != "optimal":
        return None
    lines = [line for line in plain.branches if line.in_service]
    rows = [
        tie_at(line.flow_mw + rng.normal(0, 3), 0.05 * rng.random() * abs(line.flow_mw), rng.uniform(0, 70))[
            0
        ]
        | {"branch": line.row}
        for line in lines
    ]
    loads = dict.fromkeys(column(plain.buses, "id"), 0.0)
    for line, row in zip(lines, rows, strict=True):
        loads[line.from_bus] -= row["pf"]
        loads[line.to_bus] -= row["pt"]
    rows += [{"bus": bus, "pd": load} for bus, load in loads.items()]
    rows += [{"generator": unit.row, "pg": 0} for unit in plain.generators]
    rows += [{"dc_line": line.row, "pf": 0} for line in plain.dc_lines]
    central, result = (
        tieline.solve(case, method=each, measured=rows, **options) for each in ("central", method)
    )
    assert (central.status, result.status, result.measured.lines >= len(lines)) == (
        "optimal",
        "optimal",
        True,
    )
    assert result.objective == pytest.approx(central.objective, rel=1e-4)
    assert column(result.branches, "overload_mw") == close(column(central.branches, "overload_mw"), 0.05)
    return result.measured.overload_mw


@pytest.mark.parametrize("method", ["admm", "newton"])
def test_no_measurement_makes_a_random_network_infeasible(method):
    assert sum(check_random(seed, method) or 0 for seed in range(1, 9)) > 1


@pytest.mark.quick
@pytest.mark.parametrize("rating", [0, 100])
@pytest.mark.parametrize("row", [{"pf": 90e3, "pt": -88e3}, {"pf": 90, "qf": 30e3}])
def test_flows_in_kw_or_kvar_are_named_and_change_nothing(rating, row):
    result = tieline.solve(two_areas(rating=rating), measured=[{"branch": 1} | row])
    assert (result.measured, result.objective) == (None, close(950, 0.1))
    assert "must be in MW and MVAr" in " ".join(result.warnings)
