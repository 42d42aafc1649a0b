import json
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.harness.case_files import DC_TIE, PLAIN, edited, problems, read
from tests.harness.cases import changed
from tests.harness.outage_lists import OUTAGES, in_rows, plain_with_branches, with_list
from tests.harness.paths import CASES, MATPOWER
from tests.harness.refusals import refusal
from tieline_core.errors import InputError
from tieline_grid import columns as c
from tieline_grid.carrying import list_carried_over
from tieline_grid.case import Contingency
from tieline_grid.io.cases import read_case
from tieline_grid.io.contingency_lists import MAX_LINES, MAX_LIST_BYTES, with_contingencies
from tieline_grid.io.contingency_lists.table import table_text
from tieline_grid.io.writing import case_text
from tieline_grid.lines import emergency_ratings
from tieline_grid.validation import problems_in

CASE = read(PLAIN)
TABLE = OUTAGES.read_text()
CON = (CASES / "phase_shift.con").read_text()
EXPECTED = (
    Contingency("North loop", (2,)),
    Contingency("Tie 2-5", (9,)),
    Contingency("One tower", (3, 10)),
    Contingency("Unit 2", (), (1,)),
)
CHANGES = """function chgtab = outages
% name, branch
define_constants;
chgtab = [
    7 0 CT_TBRCH 4 BR_STATUS CT_REP 0;
    2 0 CT_TGEN 2 GEN_STATUS CT_REP 0;
    7 0 CT_TBRCH 5+6 BR_STATUS CT_REP 0;
];
"""
# Row 13 is parallel to row 3. Row 14 is parallel to the tie in row 10, and has the lower reactance.
PARALLEL = read(
    plain_with_branches((3, 2, 0.01), (5, 2, 0.01))
    + "mpc.gen_name = {'Alder' 'CT' 'Oil'; 'Twin' 'CT' 'Oil'; 'Twin' 'ST' 'Coal'; '1' 'a' 'b'; '' 'a' 'b'};"
    + "mpc.dcline = [1 8 1 0 0 0 0 1 1 0 60 0 0 0 0 1 0.02]; mpc.dcline_name = {'Link'};"
)
AWKWARD = [
    "=1+1",
    "'=x",
    "''@y",
    "a;-b;'+c",
    "#1 line",
    "% x",
    '"q", r',
    "Süd",
    "'7",
    "name",
    "NA",
    "3.0",
    "END",
    "Total",
    "'Sum",
]


def problem_with(content, case=None):
    (problem,) = refusal(with_list, content, case).problems
    return problem


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r").encode("utf-8-sig"),
        "sep=;\nOutages, by name and branch\n;;\n" + TABLE.replace(",", ";").replace(";3;", ";3,0;"),
        TABLE.replace("name,branch,generator", " Name ,BRANCH,Generator").replace(",3,", ',"=""3""",NA'),
        TABLE.replace(",10,", ",10.0\n\n# a remark\nname,branch,generator"),
        TABLE + "One tower,4,\n",
    ],
)
def test_a_table_as_spreadsheets_save_it(content):
    case = with_list(content)
    assert (repr(case.contingencies), case.warnings) == (repr(EXPECTED), ())


def test_the_same_list_from_a_path_python_and_json():
    frame = pd.read_csv(OUTAGES)
    whole = [
        {"name": name, "branches": rows[0], "generators": rows[1]}
        for name, rows in in_rows(with_list(TABLE)).items()
    ]
    columns = {name: frame[name].to_numpy() for name in frame}
    for source in (
        OUTAGES,
        str(OUTAGES),
        frame,
        frame.convert_dtypes(),
        frame.to_dict("records"),
        columns,
        whole,
    ):
        assert repr(with_contingencies(CASE, source).contingencies) == repr(EXPECTED)
    assert with_list(json.dumps({"contingencies": whole}, indent=1)).contingencies == EXPECTED


def test_all_is_the_default_and_a_file_of_that_name_needs_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "all").write_text(TABLE)
    case = with_contingencies(CASE, "./all")
    assert case.contingencies == EXPECTED
    assert [with_contingencies(case, source).contingencies for source in ("all", True)] == [None, None]


