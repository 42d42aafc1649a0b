"""PSS/E files give MATPOWER's flows, and the right model where the two tools differ."""

import json
import random
import sys
from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.harness.paths import CASES, DATA, MATPOWER
from tests.harness.raw_files import COSTS, MORE_RATINGS, line, raw_case, raw_text, unit, winding
from tests.harness.refusals import refusal
from tieline.sources import load_case
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.io.cases import case_from_bytes, read_case
from tieline_grid.io.cases.psse import library
from tieline_grid.io.cases.psse.raw_file import read_raw_file

SHIPPED = MATPOWER.parent / "lib" / "t"
FLOWS = json.loads((DATA / "psse" / "flows.json").read_text())
THREE_WINDINGS = [
    "1,2,3,'T',1,1,1,0,0,2,'BANK',{status}",
    "0,0.3,100,0,0.5,100,0,0.4,100",
    "1,0,0,90",
    "1",
    "1",
]


def susceptances(case):
    return 1 / (case.branch[:, c.BR_X] * np.where(case.branch[:, c.TAP], case.branch[:, c.TAP], 1))


def with_three_windings(status=1):
    return raw_case(raw_text(transformer=[each.format(status=status) for each in THREE_WINDINGS]))


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(("outages", "cost"), [(None, 11_112.77), (CASES / "phase_shift.con", 12_651.25)])
def test_a_raw_file_takes_the_costs_beside_it(method, outages, cost):
    result = tieline.solve(CASES / "phase_shift.raw", method=method, contingencies=outages)
    assert result.objective == pytest.approx(cost, rel=2e-6)


@pytest.mark.parametrize("name", FLOWS)
def test_flows_are_those_of_matpowers_own_reader(name):
    case, expected = refusal(read_case, SHIPPED / f"{name}.raw").case, FLOWS[name]
    assert case.branch[:, c.RATE_A : c.RATE_C + 1].ravel().tolist() == expected["ratings"]
    gen, branch, dcline = case.gen.copy(), case.branch.copy(), case.dcline.copy()
    gen[:, c.PMIN], gen[:, c.PMAX] = np.array(expected["output_mw"]) + np.array([[-1e-6], [1e-6]])
    branch[:, c.RATE_A] = 0
    dcline[:, c.DC_PMIN] = dcline[:, c.DC_PMAX] = dcline[:, 3]
    result = tieline.solve(replace(case, gen=gen, branch=branch, dcline=dcline), method="central")
    assert [each.flow_mw for each in result.branches] == pytest.approx(expected["flow_mw"], abs=1e-4)


def test_the_only_other_raw_file_of_matpower_is_no_case():
    (other,) = {path for path in MATPOWER.parent.rglob("*.raw") if path.stem not in FLOWS}
    assert "line 1: this line is no header" in str(refusal(read_case, other))


def test_what_is_left_out_is_named():
    warnings = "\n".join(refusal(read_case, SHIPPED / "t_psse_case3.raw").case.warnings)
    for part in (
        "206: VSC DC",
        "multi-terminal DC",
        "FACTS",
        "no-load",
        "interchange",
        "143: phase shifters",
    ):
        assert part in warnings


@pytest.mark.parametrize("revision", range(29, 36))
def test_every_revision_gives_the_same_case(revision):
    transformer = [
        "1,3,0,'T1',1,1,1,0,0,2,'STEP UP',1",
        "0,0.4,100",
        winding(revision, 1.25, 0, 3, 70),
        "1,0",
    ]
    case = raw_case(raw_text(revision, transformer=transformer))
    assert case.bus[:, [c.BUS_I, c.PD, c.BUS_AREA, 10]].tolist() == [
        [1, 0, 1, 7],
        [2, 0, 1, 7],
        [3, 150, 2, 8],
    ]
    assert case.gen[:, c.PMAX].tolist() == [60, 200, 200]
    assert susceptances(case) == pytest.approx([10, 5, 10, 2])
    assert case.branch[:, [c.RATE_A, c.SHIFT]].tolist() == [[80, 0], [50, 0], [0, 0], [70, 3]]
    assert case.area_names == {1: "Upland", 2: "Côte"}
    assert case.equipment_names == {
        "bus": ("WEST", "MID, A/B", "O'HARE"),
        "gen": ("1 unit G1", "1 unit 1", "3 unit 1"),
        "branch": ("1-2 ckt B", "2-1 ckt 1", "2-3 ckt 1", "1-3 ckt T1: STEP UP"),
    }
    assert not case.warnings


