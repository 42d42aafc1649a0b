"""Areas from the case, from the partitioner and from a user's file."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from tests.harness.case_files import PLAIN, read
from tests.harness.commands import execute
from tests.harness.refusals import refusal
from tieline.partition import MAX_PARTITION_BYTES, assign_areas
from tieline.sources import load_case
from tieline_grid import columns as c
from tieline_grid.lookup import areas_in, ends_of

CASE = read(PLAIN)
AREAS = [7, 7, 2, 2, 2, 0, 0, 0, 7]
PAIRS = list(enumerate(AREAS, start=1))
GROUPS = {"7": [1, 2, 9], "2": [3, 4, 5], "0": [6, 7, 8]}


def rows(form):
    return "".join(form.format(bus, area) + "\n" for bus, area in PAIRS)


def areas_of(case):
    return case.bus[:, c.BUS_AREA].tolist()


@pytest.fixture
def from_file(tmp_path):
    def assign(text, encoding="utf-8", case=CASE):
        (path := tmp_path / "areas").write_bytes(text.encode(encoding))
        return assign_areas(case, partition=path)

    return assign


def test_the_file_s_own_areas_are_kept_when_their_number_fits():
    example = load_case(None)
    assert assign_areas(example) is assign_areas(example, 3) is example
    assert assign_areas(example, 2).area_names == {}


@pytest.mark.parametrize(("name", "count"), [("case3_lmbd", 1), ("case5_pjm", 2), ("case14_ieee", 5)])
def test_one_area_is_cut_into_five_or_fewer(name, count):
    assert areas_in(assign_areas(load_case(name))) == list(range(1, count + 1))


@pytest.mark.parametrize(
    "change", ["", "mpc.branch(2:end, BR_STATUS) = 0;", "mpc.branch = [];", "mpc.bus(1:4, 2) = 4;"]
)
@pytest.mark.parametrize("count", [1, 2, 4, 5, 8, 9])
def test_no_area_is_empty(change, count, capfd):
    assert areas_in(assign_areas(read(PLAIN + change), count)) == list(range(1, count + 1))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("count", [0, -1, 10, 257, 2.5, True, "3"])
def test_impossible_counts(count):
    assert "areas" in str(refusal(assign_areas, CASE, count))


def test_too_many_areas_in_a_file_can_be_cut_anew():
    case = load_case("case300_ieee")
    case.bus[:, c.BUS_AREA] = range(300)
    assert "limit is 256: use --areas" in str(refusal(assign_areas, case))
    assert len(areas_in(assign_areas(case, 256))) == 256


def test_a_cut_is_balanced_with_a_small_border():
    case = assign_areas(load_case("case588_sdet"), 5)
    area, ends = case.bus[:, c.BUS_AREA].astype(int), ends_of(case, "branch")
    assert np.bincount(area).max() <= 1.1 * np.ceil(588 / 5)
    assert len(np.unique(ends[area[ends[:, 0]] != area[ends[:, 1]]])) < 588 / 10


def test_a_cut_depends_on_neither_the_process_nor_earlier_cuts_nor_the_order_of_rows():
    program = (
        "from tieline.partition import assign_areas; from tieline.sources import load_case;"
        "print(assign_areas(load_case('case300_ieee'), 6).bus[:, 6].tolist())"
    )
    fresh = json.loads(execute(sys.executable, "-c", program).stdout)
    assign_areas(load_case("case118_ieee"), 7)
    case = load_case("case300_ieee")
    assert areas_of(assign_areas(case, 6)) == fresh
    assert (
        areas_of(assign_areas(replace(case, bus=case.bus[::-1], branch=case.branch[::-1]), 6)) == fresh[::-1]
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        rows("{},{}"),
        "bus,area\n" + rows("{},{}"),
        "Areas for 2024, draft 3;;\r\n;;\r\nBUS;Area;\r\n" + rows("{};{};\r\n;;\r"),
        "Partition 2024\n\n" + rows("{} {}"),
        "sep=;\nKnoten;Gebiet\n" + rows("{},0;{},00"),
        "Zone\tBus No.\tRemark\n" + rows("{1}\t{0}\ta, b; c"),
        "Gebiet,Bus\n" + rows("{1},{0}"),
        ",bus_i,zone,area\n" + rows("0,{}.0,5,{}.0"),
        '"bus", "area"\r' + rows('"{}", "{}"').replace("\n", "\r"),
        "# a comment\n  bus   area\n" + rows("  {}   {}  "),
        "bus,area\n1,7\nbus,area\n" + rows('="{}",{}'),
        json.dumps(dict(PAIRS)),
        json.dumps(GROUPS),
        json.dumps({"title": "Draft", "Partition": dict(PAIRS)}),
        json.dumps({"areas": GROUPS}),
        json.dumps(PAIRS),
        json.dumps([{"Bus": bus, "AREA": str(area)} for bus, area in PAIRS]),
        json.dumps([{"area": area, "buses": buses} for area, buses in GROUPS.items()]),
        json.dumps({"bus": list(range(1, 10)), "area": AREAS}),
        json.dumps({"areas": [{"number": 7}], "buses": [{"id": bus, "area": area} for bus, area in PAIRS]}),
    ],
    ids=range(20),
)
def test_partition_files(from_file, text, encoding):
    assert areas_of(from_file(text, encoding)) == AREAS


def test_partitions_from_python():
    for partition in (dict(PAIRS), GROUPS, {np.int64(bus): np.float64(area) for bus, area in PAIRS}):
        assert areas_of(assign_areas(CASE, partition=partition)) == AREAS
    assert "not both" in str(refusal(assign_areas, CASE, 3, dict(PAIRS)))


def test_names_in_any_letter_case_or_unicode_form(from_file):
    names = ["Süd", "SÜD", " su\u0308d ", "North, East", "north,  east", "1", "1", "=A1", "=a1"]
    case = from_file("".join(f"{bus};{name}\n" for bus, name in enumerate(names, start=1)))
    assert areas_of(case) == [4, 4, 4, 3, 3, 1, 1, 2, 2]
    assert (case.area_names, case.warnings) == ({2: "=A1", 3: "North, East", 4: "Süd"}, ())


def test_doubtful_names_get_a_warning(from_file):
    case = from_file("1,Süd.\n" + "".join(f"{bus},Süd\n" for bus in range(2, 10)), "cp1252")
    assert case.area_names == {1: "Süd", 2: "Süd."}
    assert ["two areas" in case.warnings[0], "Windows-1252" in case.warnings[1]] == [True, True]


def test_thousands_marks_are_understood_but_never_guessed(from_file):
    large = read(f"{PLAIN}mpc.bus(10:11, :) = mpc.bus(1:2, :); mpc.bus(10:11, 1) = [1000 1234];")
    assert areas_of(from_file(rows("{};{}") + "1.000;4\n1,234;5", case=large)) == [*AREAS, 4, 5]
    assert "could be bus 1 or 1000" in str(refusal(from_file, "1.000;4", case=large))


def test_an_isolated_bus_may_be_left_out():
    case = read(f"{PLAIN}mpc.bus(9, BUS_TYPE) = 4;")
    assert areas_in(assign_areas(case, partition=dict(PAIRS[:8]))) == [0, 2, 7]


def test_all_problems_of_a_partition_come_with_their_lines(from_file):
    text = "bus,area\n1,1\n1,2\n\n44,1\nx,1\n2,\n3,-1\n4,#N/A\n5,1\n6,1\n7,1\n8,1\n"
    found = refusal(from_file, text).problems
    assert [problem.line for problem in found] == [3, 5, 6, 7, 8, 9, None]
    causes = ["two areas", "unknown bus 44", "'x'", "no area", "'-1'", "no area", "misses buses 2, 3, 4, 9"]
    assert all(cause in problem.cause for cause, problem in zip(causes, found, strict=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("bus,area\n", "no partition here"),
        ("1\n2\n", "no partition here"),
        ("PK\3\4", "workbook"),
        (rows("{},{},5"), "more than two columns"),
        ("bus,area\n1,North, East\n", "line 2: the row has more"),
        ("bus,area,Area\n" + rows("{},{},1"), "same heading"),
        ('{"1": 1,\n"2": }', "line 2: not valid JSON"),
        ('{"1": 1, "1": 2}', "two areas"),
        ('{"1": true}', "a number or a name"),
        (json.dumps(AREAS), "not a partition"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(12),
)
def test_unusable_partition_files(from_file, text, cause):
    assert cause in str(refusal(from_file, text))


def test_a_partition_file_s_size_is_limited(tmp_path):
    with (path := tmp_path / "areas.csv").open("wb") as file:
        file.truncate(MAX_PARTITION_BYTES + 1)
    assert "limit is 32 MB" in str(refusal(assign_areas, CASE, partition=path))
