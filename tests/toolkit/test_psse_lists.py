"""Lists for a PSS/E case name the case's own equipment, by every way in."""

import json
import re

import numpy as np
import pandas as pd
import powerio
import pytest
from scipy.sparse.csgraph import connected_components

from tests.harness.listeners import running_area
from tests.harness.outage_oracle import Outages
from tests.harness.paths import CASES
from tests.harness.raw_files import line, raw_case, raw_text, unit
from tieline import solve
from tieline.kits.making import write_kits
from tieline.partition.splitting import split_case
from tieline.sources import load_case
from tieline_grid.io.cases import read_case
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.io.writing import case_text
from tieline_service.kit import AREA_FILE

LIST = "/v1/data/contingencies"
# Bus 1 feeds the load at bus 3 over circuit BL, over bus 2, and over a transformer with an idle tertiary.
RAW = raw_text(
    bus=["4,'TERTIARY',11,1,1,9,5"],
    branch=[line(33, 1, 3, "X", 0.1, status=0), line(33, 1, 3, "BL", 0.1, 70)],
    transformer=["1,3,4,'T',1,1,1,0,0,2,'BANK'", "0,0.2,100,0,0.3,100,0,0.3,100", "1", "1", "1"],
    two=["'2',0,5,9,9", "1", "3", "'1',0,5,9,9", "2", "3"],
)
B, ONE, TIE, BL, BANK = "1-2 ckt B", "2-1 ckt 1", "2-3 ckt 1", "1-3 ckt BL", "1-3-4 ckt T"
SUB = """/PSS(R)E 35
COM Each JOIN is one group
SUBSYSTEM 'HIGH V'
 JOIN 'GROUP_1'
  AREA 1
  AREA '2'
  KVRANGE 100.000 345.000
 END
END
subsystem West zone 7 end
SYSTEM ENDS
 BUS 1
 BUSES 3 4
 PARTICIPATE
  BUS 2 1.0
 END
END
SUBSYSTEM UNUSED
 EXCEPT BUS 1
END
END
"""
FORMATS = {
    "con": "CONTINGENCY x\n OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\n REMOVE MACHINE 1 FROM BUS 1\nEND\nEND\n",
    "columns of ids": "name,From Bus,To Bus,Ckt,bus,unit\nx,1,2,'1 ',,\nx,,,,1.0,1\nTotal,2,2,,,\n",
    "cells of ids": "name;branch;generator\nx;1-2 CKT 1;1 unit 1\nTotal;1;1\n",
    "rows": "name,branch,generator\nx,2,2\n",
    "json": '[{"name": "x", "from": 1, "to": 2, "circuit": 1, "bus": 1, "unit": "1"}]',
    "changes": "define_constants;\n"
    "chgtab = [1 0 CT_TBRCH 2 BR_STATUS CT_REP 0; 1 0 CT_TGEN 2 GEN_STATUS CT_REP 0];",
}


def cost_of_importing(mw):
    return 60 * 10 + (mw - 60) * 20 + (150 - mw) * 50


def contingency(*statements):
    return "\n".join(["CONTINGENCY x", *statements, "END", ""])


@pytest.fixture(scope="module")
def grid():
    return raw_case(RAW)


@pytest.fixture
def folder(grid, tmp_path, monkeypatch):
    """It has the grid in both formats. The MATPOWER file keeps the ids, and is quicker to read."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.raw").write_text(RAW, "utf-8")
    (tmp_path / "grid.m").write_text(case_text(grid), "utf-8")
    (tmp_path / "costs.csv").write_text("bus,unit,price\n1,G1,10\n1,1,20\n3,1,50\n")
    (tmp_path / "list.sub").write_text(SUB)
    return tmp_path


@pytest.fixture
def split(tieline, folder):
    """The names of each contingency's equipment, from the area files that `tieline split` writes."""

    def run(text, *options, case=("grid.m",)):
        (folder / "list.con").write_text(text, "utf-8")
        tieline("split", *case, "--contingencies", "list.con", "--out", "sites", *options)
        return {name: names for kit in folder.glob("sites/area-*") for name, names in equipment(kit).items()}

    return run


