"""A case that builds on the one beside it."""

import pytest
import scipy.io

from tests.harness.case_files import PLAIN, assert_same, fields_of, read
from tests.harness.refusals import refusal
from tieline_grid.io.cases import case_from_bytes, read_case

EDIT = "mpc.bus(2, 3) = 65;"


@pytest.fixture
def variant(tmp_path, monkeypatch):
    (folder := tmp_path / "cases").mkdir()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "outside.m").write_text(PLAIN)

    def write(statements, **others):
        for name, text in {"base": PLAIN, "top": f"function mpc = top\n{statements}", **others}.items():
            (folder / f"{name}.m").write_text(text)
        return folder / "top.m"

    return write


@pytest.mark.parametrize(
    "call", ["loadcase('base')", 'loadcase("./base.m")', "base", "base()", "loadcase(base)", "middle"]
)
def test_ways_to_name_the_other_case(variant, call):
    path = variant(f"mpc = {call}; {EDIT}", middle="function mpc = middle\nmpc = loadcase('base');")
    assert_same(read_case(path), read(PLAIN + EDIT))


def test_a_mat_file_comes_first_as_in_matpower(variant):
    path = variant("mpc = loadcase('base');")
    scipy.io.savemat(path.with_name("base.mat"), {"mpc": fields_of(read(PLAIN + EDIT))})
    assert_same(read_case(path), read(PLAIN + EDIT))


def test_version_1_is_brought_up_to_date_before_it_is_changed(variant):
    change = "mpc.branch(1, 12:13) = [-5 5];"
    old = PLAIN.replace("'2'", "'1'").replace("\t-360\t360", "\t9\t1\t-9\t-1")
    assert_same(read_case(variant(f"mpc = loadcase('old'); {change}", old=old)), read(PLAIN + change))


@pytest.mark.parametrize("call", ["loadcase('outside')", "outside"])
def test_an_upload_reads_no_file(variant, call):
    (problem,) = refusal(case_from_bytes, f"mpc = {call};".encode(), "upload.m").problems
    assert "may read no other file" in problem.cause or "'outside'" in problem.cause


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        ("mpc = loadcase('../outside');", "same folder"),
        ("mpc = loadcase('outside');", "no 'outside.m' beside"),
        (f"mpc = loadcase('{'x' * 300}');", "beside this file"),
        ("mpc = loadcase('top');", "built on itself"),
        ("mpc = base;" * 9, "limit of 8"),
        ("mpc = broken;", "broken.m, line 1, bus: cannot evaluate 'nope'"),
        ("mpc = base;\nmpc.gen(1, 1) = 77;", "top.m, line 2, gen row 1"),
    ],
    ids=range(7),
)
def test_what_cannot_be_loaded(variant, statements, message):
    assert message in str(refusal(read_case, variant(statements, broken="mpc.bus = nope;")))
