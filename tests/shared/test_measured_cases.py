"""Solved cases as measurements, against the flows that pandapower, PowerWorld and PSS/E found."""

import io
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from tests.harness.cases import changed, whole_case
from tests.harness.pandapower_nets import mixed_network, quiet_pandapower
from tests.harness.paths import MATPOWER
from tests.harness.raw_files import raw_case, raw_text
from tests.harness.refusals import refusal
from tests.harness.solved_cases import FLOWS, assessed, case_of, m_text, solved_dict, without_flows
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid.io.cases.m_file import read_m_file
from tieline_grid.io.measurements import measurement_from_bytes, read_measurement
from tieline_grid.io.measurements.psse import solved_raw


def assert_balances(case, measured, within=1e-5):
    """What is left at a bus is only what its shunt takes beyond its `Gs`."""
    usable, notes, _ = assessed(case, measured)
    assert notes == []
    assert (np.abs(usable.corrections.stray_load) <= within + 0.25 * np.abs(case.bus[:, 4])).all()
    assert np.isfinite(measured.loads[case.bus[:, 6] == (case.own_area or case.bus[:, 6])]).all()


def as_mat(solved):
    savemat(file := io.BytesIO(), {"results": solved})
    return file.getvalue()


def as_version_1(solved):
    return solved | {
        "version": "1",
        "gen": solved["gen"][:, :10],
        "branch": np.delete(solved["branch"], [11, 12], 1),
    }