# One transformer: 0.03 + j0.04 on 50 MVA, with its windings at 1.05 and 0.96 of their buses' voltages.
RATIOS = {1: ((1.05, 0), (0.96, 0)), 2: ((241.5, 0), (110.4, 0)), 3: ((1.15, 210), (0.92, 120))}
IMPEDANCES = {1: "0.06,0.08,50", 2: "0.03,0.04,50", 3: "1500000,0.05,50"}


@pytest.mark.parametrize("cw", RATIOS)
def test_every_winding_and_impedance_code(cw):
    first, second = (f"{ratio},{nominal}" for ratio, nominal in RATIOS[cw])
    third = {1: "1", 2: "", 3: "1,0"}[cw] + ",0"
    lines = []
    for cz, impedance in IMPEDANCES.items():
        lines += [f"1,2,0,'{cz}',{cw},{cz}", impedance, first, second]
        lines += [f"1,2,3,'{cz}',{cw},{cz}", ",".join([impedance] * 3), first, second, third]
    two, star = [1 / (0.08 * 1.05 * 0.96)], [1 / (0.04 * ratio) for ratio in (1.05, 0.96, 1)]
    assert susceptances(raw_case(raw_text(transformer=lines)))[3:] == pytest.approx(two * 3 + star * 3)


@pytest.mark.parametrize(("status", "live"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_three_windings_meet_at_a_star(status, live):
    windings = with_three_windings(status).branch[3:]
    assert windings[:, :2].tolist() == [[bus, 1_000_001] for bus in (1, 2, 3)]
    assert windings[:, c.BR_X] == pytest.approx([0.1, 0.2, 0.3])
    assert windings[:, c.BR_STATUS].tolist() == live


@pytest.mark.parametrize(
    ("revision", "table"),
    [(33, ["4, -30,2.0, 0,1.0, 30,1.6"]), (35, ["4, -30,2.0,0, 0,1.0,0", "30,1.6,0, 0,0,0"])],
)
def test_impedance_follows_its_correction_table(revision, table):
    shifter = winding(revision, 1, 0, 15, table=4, mode=3)
    text = raw_text(revision, transformer=["1,2,0,'P'", "0,0.1", shifter, "1"], impedance=table)
    assert raw_case(text).branch[3, c.BR_X] == pytest.approx(0.13)


def test_dc_lines_switches_shunts_and_distributed_generation():
    text = raw_text(
        35,
        load=["2,'1',1,,,30,0,0,0,0,0,1,1,0,12,0,1", "2,'2',0,,,500"],
        fixed=["2,'1',1,4,0"],
        system=[f"2,3,'@1',0.0002,40,0,45{MORE_RATINGS},0,1,1,2,'BREAKER'"],
        two=["'POLE 1',1,5,-100,500", "1", "3", "'POLE 2',2,5,400,250", "3", "2", "'OFF',0,5,9,9", "1", "3"],
    )
    case = raw_case(text)
    assert case.bus[1, [c.PD, c.GS]].tolist() == [18, 4]
    assert case.branch[3, [c.BR_X, c.RATE_A, c.RATE_C, c.BR_STATUS]].tolist() == [0.0002, 40, 45, 0]
    lines = case.dcline[:, [0, 1, c.DC_STATUS, c.DC_PMIN, c.DC_PMAX]]
    assert lines == pytest.approx(np.array([[1, 3, 1, 85, 115], [3, 2, 1, 85, 115], [1, 3, 0, 0, 0]]))


@pytest.mark.parametrize(
    ("encoding", "ending"), [("cp1252", "\r\n"), ("utf-16", "\r"), ("utf-8-sig", "\n\n")]
)
def test_an_upload_is_known_by_its_content_in_any_encoding(encoding, ending):
    header, title, _, body = raw_text().split("\n", 3)
    text = f"{header}\n{title}\n\n".replace("\n", ending[:1] if ending == "\n\n" else ending) + body.replace(
        "\n", ending
    )
    case = case_from_bytes(text.encode(encoding), "the upload", costs=COSTS)
    assert (case.area_names[2], len(case.branch)) == ("Côte", 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("150,10", "15O,10", "line 8, PL: '15O' is not a number"),
        ("2,3,'1'", "2,9,'1'", "line 17, J: unknown bus 9"),
        ("2,'MID, A/B'", "1,'MID'", "line 5: bus 1 is in the file twice"),
        ("'WEST'", "'WEST", "line 4: a quotation mark is never closed"),
        ("100,60,0", "100,60,70", "line 11, gen row 1: Pmin (70) is above Pmax (60)"),
        ("100.0, 33", "100.0, 36", "save it as 35"),
        ("100.0, 33", "100.0, 26", "psse2mpc"),
        ("100.0, 33, 0, 1, 60", "100.0", "does not give its revision"),
        ("0, 100.0", "1, 100.0", "changes another case"),
    ],
)
def test_faults_have_their_place(old, new, message):
    assert message in str(refusal(raw_case, raw_text().replace(old, new, 1)))


def test_a_load_loss_cannot_exceed_the_impedance():
    text = raw_text(transformer=["1,2,0,'T',1,3", "9e7,0.1,100", "1", "1"])
    assert "line 20, R1-2: with CZ = 3" in str(refusal(raw_case, text))


def test_a_file_that_is_cut_short_is_never_taken_for_whole():
    text = raw_text(transformer=[each.format(status=1) for each in THREE_WINDINGS])
    for end in range(len(text) - 2):
        try:
            assert read_raw_file(text[:end], "grid.raw").ends_early
        except InputError:
            continue
        assert end > text.index("Upland") - 15


def test_without_the_library_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    pinned = library.INSTALL.split()[-1]
    assert f"pip install {pinned}" in str(refusal(raw_case, raw_text()))
    assert f'psse = ["{pinned}"]' in (DATA.parents[1] / "pyproject.toml").read_text()


@pytest.mark.parametrize("fault", ["import os; os._exit(139)", "print('{')", "import time; time.sleep(60)"])
def test_a_library_that_dies_or_hangs_is_only_an_error(monkeypatch, fault):
    monkeypatch.setattr(library, "COMMAND", (sys.executable, "-c", fault))
    monkeypatch.setattr(library, "PATIENCE_S", 0.3)
    assert "powerio could not read" in str(refusal(raw_case, raw_text()))


def test_an_upload_reads_no_file_beside_it(monkeypatch):
    monkeypatch.chdir(CASES)
    raw = (CASES / "phase_shift.raw").read_bytes()
    assert "has no costs" in str(refusal(case_from_bytes, raw, "phase_shift.raw"))


def test_the_commands_take_costs(tieline, tmp_path):
    (raw := tmp_path / "grid.raw").write_text(raw_text(branch=[line(33, 1, 3, "X", 0.1, status=0)]), "utf-8")
    (costs := tmp_path / "costs.csv").write_text("bus,unit,price\n1,G1,10\n1,1,20\n3,1,50\n")
    assert "--costs" in tieline("check", raw, code=2)
    assert "a valid case with 3 buses" in tieline("check", raw, "--costs", costs)
    assert "3,300.00" in tieline("solve", raw, "--costs", costs, "--method", "central")
    assert "Côte" in tieline("split", raw, "--costs", costs, "--out", tmp_path / "sites")
    assert load_case(raw, costs).gencost[:, 5].tolist() == [10, 20, 50]


@pytest.fixture
def converted(tieline, tmp_path):
    """What `tieline convert` makes of a RAW file's text, and what it prints."""
    (costs := tmp_path / "costs.csv").write_text("bus,unit,price\n1,G1,10\n1,1,20\n3,1,50\n")

    def convert(text, code=0):
        (tmp_path / "grid.raw").write_text(text, "utf-8")
        printed = tieline("convert", tmp_path / "grid.raw", tmp_path / "grid.m", "--costs", costs, code=code)
        return None if code else read_case(tmp_path / "grid.m"), printed

    return convert


@pytest.mark.parametrize("separator", [",", " "])
def test_names_keep_their_apostrophes(converted, separator):
    names = ["JAMES' MILL ", "JAMES' MILL", "JAMES' 2 ", "JAMES' A/B", "JAMES'", "O''HARE", "ROCK 'N' ROLL"]
    names.append("KINGS'      ")
    names = names if separator == "," else [name for name in names if "2" not in name]
    buses = [separator.join([str(at), f"'{name}'", "69.0", "4", "2"]) for at, name in enumerate(names, 4)]
    transformer = ["1,3,0,'T ',1,1,1,0,0,2,'JAMES' 1 ',0,1,1.0,0,1,0,1,0,1,'  '", "0,0.4", "1", "1"]
    case, _ = converted(raw_text(bus=buses, transformer=transformer))
    assert case.equipment_names["bus"][3:] == tuple(name.strip().replace("''", "'") for name in names)
    assert case.bus[3:, [c.BASE_KV, c.BUS_TYPE, c.BUS_AREA]].tolist() == [[69, 4, 2]] * len(names)
    assert (case.name_of("branch", 3), case.branch[3, c.BR_STATUS]) == ("1-3 ckt T: JAMES' 1", 0)


def test_codes_of_zero_blank_windings_and_a_stuck_switch(converted):
    transformers = [
        *("1,3,0,'A',0,0", "0,0.4", "1.25", ""),
        *("1,3,0,'B'", "0,0.4", "1", "", "1.25"),  # A stray blank line
        *("1,2,3,'C'", "0,0.2,,0,0.2,,0,0.2", "1", "", "1.25"),
        *("1,3,0,'D'", "0,0.5", "", ""),
    ]
    switch = f"2,3,'@1',0.01,0,0,0{MORE_RATINGS},2"
    case, _ = converted(raw_text(35, transformer=transformers, system=[switch]))
    assert susceptances(case)[3:] == pytest.approx([2, 2, 2, 10, 10, 8, 100])
    assert case.branch[:, c.BR_STATUS].all()


@pytest.mark.parametrize("revision", [30, 33, 35])
def test_a_missing_title_line_is_named_as_the_cause(converted, revision):
    text = raw_text(revision).replace("A title\n", "").replace("GENERAL, THRSHZ=0.0001\n0\n", "")
    assert "line 3: a title line is missing" in converted(text, code=2)[1]


@pytest.mark.parametrize("revision", [34, 35])
def test_any_number_of_substations(converted, revision):
    substations = "".join(f"{at},'S{at}',0,0,0.1\n1,'N',1,1\n0\n0\n1,1,'M','1'\n0\n" for at in range(1, 201))
    case, printed = converted(raw_text(revision).replace("Q\n", "0\n" * 8 + substations + "0\nQ\n"))
    assert (len(case.branch), printed.count("warning"), "inside substations" in printed) == (3, 1, True)


def test_what_a_dispatch_passes_over_is_named(converted):
    text = raw_text(
        35,
        generator=[unit(35, 3, "Z", 0, output=40), unit(35, 3, "B", 5, 5) + ",2"],
        branch=[line(35, 1, 3, "R", 0.1).replace("'',0,0", "'',0,90"), line(35, 3, 2, "1", 0.3)],
        transformer=["1,2,0,'P'", "0,0.1", winding(35, 1, table=4), "1"],
    )
    _, printed = converted(text.replace("Q\n", "0\n0\n1,2,'A',50\n0\nQ\n"))
    for part in (
        "output (PG)",
        "BASLOD",
        "first rating is 0",
        "same buses and id",
        "not corrected",
        "transfers",
    ):
        assert part in printed


def test_damaged_files_are_read_or_refused():
    chance, text = random.Random(0), (SHIPPED / "t_psse_case3.raw").read_text()
    values = ["", "0", "-1", "2", "3", "1e308", "1e-308", "'", "/", "Q", "\n", "\n0\n"]
    outcomes = set()
    for _ in range(25):
        cells = text.split(",")
        for _ in range(4):
            cells[chance.randrange(len(cells))] = chance.choice(values)
        outcomes.add("has no costs" in str(refusal(raw_case, ",".join(cells), None)))
    assert outcomes == {True, False}
