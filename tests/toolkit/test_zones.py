"""Zones as areas."""

import pytest

import tieline
from tests.harness.case_files import PLAIN, read
from tests.harness.paths import CASES
from tests.harness.refusals import refusal
from tieline.partition import assign_areas
from tieline_grid import columns as c

PATH = CASES / "zones_not_areas.m"
ZONED = read(PATH.read_text())


def test_zones_are_taken_when_asked_for():
    case = assign_areas(ZONED, partition="zone")
    assert (case.bus[:, c.BUS_AREA].tolist(), case.warnings) == ([1, 2, 2, 2], ())
    assert tieline.solve(PATH, partition="zone").objective == pytest.approx(4000, rel=1e-5)


def test_the_command_hints_at_them_and_takes_them(tieline):
    assert "--partition zone" in tieline("solve", PATH, "--method", "central")
    assert "2 areas" in tieline("check", PATH, "--partition", "zone")


def test_no_hint_where_areas_exist_or_are_asked_for():
    assert assign_areas(ZONED, 2).warnings == assign_areas(read(f"{PLAIN}mpc.bus(1, 11) = 2;")).warnings == ()


def test_a_file_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "zone").write_text("1,5\n2,5\n3,6\n4,6\n")
    assert assign_areas(ZONED, partition="zone").bus[:, c.BUS_AREA].tolist() == [5, 5, 6, 6]


@pytest.mark.parametrize(
    ("change", "words"), [("", "one zone"), ("mpc.bus(2, 11) = NaN;", "bus row 2, zone")]
)
def test_zones_that_cannot_be_areas(change, words):
    assert words in str(refusal(assign_areas, read(PLAIN + change), partition="zone"))