@pytest.mark.parametrize(
    ("column", "cell", "row"),
    [
        ("branch", "2-1", 1),
        ("branch", "1 \u2013 3", 2),
        ("branch", "2-3:1", 3),
        ("branch", "2-3:2", 13),
        ("branch", "2-5", 14),
        ("branch", "2-5:2", 10),
        ("branch", "5-2:1", 14),
        ("generator", "ALDER", 1),
        ("dc_line", "Link", 1),
        ("dc_line", "dc:1-8", 1),
        ("dc_line", "8-1", 1),
    ],
)
def test_equipment_by_name_tie_or_buses(column, cell, row):
    expected = tuple([row] if each == column else [] for each in ("branch", "generator", "dc_line"))
    assert in_rows(with_list(f"name,{column}\nx,{cell}", PARALLEL)) == {"x": expected}


@pytest.mark.parametrize(
    ("row", "field", "cause"),
    [
        ("x,99,", "branch", "unknown branch 99: the case has 14"),
        ("x,0,", "branch", "unknown branch 0"),
        ("x,2.5,", "branch", "unknown branch 2.5"),
        ("x,2-3,", "branch", "ambiguous, as it fits rows 3 and 13"),
        ("x,5-2,", "branch", "ambiguous"),
        ("x,2-3:3,", "branch", "no circuit 3 between buses 2 and 3"),
        ("x,1-9,", "branch", "no branch between buses 1 and 9"),
        ("x,dc:1-8,", "branch", "column `dc_line`"),
        ("x,Birch,", "branch", "needs mpc.branch_name"),
        ("x,,Twin", "generator", "fits rows 2 and 3"),
        ("x,,", "name", "no line or unit"),
        (",3,", "name", "name is missing"),
        ("a\x1b[2J,3,", "name", "printable"),
        ("x" * 201 + ",3,", "name", "200"),
        ("x,3,,4", None, "more than the table's 3 columns"),
    ],
)
def test_a_fault_in_a_table_has_its_place(row, field, cause):
    problem = problem_with(f"name,branch,generator\nfine,1,\n{row}\n", PARALLEL)
    assert (problem.source, problem.line, problem.field) == ("list", 3, field)
    assert cause in problem.cause


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("name,branch,generator\n", "no contingencies"),
        (" \n", "empty"),
        ("a,3\n", "headings"),
        (b"PK\3\4", "workbook"),
        (PLAIN, "no change table"),
        ('[{"name": "a", "branches": [1]}, {"name": "a", "branches": [2]}]', "row 2, name: an earlier"),
        ('[{"name": "a", "branch": true}]', "row 1, branch: must be a row number"),
        ('[{"name": "a", "branches": [1, null]}]', "row 1, branches: must be a row number"),
        ('[{"name": "a", "branch": 1.001}]', "unknown branch"),
        ('[{"name": "a", "branch": 1, "branch": 2}]', "twice"),
        ('{"name": ["a"], "branch": [1, 2]}', "differ in length"),
        ('{"file": "other.csv"}', "not a list"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_not_a_list(content, cause):
    assert cause in str(problem_with(content))


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        ("name,branch,generater\nx,1,2", "nothing is read from 'generater'"),
        ('[{"name": "x", "branch": 1, "generater": 2}]', "nothing is read from 'generater'"),
        ("name,branch\nTower,1\ntower,2", "two contingencies"),
        ("name,branch\nTower,1\nTower.,2", "two contingencies"),
        ("name,generator\nx,1", "taken as a row"),
        ("CONTINGENCY x\nOPEN LINE FROM BUS 2 TO BUS 3\nEND", "circuits count from 1"),
        ("name,branch\nSüd,1".encode("cp1252"), "Windows-1252"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(content, doubt):
    (warning,) = with_list(content, PARALLEL).warnings
    assert doubt in warning


def test_the_limits(monkeypatch):
    wide = read(plain_with_branches(*[(1, 2, 0.1)] * 40))
    rows = ["name,branch", *(f"x,{row}" for row in range(1, 53))]
    assert len(with_list("\n".join(rows[:51]), wide).contingencies[0].branches) == 50
    assert "line 52: 'x' is past the limit of 50" in str(problem_with("\n".join(rows), wide))
    assert "32 MB" in problem_with(b"x" * (MAX_LIST_BYTES + 1)).cause
    assert "lines" in problem_with(TABLE + "\n" * MAX_LINES).cause
    assert len(refusal(with_list, TABLE + "x,99,\n" * 5000).problems) == 1001
    monkeypatch.setattr("tieline_grid.io.contingency_lists.entries.MAX_CONTINGENCIES", 3)
    assert "limit of 3 contingencies" in problem_with(TABLE + "not read,99,").cause


def test_a_change_table_has_a_contingency_for_each_label():
    assert in_rows(with_list(CHANGES)) == {"7": ([4, 11], [], []), "2": ([], [2], [])}
    redefined = edited(CHANGES, "define_constants;", "define_constants; CT_REP = 3;")
    assert {problem.field for problem in refusal(with_list, redefined).problems} == {"chgtype"}


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ("CT_TBUS 2 PD CT_REP 0", "table"),
        ("CT_TGEN 2 PMAX CT_REP 0", "col"),
        ("CT_TGEN 2 GEN_STATUS CT_ADD 0", "chgtype"),
        ("CT_TGEN 2 GEN_STATUS CT_REP 1", "newval"),
        ("CT_TGEN 0 GEN_STATUS CT_REP 0", "row"),
        ("CT_TGEN 6 GEN_STATUS CT_REP 0", "row"),
    ],
)
def test_a_change_that_is_no_outage_is_refused(change, field):
    problem = problem_with(edited(CHANGES, "CT_TGEN 2 GEN_STATUS CT_REP 0", change))
    assert (problem.line, problem.row, problem.field) == (6, 2, field)