@pytest.fixture(scope="module")
def operators(grid, tmp_path_factory):
    write_kits(split_case(grid), kits := tmp_path_factory.mktemp("kits"))
    with running_area(kits / "area-1") as first, running_area(kits / "area-2") as second:
        yield {1: first.operator, 2: second.operator}


def equipment(kit):
    case = read_case(kit / AREA_FILE)
    return {
        each.name: [case.name_of(table, at) for table, part in each.by_table().items() for at in part]
        for each in case.contingencies
    }


@pytest.mark.parametrize(
    ("name", "outages", "cost"),
    [
        ("con_ids_swapped", "con_ids_swapped.con", 8500),
        ("con_letter_ids", "con_letter_ids.con", 7700),
        ("con_ring", "con_single_branch.con", 6400),
        ("con_ring", "con_shunt_and_empty.con", 6400),
        ("raw_apostrophe", None, 4500),
    ],
)
def test_the_costs_that_were_worked_out_by_hand(tieline, tmp_path, name, outages, cost):
    options = ["--contingencies", CASES / outages] if outages else []
    tieline(
        "solve", CASES / f"{name}.raw", "--costs", CASES / f"{name}_costs.csv", *options, "--out", tmp_path
    )
    assert json.loads((tmp_path / "result.json").read_text())["objective"] == pytest.approx(cost, rel=2e-6)


# Circuit BL, with a susceptance of 10, binds at 70 MW. The second value is the susceptance beside it.
@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(
    ("statement", "beside"),
    [
        ("TRIP LINE FROM BUS 2 TO BUS 1 CKT 'b '", 5 + 1 / 0.3),
        ("OPEN LINE FROM BUS 'WEST        230.00' TO BUS 'MID, A/B 115'", 5 + 1 / 0.2),
        ("OPEN BRANCH FROM BUS 4 TO BUS 1 TO BUS 3 CIRCUIT T", 6),
        ("OPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 4 CKT T", 6),
        ("DISCONNECT BUS 2", 5),
    ],
)
def test_the_dispatch_holds_after_the_named_loss(grid, tmp_path, method, statement, beside):
    (path := tmp_path / "list.con").write_text(contingency(statement))
    result = solve(grid, method=method, contingencies=path)
    assert (result.security.secure, result.security.skipped) == (True, [])
    assert result.objective == pytest.approx(cost_of_importing(7 * (10 + beside)), rel=1e-5)


def test_the_loss_of_each_bus_is_enforced_unless_it_cuts_off_load_or_a_unit(tmp_path):
    (path := tmp_path / "list.con").write_text("SINGLE BUS IN AREA 1")
    case = load_case("case300_ieee")
    oracle, enforced = Outages(with_contingencies(case, path)), 0
    assert len(oracle.listed) == len(case.bus)
    injects = (oracle.load != 0) | np.isin(np.arange(len(case.bus)), oracle.unit_bus[oracle.unit_on])
    for bus, each in enumerate(oracle.listed):
        at_bus = oracle.incidence[:, [bus]].toarray().ravel() != 0
        others = abs(oracle.incidence[~at_bus])
        islands = connected_components(others.T @ others)[1]
        is_whole = len(set(np.delete(islands, bus)[np.delete(injects, bus)])) == 1 and not oracle.load[bus]
        outputs = case.gen[:, 8] * oracle.load.sum() / case.gen[:, 8].sum()
        injection = np.bincount(oracle.unit_bus, outputs, len(case.bus)) - oracle.load
        flows = oracle.after(each, injection, outputs, [])
        # A dead end with nothing at it is skipped, as the loss of its one line is.
        assert (flows is not None) == (is_whole and (injects[bus] or len(set(islands)) < at_bus.sum() + 1))
        if flows is not None:
            enforced += 1
            assert flows[at_bus] == pytest.approx(0, abs=1e-6)
    assert enforced > 50