FORMS = {
    "dict": lambda solved: solved,
    "runpf": lambda solved: (solved | {"success": 1, "et": 0.1}, 1),
    "version 1": as_version_1,
    "loadmat": lambda solved: loadmat(io.BytesIO(as_mat(solved))),
    "m": lambda solved: m_text(solved).encode(),
    "mat": as_mat,
    "json": lambda solved: json.dumps(solved, default=np.ndarray.tolist).encode(),
    "senseless limits": lambda solved: (
        m_text(solved) + "mpc.gen(:, 9) = -5e3;\nmpc.branch(:, 6) = -1;\n"
    ).encode(),
    "unknown costs": lambda solved: (m_text(solved) + "mpc.gencost = secret_costs();\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_solved_matpower_case_gives_its_own_columns(form):
    case, given = case_of(solved := solved_dict("case14")), FORMS[form](solved)
    measured = (
        measurement_from_bytes(case, given, "upload")
        if isinstance(given, bytes)
        else read_measurement(case, given)
    )
    assert_array_equal(measured.flows, solved["branch"][:, FLOWS])
    assert_array_equal(measured.outputs, solved["gen"][:, 1])
    assert_allclose(measured.loads, solved["bus"][:, 2])
    assert (measured.warnings, measured.is_open.any()) == ((), False)
    assert_balances(case, measured)


@pytest.mark.parametrize("name", ["case14", "case118", "case89pegase"])
def test_voltages_give_the_flows_that_pandapower_found(name):
    case = case_of(solved := solved_dict(name))
    assert name != "case89pegase" or (case.branch[:, 9].any() and case.bus[:, 4].any())
    empty_columns = solved | {"branch": np.where(np.arange(17) < 13, solved["branch"], 0)}
    for given in (without_flows(solved), empty_columns, replace(case, bus=solved["bus"], gen=solved["gen"])):
        assert_allclose(
            (measured := read_measurement(case, given)).flows, solved["branch"][:, FLOWS], atol=1e-5
        )
        assert_balances(case, measured)


def test_voltages_give_the_flows_in_matpowers_own_solved_case():
    fields = read_m_file((MATPOWER / "case_ACTIVSg200.m").read_text(), "case").fields
    measured = read_measurement(load_case(dict(fields)), without_flows(dict(fields)))
    assert_allclose(measured.flows, fields["branch"][:, FLOWS], atol=0.05)


@pytest.mark.parametrize("digits", ["decimals", "significant"])
def test_rounded_voltages_still_give_the_flows_of_very_short_lines(digits):
    short = [3, 4, 20, 30, 31, 77]
    case = case_of(solved := solved_dict(short_lines=short))
    exact, bus = solved["branch"][:, FLOWS], solved["bus"]
    bus[:, 7:9] = (
        bus[:, 7:9].round(4) if digits == "decimals" else np.char.mod("%.5g", bus[:, 7:9]).astype(float)
    )
    measured = read_measurement(case, without_flows(solved))
    # On those lines, the last digit of an angle is worth several MW.
    assert (np.radians(1e-4) * case.base_mva / case.branch[short, 3]).max() > 3
    assert_allclose(measured.flows[:, [0, 2]], exact[:, [0, 2]], atol=0.5)
    assert {4, 20, 31, 77} <= set(np.flatnonzero(np.isnan(measured.flows[:, 1]))) <= set(short)
    assert "too few digits to tell the MVAr on branches " in measured.warnings[0]
    assert np.nanmax(np.abs(measured.flows - exact) / case.branch[:, [5]]) < 0.05
    assert_balances(case, measured, within=0.1)


def test_two_jumpers_to_neighbours_are_not_measured_by_one_balance():
    solved = without_flows(solved_dict("case14"))
    solved["bus"][[0, 1, 4], 7:9], solved["branch"][:2, 2:4] = (1.05, 0), (0, 1e-4)
    part = split_case(assign_areas(case_of(solved), partition={bus: min(bus, 2) for bus in range(1, 15)}))[0]
    assert np.isnan(read_measurement(part, solved).flows).all()


def test_rounding_does_not_hide_a_bus_that_is_really_out_of_balance():
    case = case_of(solved := solved_dict())
    solved["bus"][:, 7:9] = solved["bus"][:, 7:9].round(4)
    solved["bus"][44, 2] += 30
    (note,) = assessed(case, read_measurement(case, without_flows(solved))).notes
    assert note == "the measurement is not used: it does not balance at bus 45 by 30.0 MW"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("has_flows", [True, False])
def test_rows_may_be_shuffled_turned_and_on_another_base(seed, has_flows):
    chance, case = np.random.default_rng(seed), case_of(solved := solved_dict())
    exact, outputs, branch = solved["branch"][:, FLOWS].copy(), solved["gen"][:, 1].copy(), solved["branch"]
    turned = (chance.random(len(branch)) < 0.5) & np.isin(branch[:, 8], (0, 1)) & (branch[:, 9] == 0)
    branch[turned] = branch[turned][:, [1, 0, *range(2, 13), 15, 16, 13, 14]]
    branch[:, 2:5] *= [2.5, 2.5, 0.4]
    other = solved | {table: chance.permutation(solved[table]) for table in ("bus", "gen", "branch")}
    other["baseMVA"] *= 2.5
    measured = read_measurement(case, other if has_flows else without_flows(other))
    assert_allclose(measured.flows, exact, atol=1e-5)
    assert_array_equal(measured.outputs, outputs)
    assert_balances(case, measured)


def test_names_tell_apart_what_is_otherwise_alike():
    solved = solved_dict("case14")
    solved["gen"] = np.vstack([solved["gen"], solved["gen"][1]])
    solved["gen"][[1, 5], 1] = 10, 30
    case = case_of(solved | {"gen_name": list("ABCDEF")})
    assert read_measurement(case, solved).outputs[[1, 5]].tolist() == [10, 30]
    assert read_measurement(case, solved | {"gen_name": list("afcdeb")}).outputs[[1, 5]].tolist() == [30, 10]


def test_buses_may_be_told_by_their_names_alone():
    solved = solved_dict("case14") | {"bus_name": [f"Station {letter}" for letter in "ABCDEFGHIJKLMN"]}
    case = case_of(solved)
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        solved[table][:, columns] = 15 - solved[table][:, columns]
    other = solved | {"bus": solved["bus"][::-1], "bus_name": solved["bus_name"][::-1]}
    assert_array_equal(read_measurement(case, other).flows, solved["branch"][:, FLOWS])


def test_what_the_case_lacks_is_named_and_counts_as_load():
    solved = solved_dict("case14")
    # A unit, a shunt, a battery, and a bus on a line of its own.
    lesser = solved | {"gen": np.delete(solved["gen"], [1, 4], 0), "bus": np.delete(solved["bus"], 7, 0)}
    lesser["branch"] = solved["branch"][(solved["branch"][:, :2] != 8).all(axis=1)]
    case = changed(case_of(lesser), "bus", 3, 4, 25.0)
    solved["bus"][4, [2, 4]] += -20 * solved["bus"][4, 7] ** 2, 20
    solved["bus"][9, 2] -= 15
    solved["storage"] = [[10, 15, 0, 50, 100, 20, 20, 1, 1, 20, 0, 0, 0, 0, 0, 0, 1]]
    measured = read_measurement(case, solved)
    assert_allclose(measured.loads[[1, 4, 8]], [21.7 - 40, 7.6, 9])
    assert assessed(case, measured).usable.corrections.stray_load[3] == pytest.approx(
        25 * (solved["bus"][3, 7] ** 2 - 1)
    )
    assert_balances(case, measured)
    assert "lacks its branch 19 (7-8)" in measured.warnings[0]
    assert "lacks its generators 2 (bus 2) and 5 (bus 8)" in measured.warnings[1]


def test_what_the_file_lacks_is_not_measured():
    case = case_of(solved := solved_dict("case14"))
    solved["bus"][1, 2] -= solved["gen"][1, 1]
    measured = read_measurement(
        case, solved | {"gen": np.delete(solved["gen"], 1, 0), "branch": solved["branch"][:-1]}
    )
    assert np.argwhere(np.isnan(measured.flows).any(axis=1)).tolist() == [[19]]
    assert np.isnan([measured.outputs[1], measured.loads[1], measured.is_open[19]]).all()
    assert measured.warnings == ("the measurement: it lacks the case's generator 2 (bus 2)",)
    usable, (note,), _ = assessed(case, measured)
    assert usable
    assert "covers 19 of 20 branches" in note


@pytest.mark.parametrize("is_turned", [False, True])
def test_a_dc_line_balances_whatever_its_direction_and_losses(is_turned):
    solved = solved_dict("case14")
    link = [4, 9, 1, 30, 28, 0, 0, 1, 1, -50, 50, 0, 0, 0, 0, 0.5, 0.05]
    solved["bus"][[3, 8], 2] += -30, 28
    case = case_of(solved | {"dcline": [[*((9, 4) if is_turned else (4, 9)), *link[2:15], 0, 0]]})
    measured = read_measurement(case, solved | {"dcline": [link]})
    assert measured.dc_flows.tolist() == [-28 if is_turned else 30]
    assert_balances(case, measured)


@pytest.mark.parametrize("extent", ["whole system", "equivalents", "bare far ends"])
@pytest.mark.parametrize("has_flows", [True, False])
def test_an_area_keeps_only_its_own_part(extent, has_flows):
    solved = solved_dict()
    for part in split_case(whole_case(case_of(solved), 3)):
        rows, own = part.rows("branch") - 1, part.bus[:, 6] == part.own_area
        given = solved
        if extent != "whole system":
            bus = solved["bus"][part.bus[:, 0].astype(int) - 1]
            bus[~own, 2] = 77 * (extent == "equivalents")
            given = solved | {
                "bus": bus,
                "gen": solved["gen"][part.rows("gen") - 1],
                "branch": solved["branch"][rows],
            }
        measured = read_measurement(part, given if has_flows else without_flows(given))
        assert_allclose(measured.flows, solved["branch"][rows, FLOWS], atol=1e-5)
        assert (np.isnan(measured.loads).tolist(), measured.warnings) == ((~own).tolist(), ())
        assert_balances(part, measured)


def test_a_tie_is_found_by_its_name_if_its_far_end_has_another_number():
    solved = solved_dict("case14") | {"branch_name": [f"L{row}" for row in range(20)]}
    part = split_case(whole_case(case_of(solved), 2))[0]
    far = part.bus[part.bus[:, 6] != part.own_area, 0]
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        solved[table][:, columns] += 900 * np.isin(solved[table][:, columns], far)
    assert_array_equal(read_measurement(part, solved).flows, solved["branch"][part.rows("branch") - 1, FLOWS])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("case14", "case30"), ("case30", "case14"), ("case14", "case9"), ("case57", "case118")],
)
def test_another_network_is_refused(ours, theirs):
    assert "seems to be another network" in str(
        refusal(read_measurement, case_of(solved_dict(ours)), solved_dict(theirs))
    )


