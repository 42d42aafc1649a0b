"""A measured state as a table, or as records."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.harness.cases import area_cases, example
from tests.harness.raw_files import raw_case, raw_text
from tests.harness.refusals import refusal
from tests.harness.solved_cases import FLOWS, assessed, case_of, solved_dict
from tieline_grid.io.measurements import measurement_from_bytes, read_measurement

NONE = np.nan


@pytest.fixture(scope="module")
def case():
    """Branches 1 and 2 are circuits B (1 to 2) and 1 (2 to 1). Bus 1 has the units G1 and 1."""
    link = np.array([[1, 3, 1, 0, 0, 0, 0, 1, 1, -50, 50, 0, 0, 0, 0, 1, 0.1]])
    return replace(raw_case(raw_text()), dcline=link, dclinecost=np.array([[2.0, 0, 0, 1, 0]]))


def read(case, text):
    return measurement_from_bytes(case, text.encode(), "flows.csv")


@pytest.mark.parametrize(
    "text",
    [
        "branch,PF,QF,PT,QT\n2,10.5,2,-10,-1",
        "At noon\n\nLine;P from (MW);Q from;P to (MW);Q to (MVAr)\n2-1 ckt 1;10,5;2;-10;-1\nTotal;10,5",
        "from_bus,to_bus,ckt,p_from_mw,q_from_mvar,p_to_mw,q_to_mvar\n2,1,'1 ',10.5,2,-10,-1",
        "fbus tbus circuit pf qf pt qt\n1 2 1 -10 -1 10.5 2",
        "branch,pf,qf,pt,qt\n1-2:2,-10,-1,10.5,2",
        "row,from,to,pf,qf,pt,qt\n2,1,2,-10,-1,10.5,2",
        "from,to,ckt,MW,MVAr\n2,1,1,10.5,2\n1,2,1,-10,-1",
        "name,flow_mw,qf,pt,qt\n2-1 ckt 1,10.5,2,,\n2-1 ckt 1,10.5,,-10,-1",
        '[{"branch": 2, "pf": 10.5, "qf": 2, "pt": -10, "qt": -1}]',
        '{"branch": [2], "pf": [10.5], "qf": [2], "pt": [-10], "qt": [-1]}',
    ],
)
def test_ways_to_give_a_line(case, text):
    assert_array_equal(read(case, text).flows, [[NONE] * 4, [10.5, 2, -10, -1], [NONE] * 4])


@pytest.mark.parametrize(
    "text",
    [
        "generator,dc_line,bus,pg,pf,pd\n2,,,70,,\n3,,,-0,,\n,1,,,20,\n,,3,,,149",
        "generator,dc_line,bus,mw,load\n1 unit 1,,,70\n3,,,0\n,1-3,,20\n,,O'HARE,,149",
        "bus,unit,dc_line,output_mw,flow,load_mw\n1,1,,70,,\n3,,,0,,149\n,,3-1,,-17,",
        "bus,gen,dc_line,mw,status,pd\n1,2,,70,1\n3,3,,,off\n,,1,20,\n3,,,,,149",
    ],
)
def test_ways_to_give_units_dc_lines_and_loads(case, text):
    measured = read(case, text)
    assert_array_equal(measured.outputs, [NONE, 70, 0])
    assert_array_equal(measured.loads, [NONE, NONE, 149])
    assert_allclose(measured.dc_flows, [20])
    assert measured.warnings == ()


def test_parallel_rows_count_in_order_only_if_all_are_there(case):
    measured = read(case, "from,to,bus,mw,pg\n1,2,,5,\n1,2,,7,\n,,1,,30\n,,1,,40")
    assert (measured.mid_flows[:2].tolist(), measured.outputs[:2].tolist()) == ([5, -7], [30, 40])
    assert_array_equal(read(case, "from,to,pf\n1,2,\n1,2,7").mid_flows, [NONE, -7, NONE])
    measured = read(case, "from,to,bus,mw,pg\n1,2,,5,\n2,3,,7,\n,,1,,30")
    assert np.isnan([*measured.mid_flows[:2], *measured.outputs]).all()
    assert "line 2: the row is not used: '1-2' is ambiguous" in measured.warnings[0]
    assert "line 4: the row is not used: bus 1 has 2 generators" in measured.warnings[1]


def test_a_list_of_buses_gives_loads_and_lone_units(case):
    measured = read(case, "bus,pg,pd\n2,0,4\n3,25,150")
    assert_array_equal([measured.outputs, measured.loads], [[NONE, NONE, 25], [NONE, 4, 150]])
    assert measured.warnings == ()


def test_python_tables_and_statuses(case):
    rows = [{"branch": 1, "pf": 1.234, "status": True}, {"branch": 3, "pf": None, "status": False}]
    frame = pd.DataFrame(rows)
    for given in (rows, tuple(rows), frame, frame.set_index("branch"), frame.to_dict("list")):
        measured = read_measurement(case, given)
        assert_array_equal([measured.flows[:, 0], measured.is_open], [[1.234, NONE, NONE], [0, NONE, 1]])
    assert_array_equal(read(case, json.dumps(rows)).is_open, [0, NONE, 1])


def test_a_whole_table_corrects_as_the_solved_case_does():
    case = case_of(solved := solved_dict())
    rows = [
        dict(zip(["fbus", "tbus", "PF", "QF", "PT", "QT"], [*row[:2], *row[FLOWS]], strict=True))
        for row in solved["branch"]
    ]
    rows += [{"bus": row[0], "Pg": row[1]} for row in solved["gen"]]
    rows += [{"bus": row[0], "Pd": row[2]} for row in solved["bus"]]
    rows += [{"branch": row, "status": 1} for row in case.rows("branch")]
    ours, theirs = (assessed(case, read_measurement(case, given)).usable for given in (rows, solved))
    for one, other in zip(
        [*ours.arrays(), *ours.corrections], [*theirs.arrays(), *theirs.corrections], strict=True
    ):
        assert_allclose(one, other, atol=1e-9)


def test_an_area_passes_over_its_neighbours_rows():
    whole, part = example(), area_cases()[1]
    rows = [{"from": start, "to": end, "pf": row} for row, (start, end) in enumerate(whole.branch[:, :2], 1)]
    measured = read_measurement(part, rows + [{"bus": bus, "pd": 5} for bus in whole.bus[:, 0]])
    assert (measured.flows[:, 0].tolist(), measured.warnings) == (part.rows("branch").tolist(), ())
    assert_array_equal(measured.loads, np.where(part.bus[:, 6] == part.own_area, 5, NONE))


def test_rows_and_columns_that_are_not_used_are_named(case):
    measured = read(
        case,
        "row,from,to,pf,q_form\n3,,,5,1\n1,2,3,6,1\n" + "".join(f"{row},,,1,1\n" for row in range(4, 12)),
    )
    assert_array_equal(measured.mid_flows, [NONE, NONE, 5])
    assert [*measured.warnings[:3], measured.warnings[-1]] == [
        "flows.csv: nothing is read from 'q_form'",
        "flows.csv, line 3: the row is not used: its branch is between buses 1 and 2 in the case",
        "flows.csv, line 4: the row is not used: unknown branch 4: the case has 3",
        "flows.csv: likewise 4 more rows",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("branch,pf\n1,5\n2,many", "line 3, column 'pf': 'many' is not a number"),
        ("branch,pf\n1,inf", "line 2, column 'pf': inf is out of all scale"),
        ("branch,pf\n1,5\n1,6", "line 3: an earlier row has another value for this branch"),
        (
            "branch,pf,status\n1,5,2",
            "line 2, column 'status': must be 1 for in service or 0 for out, not '2'",
        ),
        ("branch,pf,flow_mw\n1,5,5", "line 1, column 'flow_mw': means the same as 'pf'"),
        ("branch,pf,mw\n1,5,6", "line 2, column 'mw': means the same as 'pf'"),
        ("branch,pf,pd\n1,5,5", "line 2, column 'pd': a branch has no such value"),
        ("name,bus,p_mw\nAlder,1,5", "line 2, column 'p_mw': at a bus this could be a load or an output"),
        ("dc_line,pt\n1,5", "line 2, column 'pt': a DC line has no such value"),
        ("branch,generator,mw\n1,1,5", "line 2: each row must name one"),
        ("branch,pf\n,5", "line 2: each row must name one"),
        ("branch,pf\n9,5", "line 2: the row is not used: unknown branch 9"),
        ("branch,pf\n", "has no value for anything"),
        ("branch,amps\n1,5", "no measurement here"),
        ('[{"branch": 1, "pf": [5]}]', "row 1, column 'pf'"),
        ('[{"branch": 1, "pf": 5}', "line 1"),
    ],
)
def test_a_bad_table_is_named_with_its_cause(case, text, words):
    error = str(refusal(read, case, text))
    assert error.startswith("flows.csv")
    assert words in error


def test_a_table_past_the_limit_is_refused(case):
    assert "past the limit of 250,000 rows" in str(refusal(read, case, "branch,pf\n" + "1,5\n" * 250_001))


@pytest.mark.parametrize("given", [True, 3.5, b"bytes", object(), [1, 2], {}, []])
def test_other_things_are_refused(case, given):
    assert str(refusal(read_measurement, case, given)).startswith("the measurement: ")