@pytest.mark.parametrize("text", FORMATS.values(), ids=FORMATS)
def test_each_format_by_each_way(tieline, folder, split, operators, text):
    assert list(split(text).values()) == [[ONE, "1 unit 1"]]
    assert "1 contingency" in tieline("check", "grid.m", "--contingencies", "list.con")
    tieline("kit", "area", folder / "sites/area-1" / AREA_FILE, "--contingencies", "list.con", "--out", "own")
    assert list(equipment(folder / "own").values()) == [[ONE, "1 unit 1"]]
    assert operators[1].put(LIST, content=text).is_success
    (listed,) = operators[1].get(LIST).json()["contingencies"]
    assert (listed["branches"], listed["generators"]) == ([2], [2])


def test_ids_outlive_a_conversion_and_a_data_frame_may_give_them(tieline, folder, split):
    tieline("convert", "grid.raw", "new.m", "--costs", "costs.csv")
    found = split(FORMATS["con"] + "CONTINGENCY y\nBLOCK TWOTERMDC 1\nEND", case=["new.m"])
    assert found == {"x": [ONE, "1 unit 1"], "y": ["1"]}
    frame = pd.DataFrame({"name": ["x"], "from_bus": [2.0], "to_bus": [1], "ckt": ["B"]})
    cost = solve("new.m", method="central", contingencies=frame).objective
    assert cost == pytest.approx(cost_of_importing(7 * (15 + 1 / 0.3)))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("SINGLE BRANCH IN AREA 1", [B, ONE]),
        ("single line in area 1 3wlowvoltage", [B, ONE, BANK]),
        ("SINGLE TIE FROM AREA 1\nSINGLE TIE FROM AREA 2", [TIE, BL, BANK]),
        ("SINGLE TIE FROM ZONE 7 TO ZONE 9", [BANK]),
        ("SINGLE TIE FROM KV 115", [B, ONE, TIE]),
        ("SINGLE BRANCH FROM BUS 2", [B, ONE, TIE]),
        ("SINGLE MACHINE IN AREA 1", ["1 unit G1", "1 unit 1"]),
        ("SINGLE BUS IN KV 115", ["Bus 2"]),
        ("SINGLE BRANCH IN SUBSYSTEM 'HIGH V'", [B, ONE]),
        ("SINGLE BRANCH IN SYSTEM ends", [BL, BANK]),
        ("SINGLE BRANCH IN SUBSYSTEM WEST\nSKIP\n2 TO 1 CIRCUIT B\nEND", [ONE]),
        ("PARALLEL BRANCH IN AREA 1", [f"{B} + {ONE}"]),
        ("DOUBLE TIE FROM AREA 2", [f"{TIE} + {BL}", f"{TIE} + {BANK}", f"{BL} + {BANK}"]),
        ("BUSDOUBLE TIE FROM BUS 2", [f"{B} + {ONE}", f"{B} + {TIE}", f"{ONE} + {TIE}"]),
        (contingency("OPEN LINE FROM BUS 1 TO BUS 2 CKT B") + "SINGLE BRANCH IN AREA 1", ["x", ONE]),
    ],
)
def test_automatic_contingencies(split, text, names):
    assert sorted(split(text)) == sorted(names)


def test_areas_are_the_files_own_whatever_the_partition_and_owners_are_read(folder, split):
    (folder / "areas.csv").write_text("bus,area\n1,2\n2,1\n3,1\n4,2\n1000001,2\n")
    text = "SINGLE BRANCH IN AREA 1\nSINGLE TIE FROM OWNER 5"
    found = split(text, "--partition", "areas.csv", case=["grid.raw", "--costs", "costs.csv"])
    assert sorted(found) == sorted([B, ONE, BANK])