@pytest.mark.parametrize(("size", "lines", "units"), [("200", 245, 0), ("500", 591, 90), ("2000", 3190, 544)])
def test_matpowers_own_change_tables(size, lines, units):
    case = with_contingencies(
        read_case(MATPOWER / f"case_ACTIVSg{size}.m"), MATPOWER / f"contab_ACTIVSg{size}.m"
    )
    assert len(case.contingencies) == lines + units
    assert sum(len(each.generators) for each in case.contingencies) == units


def test_a_con_file_counts_circuits_and_units_in_the_order_of_the_case():
    assert in_rows(with_list(CON, PARALLEL)) == {
        "NORTH_LOOP": ([3], [], []),
        "TIE 2-5": ([10], [], []),
        "UNIT_3": ([], [2], []),
    }
    text = """/* name, branch
        COM it's a comment
        contingency "A / B" /* why
          trip line from bus 2 to bus 3 ckt '2 ' ! more
          Disconnect Branch From 1 To 2/* and more
          remove machine '1' from bus 9
        end"""
    assert in_rows(with_list(text, PARALLEL)) == {"A / B": ([1, 13], [5], [])}


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("CKT 1", "CKT 2", 5, "no circuit 2"),
        ("CKT 1", "CKT BL", 5, "no ids such as 'BL'"),
        ("CKT 1", "TO BUS 3 CKT 1", 5, "no three-winding transformer"),
        ("OPEN LINE", "CLOSE LINE", 5, "can only take out"),
        ("OPEN LINE", "OPNE LINE", 5, "cannot read"),
        ("UNIT 1 FROM BUS 3", "UNIT 1 FROM BUS 2", 8, "no generator at bus 2"),
        ("UNIT_3", "NORTH_LOOP", 7, "also called"),
        ("END\nEND", "", 7, "has no END"),
        ("END\nEND", "END\nSINGLE BRANCH IN SUBSYSTEM A", 10, "no subsystem 'A'"),
        ("END\nEND", "END\nMONITOR BRANCHES", 10, "expected CONTINGENCY"),
    ],
)
def test_a_fault_in_a_con_file_has_its_line(old, new, line, cause):
    problem = problem_with(edited(CON, old, new))
    assert problem.line == line
    assert cause in problem.cause


def test_a_list_reads_back_from_its_table_and_from_its_case_file():
    records = [{"name": name, "branches": [13, 10], "generator": 3, "dc_line": 1} for name in AWKWARD]
    case = with_contingencies(PARALLEL, records)
    assert [each.name for each in case.contingencies] == AWKWARD
    assert with_list(table_text(case, case.contingencies), PARALLEL).contingencies == case.contingencies
    for listed in (case.contingencies, case.contingencies[:1], (), None):
        text = case_text(replace(case, contingencies=listed))
        assert repr(read(text).contingencies) == repr(listed)
        assert read(text).equipment_names == PARALLEL.equipment_names
        assert f"tieline_format = {1 if listed is None else 2};" in text


def test_a_case_files_list_is_not_shifted_by_new_rows_and_misses_those_that_go():
    text = case_text(with_list(TABLE))
    longer = edited(text, "mpc.branch = [", "mpc.branch = [1 9 0 0.1 0 0 0 0 0 0 1 -360 360;")
    assert in_rows(read(longer))["One tower"] == ([5, 12], [], [])
    (problem,) = problems(f"{text}mpc.branch(3, :) = [];")
    assert problem.cause == "contingency 'North loop': the case has no branch 1 between buses 2 and 3"