def spoilt(table, place, value, flows=True):
    solved = solved_dict("case14")
    solved[table][place] = value
    return m_text(solved if flows else without_flows(solved)).encode()


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (
            lambda: spoilt("bus", np.s_[:, 8], 30, False),
            "not solved, as it has no flows, and all its voltage angles",
        ),
        (lambda: spoilt("bus", (0, 7), 1) + b"mpc.success = 0;", "did not converge"),
        (
            lambda: spoilt("bus", (2, 7), 138, False),
            "line 7, bus row 3, Vm: must be a voltage in per-unit, not 138",
        ),
        (lambda: spoilt("bus", (2, 8), np.nan, False), "bus row 3, Va: must be in degrees"),
        (lambda: spoilt("branch", (2, 4), np.inf, False), "branch row 3, b: must be a finite"),
        (lambda: spoilt("branch", (4, 14), np.inf), "branch row 5, QF: is out of all scale"),
        (lambda: spoilt("gen", (1, 1), 1e200), "gen row 2, Pg: is out of all scale"),
        (lambda: spoilt("branch", (0, 1), 99), "branch row 1, tbus: unknown bus 99"),
        (lambda: spoilt("bus", (0, 7), 1)[:3000], "line"),
        (lambda: raw_text().encode(), "not solved"),
        (lambda: b"", "empty"),
        (lambda: b"Dear colleague,\nhere is the case.", "no measurement here"),
        (lambda: b"PK\3\4\0\0\0\0", "archive"),
        (lambda: pickle.dumps({"bus": [0] * 300}), "never opened"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(contents, words):
    error = str(refusal(measurement_from_bytes, case_of(solved_dict("case14")), contents(), "estimate"))
    assert error.startswith("estimate")
    assert words in error


def test_a_dc_power_flow_is_doubted():
    case = case_of(solved := solved_dict("case14"))
    solved["branch"][:, FLOWS] = solved["branch"][:, [13]] * [1, 0, -1, 0]
    assert read_measurement(case, solved).warnings[0].endswith("is it a DC power flow?")


@pytest.mark.parametrize("seed", range(5))
def test_every_kind_of_pandapower_element_balances(seed):
    with quiet_pandapower() as pp:
        case = load_case(net := mixed_network(pp, seed))
        assert "its tables of results are empty" in str(refusal(read_measurement, case, net))
        net.dcline[[f"{side}_q_{end}_mvar" for side in ("min", "max") for end in ("from", "to")]] = (
            -99,
            -99,
            99,
            99,
        )
        pp.runpp(net, numba=False)
        text = pp.to_json(net)
    names = case.equipment_names["branch"]
    for measured in (read_measurement(case, net), measurement_from_bytes(case, text.encode(), "upload")):
        usable, notes, _ = assessed(case, measured)
        assert (notes, measured.warnings) == ([], ())
        assert (np.abs(usable.corrections.stray_load) <= 1e-4 + 0.25 * case.bus[:, 4]).all()
        assert_allclose(measured.flows[names.index("line 7")], net.res_line.loc[7].iloc[:4])
        assert_allclose(measured.flows[names.index("trafo 1")], net.res_trafo.loc[1].iloc[:4])
        assert measured.outputs[0] == pytest.approx(net.res_ext_grid.p_mw[0])
    net.converged = False
    assert "did not converge" in str(refusal(read_measurement, case, net))


def test_pandapowers_copy_of_a_matpower_case_fits_that_case():
    with quiet_pandapower() as pp:
        pp.runpp(net := pp.networks.case118(), numba=False)
    case = load_case("case118")
    for names in (net.bus.name.copy(), None):
        net.bus["name"] = names
        assert_balances(case, measured := read_measurement(case, net))
        assert_allclose(measured.flows[0], net.res_line.iloc[0, :4])


def test_the_buses_of_a_case_that_psse_solved_balance():
    """It has three-winding transformers, line shunts, a jumper and DC lines of every kind."""
    path = MATPOWER.parent / "lib/t/t_psse_case3.raw"
    case = solved_raw(path.read_text(errors="replace"), "case").case
    assert_balances(case, measured := read_measurement(case, path), within=1.0)
    # Beyond its load, each of these takes what a device that is not read is set to.
    beyond = dict(zip(case.bus[:, 0], measured.loads - case.bus[:, 2], strict=True))
    assert [beyond[bus] for bus in (153, 155, 401, 3005)] == pytest.approx([350, -350, 321, 209], abs=0.5)
    assert "line 206: the vsc dc line data are not read" in measured.warnings[0]


def solved_substation(pp):
    """Two lines with shunts at their ends, a phase shifter, a three-winding transformer and a coupler."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 5, [200, 200, 100, 20, 100], index=range(1, 6))
    pp.create_ext_grid(net, 1, 1.03)
    for x in (0.05, 0.08):
        pp.create_impedance(net, 1, 2, 0.01, x, 100, bf_pu=0.02 - 0.1, bt_pu=0.02 + 0.05)
    pp.create_transformer_from_parameters(
        net, 2, 3, 100, 210, 98, 0.6, np.hypot(0.6, 8), 0, 0, shift_degree=2
    )
    pp.create_transformer3w_from_parameters(net, 2, 3, 4, 200, 100, 20, *[100] * 3, 10, 12, 14, 0, 0, 0, 0, 0)
    pp.create_shunt(net, 2, q_mvar=4, p_mw=3, vn_kv=250)  # the phase shifter's core
    pp.create_switch(net, 3, 5, "b")
    pp.create_loads(net, [3, 4, 5], [60, 20, 35], [20, 5, 10])
    pp.runpp(net, numba=False)
    return net


def substation_raw(net, magnetising, circuits=("A", "B")):
    buses = net.bus.join(net.res_bus)
    lines = {
        "A": "1,2,'A',0.01,0.05,0.04,0,0,0,0,-0.1,0,0.05",
        "B": "1,2,'B',0.01,0.08,0.04,0,0,0,0,-0.1,0,0.05",
    }
    sections = [
        [
            f"{n},'',{bus.vn_kv},{3 if n == 1 else 1},1,1,1,{bus.vm_pu},{bus.va_degree}"
            for n, bus in buses.iterrows()
        ],
        [f"{load.bus},'1',1,1,1,{load.p_mw},{load.q_mvar}" for load in net.load.itertuples()],
        [],
        [f"1,'1',{net.res_ext_grid.p_mw[0]}"],
        [*(lines[each] for each in circuits), "3,5,'1',0,0.0001"],
        [
            f"2,3,0,'1',1,1,{magnetising}\n0.006,0.08,100\n1.05,{250 * magnetising.startswith('2')},2\n0.98",
            "2,3,4,'T'\n0,0.10,100,0,0.12,100,0,0.14,100\n1\n1\n1",
        ],
    ]
    return "\n".join(["0,100,33", "", "", *(line for each in sections for line in [*each, "0"]), "Q"])


@pytest.mark.parametrize("magnetising", ["1,0.0192,-0.0256", "2,3e6,0.05"])
def test_psse_voltages_give_the_flows_that_pandapower_found(magnetising):
    with quiet_pandapower() as pp:
        net = solved_substation(pp)
    case = raw_case(substation_raw(net, magnetising), [{"bus": 1, "price": 10}])
    # Only its id now tells that the second circuit is A.
    case = changed(case, "branch", [0, 1], 3, 0.06)
    measured = measurement_from_bytes(case, substation_raw(net, magnetising, "BA").encode(), "upload")
    shifter = net.res_trafo.iloc[0, :4] + np.append(net.res_shunt.iloc[0, :2], [0, 0])
    assert_allclose(measured.flows[:2], net.res_impedance.iloc[:, :4], atol=1e-4)
    assert_allclose(measured.flows[2], [35, np.nan, -35, np.nan], atol=1e-4)
    assert_allclose(measured.flows[3], shifter, atol=1e-4)
    assert_allclose(measured.flows[4:, :2].ravel(), net.res_trafo3w.iloc[0, :6], atol=1e-4)
    assert_balances(case, measured, within=1e-4)


def test_a_star_is_found_whatever_its_number():
    with quiet_pandapower() as pp:
        net = solved_substation(pp)
    case = raw_case(substation_raw(net, "1,0,0"), [{"bus": 1, "price": 10}])
    measured = read_measurement(case, net)
    assert_allclose(measured.flows[4:, :2].ravel(), net.res_trafo3w.iloc[0, :6])
    assert_balances(case, measured, within=1e-4)