def test_automatic_contingencies_are_those_of_powerio(folder, split):
    (folder / "list.sub").write_text(sub := "SUBSYSTEM S\nJOIN\nBUSES 2 8\nAREAS 1 2\nEND\nBUS 9\nEND\nEND\n")
    text = "".join(f"SINGLE {each} SUBSYSTEM S\n" for each in ("BRANCH IN", "UNIT IN", "TIE FROM"))
    theirs, _ = powerio.parse(CASES / "phase_shift.raw").value.expand_contingencies(text, sub)
    lines = {"{}-{} ckt {}".format(*each) for each in re.findall(r"'L_(\d+)_(\d+)_(\w+)'", theirs)}
    units = {"{} unit {}".format(*each) for each in re.findall(r"'G_(\d+)_(\w+)'", theirs)}
    assert lines and units
    assert set(split(text, case=[CASES / "phase_shift.raw"])) == lines | units


def test_a_list_as_planners_write_it(tieline, folder, split):
    text = """/PSS(R)E 34
        COM its name, contingency, line
        BUSNUMBERS
        DEFAULT DISPATCH
          BUS 1 1.0
        END
        CONTINGENCY 'L_000022O'~1'  / the first
          OPEN LINE FROM BUS      1 TO BUS      3 CIRCUIT BL
          REMOVE SWSHUNT FROM BUS 3
        END
        CONTINGENCY 'JAMES' MILL'
          REMOVE UNIT 'G1' FROM BUS 1 DISPATCH
            BUS 3 1.0
          END
        END
        CONTINGENCY CAP
          REMOVE SHUNT 1 FROM BUS 2
        END
        CONTINGENCY SPARE
        END
        CONTINGENCY TOWN
          DISCONNECT BUS 3
        END
        END"""
    found = split(text)
    assert (found.pop("L_000022O'~1"), found.pop("JAMES' MILL"), list(found)) == (
        [BL],
        ["1 unit G1"],
        ["TOWN"],
    )
    printed = tieline("solve", "grid.m", "--contingencies", "list.con", "--method", "central")
    for part in (
        "no DC flow: 'CAP' and 'SPARE'",
        "with load: 'TOWN'",
        "DISPATCH is not used",
        "network: TOWN",
    ):
        assert part in printed


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        (
            contingency("OPEN LINE FROM BUS 1 TO BUS 2 CKT 2"),
            2,
            "between buses 1 and 2: the case has 'B' and '1'",
        ),
        (contingency("REMOVE UNIT 2 FROM BUS 1"), 2, "line 2: there is no unit '2' at bus 1"),
        (contingency("OPEN LINE FROM BUS 1 TO BUS 2 CKT &1"), 2, "one of its sections"),
        (contingency("REMOVE LOAD 1 FROM BUS 3"), 2, "can only take out"),
        (contingency("REMOVE SHUNT FROM BUS 9"), 2, "has no bus 9"),
        (contingency("DISCONNECT BUS 'WEST 115'"), 2, "no bus is called 'WEST 115'"),
        (contingency("REMOVE UNIT 1 FROM BUS 1 DISPATCH", "DISCONNECT BUS 2", "END"), 2, "has no END"),
        ("SINGLE BRANCH IN AREA 7", 2, "selects no bus"),
        ("SINGLE BRANCH IN OWNER 5", 2, "only a .raw file"),
        ("SINGLE BRANCH IN SUBSYSTEM EAST", 2, "there are 'HIGH V', 'WEST'"),
        ("SINGLE BRANCH IN SUBSYSTEM UNUSED", 2, "list.sub, line 19: cannot read 'EXCEPT BUS 1'"),
        ("SINGLE BRANCH IN AREA 2\nSINGLE UNIT IN AREA 2", 0, "on line 1 gives no contingency"),
        ("SUBSYSTEM A AREA 2 KV 230 END\nSINGLE UNIT IN SUBSYSTEM A", 0, "AREA and KV add up"),
        ("name,branch\nx,1-2:1", 0, "is '1-2 ckt B'; for the one with that id, write '1-2 ckt 1'"),
        ("name,branch\nx,1\nTotal,1", 0, "left out as the table's total: line 3"),
    ],
)
def test_faults_and_doubts(tieline, folder, text, code, said):
    (folder / "list.con").write_text(text)
    assert said in tieline("check", "grid.m", "--contingencies", "list.con", code=code)