@pytest.mark.parametrize(
    "listed", [[Contingency("a", (12,))], [Contingency("a")], [Contingency("", (1,))], [EXPECTED[0]] * 2]
)
def test_a_list_that_is_set_in_python_is_validated(listed):
    (problem,) = problems_in(replace(CASE, contingencies=tuple(listed)))
    assert problem.table == "contingency_list.names"


@pytest.mark.parametrize(
    ("circuits", "kept"),
    [
        ((0.1, 0.2), {"first": 13, "second": 14}),
        ((0.2, 0.1), {"first": 14, "second": 13}),
        ((0.1, 0.3), {"first": 13, "second": 14}),
        ((0.3, 0.1, 0.2), {"first": 14, "second": 15}),
        ((0.2,), {"second": 13}),
        ((), {}),
    ],
)
def test_a_list_follows_its_equipment_to_a_new_file(circuits, kept):
    old = with_list("name,branch\nfirst,13\nsecond,14", read(plain_with_branches((1, 9, 0.1), (1, 9, 0.2))))
    listed, lost = list_carried_over(old, read(plain_with_branches(*((9, 1, x) for x in circuits))))
    assert {each.name: each.branches[0] + 1 for each in listed} == kept
    assert set(lost) == {"first", "second"} - kept.keys()


@pytest.mark.parametrize(
    "value", ["{'a'; 'b'}", "[1 2 3 4 5]", "'text'", "{1; 2; 3; 4; 5}", "struct('a', 1)"]
)
def test_an_odd_field_of_names_is_only_left_out(value):
    case = read(f"{PLAIN}mpc.gen_name = {value};")
    assert (case.equipment_names, len(case.warnings)) == ({}, 1)


def test_emergency_ratings_fall_back_on_the_normal_ones():
    case = changed(CASE, "branch", slice(5), c.RATE_C, [250, 0, np.nan, -1, 0])
    case = read(case_text(changed(case, "branch", 4, c.RATE_A, 0)))
    assert emergency_ratings(case)[:5].tolist() == [250, 200, 120, 160, np.inf]
    (warning,) = case.warnings
    assert "branch row 3: rateC" in warning and "likewise row 4" in warning


AUTOMATIC = """SUBSYSTEM A JOIN AREAS 1 2 KVRANGE 0 999 END
BUS 9
END
SKIP
1 TO 2 CKT 1
END
SINGLE BRANCH IN SUBSYSTEM A
SINGLE TIE FROM AREA 1
CONTINGENCY B
DISCONNECT BUS 2
END
"""
JSON = '[{"name": "a", "branches": [1, "2-3"]}, {"name": "b", "generator": 2}]'
SPLINTERS = [
    *"\"',;\t\n -:=[]{}%#/.09\0é",
    "NaN",
    "Inf",
    "1e400",
    "9" * 30,
    "END",
    "null",
    "[]",
    "{}",
    "name",
]


def mangled(text, rng, start=0):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(start, len(text) + 1)
        text = text[:at] + rng.choice(["", *SPLINTERS]) + text[at + rng.choice([0, 1, 1, 5]) :]
    return text


@pytest.mark.parametrize(
    "sample", [TABLE, CON, AUTOMATIC, CHANGES, JSON], ids=["table", "con", "automatic", "changes", "json"]
)
def test_a_damaged_list_is_refused_or_gives_a_valid_case(sample):
    rng, accepted = random.Random(0), 0
    for _ in range(400):
        try:
            case = with_list(mangled(sample, rng), CASE)
        except InputError as error:
            assert all(problem.source == "list" and problem.cause for problem in error.problems)
            continue
        accepted += 1
        assert problems_in(case) == []
        assert with_list(table_text(case, case.contingencies), CASE).contingencies == case.contingencies
    assert 0 < accepted < 400


def test_damaged_fields_of_a_case_are_refused_or_read_back():
    more = "mpc.if.map = [1 2; 1 -4]; mpc.if.lims = [1 -70 70]; mpc.dcline_name = {'Link'};"
    text = case_text(with_list(TABLE, read(DC_TIE + more)))
    rng, accepted = random.Random(0), 0
    for _ in range(300):
        try:
            case = read(mangled(text, rng, text.index("mpc.dcline_name")))
        except InputError:
            continue
        accepted += 1
        again = read(case_text(case))
        assert (again.contingencies, again.interfaces) == (case.contingencies, case.interfaces)
    assert 0 < accepted < 300
