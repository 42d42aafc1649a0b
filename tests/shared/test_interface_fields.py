import io

import numpy as np
import pytest
from scipy.io import savemat

from tests.harness.case_files import PLAIN, fields_of, problems, read
from tests.harness.paths import MATPOWER
from tieline_grid.case import Interface
from tieline_grid.io.cases import case_from_bytes, case_from_dict, read_case
from tieline_grid.io.writing import case_text

FIELDS = "mpc.if.map = [7 10; 2 1; 7 -12];\nmpc.if.lims = [7 -Inf 70.5; 2 0 0];\n"
EXPECTED = (Interface(7, (9, 11), (1, -1), -np.inf, 70.5), Interface(2, (0,), (1,), 0.0, 0.0))


def test_interfaces_and_names_from_a_file_a_dict_and_a_mat_file():
    names = np.array([[name] for name in "abcde"], dtype=object)
    tables = {"map": [[7, 10], [2, 1], [7, -12]], "lims": [[7, -np.inf, 70.5], [2, 0, 0]]}
    fields = fields_of(read(PLAIN)) | {"if": tables, "gen_name": names}
    savemat(saved := io.BytesIO(), {"mpc": fields})
    written = read(f"{PLAIN}{FIELDS}mpc.gen_name = {{'a' 'b' 'c' 'd' 'e'}}; mpc = toggle_iflims(mpc, 'on');")
    for case in (
        written,
        read(case_text(written)),
        case_from_dict(fields),
        case_from_bytes(saved.getvalue(), "a.mat"),
    ):
        assert (repr(case.interfaces), case.warnings) == (repr(EXPECTED), ())
        assert case.equipment_names == {"gen": tuple("abcde")}
    assert "tieline_format = 2;" in case_text(written)


@pytest.mark.parametrize("empty", ["mpc.if = [];", "mpc.if.map = []; mpc.if.lims = [];"])
def test_empty_fields_are_no_interfaces(empty):
    assert read(PLAIN + empty).interfaces == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mpc.if.map(3, 2) = -13", "if.map row 3: unknown branch -13"),
        ("mpc.if.map(3, 2) = 0", "if.map row 3: unknown branch 0"),
        ("mpc.if.map(3, 2) = NaN", "if.map row 3: unknown branch NaN"),
        ("mpc.if.map(3, 2) = 10", "interface 7: branch 10 is listed twice"),
        ("mpc.if.owners = [5 1]", "if.owners row 1: interface 5 has no limits"),
        ("mpc.if.map(3, 1) = 0.5", "if.map row 3: an interface's number"),
        ("mpc.if.map(2, :) = []", "if.lims row 2: interface 2: it has no branches"),
        ("mpc.if.lims(2, 2) = 1", "lower limit (1) is above its upper limit (0)"),
        ("mpc.if.lims(2, 3) = NaN", "upper limit cannot be NaN"),
        ("mpc.if.lims(3, :) = [2 0 1]", "given twice"),
        ("mpc.if.lims = [7 70]", "3 columns"),
        ("mpc.if.lims = unknown", "unknown"),
        ("mpc.if = 3", "must be a struct"),
        ("mpc.if.owners = [7 1; 7 2]", "only an area file"),
    ],
)
def test_a_fault_in_an_interface_has_its_place(change, message):
    (problem,) = problems(f"{PLAIN}{FIELDS}{change};")
    assert message in str(problem)
    assert problem.line > PLAIN.count("\n")


def test_an_interface_without_limits_is_left_out_as_in_matpower():
    case = read_case(MATPOWER.parent / "lib" / "t" / "t_case30_userfcns.m")
    assert [each.id for each in case.interfaces] == [1, 2]
    assert any("if.map row 9: an interface with no row in if.lims" in warning for warning in case.warnings)