def test_a_sub_file_of_another_name_serves_if_no_other_defines_the_subsystem(tieline, folder):
    (folder / "n-1.con").write_text("SINGLE BRANCH IN SUBSYSTEM WEST")
    check = ("check", "grid.m", "--contingencies", "n-1.con")
    assert "is taken from list.sub" in tieline(*check)
    (folder / "old.SUB").write_text(SUB)
    assert "defined more than once" in tieline(*check, code=2)
    (folder / "n-1.sub").write_text(SUB)
    assert "warning" not in tieline(*check)


def test_an_area_takes_its_own_part_of_automatic_statements(folder, operators):
    def names_after(area, text):
        answer = operators[area].put(LIST, content=text)
        assert answer.is_success, answer.text
        return sorted(each["name"] for each in operators[area].get(LIST).json()["contingencies"])

    group = "SINGLE BRANCH IN AREA 1\nSINGLE BRANCH IN AREA 2\nSINGLE TIE FROM AREA 1\n"
    assert names_after(1, group) == sorted([B, ONE, TIE, BL, BANK])
    assert names_after(2, group) == sorted([TIE, BL, f"{BANK} winding 2"])
    # The area does not know the voltage at bus 3, so it guards its ties to be safe.
    text = "SINGLE BRANCH IN SUBSYSTEM 'HIGH V'"
    assert names_after(1, SUB + text) == sorted([B, ONE, TIE, BL])
    assert "send the .sub file's text" in operators[1].put(LIST, content=text).text
    whole = contingency("OPEN BRANCH FROM BUS 1 TO BUS 3 TO BUS 4 CKT T")
    assert names_after(1, whole) == ["x"]
    assert "only one winding" in operators[2].put(LIST, content=whole).text
    assert "this area has no bus 2" in operators[2].put(LIST, content=contingency("DISCONNECT BUS 2")).text


def test_a_kit_from_an_areas_own_raw_file(tieline, folder):
    own = RAW.replace("3,'1',1,2,8,150", "2,'1',1,1,7,25").replace(unit(33, 3, "1", 200) + "\n", "")
    (folder / "own.raw").write_text(own, "utf-8")
    (folder / "own.csv").write_text("bus,unit,price\n1,G1,10\n1,1,20\n")
    (folder / "own.con").write_text(FORMATS["con"])
    tieline("kit", "area", "own.raw", "--costs", "own.csv", "--contingencies", "own.con", "--out", "own")
    assert equipment(folder / "own") == {"x": [ONE, "1 unit 1"]}
    assert json.loads((folder / "own/kit.json").read_text())["url"] == "https://area-1:8443"


@pytest.mark.parametrize("one", ["1E+00", "1.00E+00", "1,0", "+1"])
def test_a_spreadsheets_format_of_numbers_does_not_hide_a_bus(split, one):
    circuit = one.removeprefix("+")
    text = f"name;from_bus;to_bus;circuit;bus;unit\nX;2;{one};{circuit};{one};{circuit}\n"
    assert list(split(text).values()) == [[ONE, "1 unit 1"]]


@pytest.mark.parametrize(
    ("statement", "circuit"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 01", ONE),
        ("OPEN LINE 1 TO 2 CKT B/ a comment", B),
        ("OPEN TIE FROM BUS 3 TO BUS 2", TIE),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2", ONE),
    ],
)
def test_a_circuit_as_it_is_typed_by_hand(split, statement, circuit):
    assert split(f"CONTINGENCY X\n{statement}\nEND\n") == {"X": [circuit]}


def test_the_only_circuit_between_two_buses_needs_no_id(tmp_path):
    (tmp_path / "ring.raw").write_text((CASES / "con_ring.raw").read_text().replace("1,2,'1 '", "1,2,'BL'"))
    (listed := tmp_path / "ring.con").write_text("CONTINGENCY X\nOPEN BRANCH FROM BUS 1 TO BUS 2\nEND\n")
    result = solve(tmp_path / "ring.raw", costs=CASES / "con_ring_costs.csv", contingencies=listed)
    assert result.objective == pytest.approx(90 * 10 + 110 * 50, rel=1e-5)
