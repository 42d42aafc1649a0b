"""Forecasts, lists of outages, costs and partitions are held to the same rules, through the commands."""

import csv
import io
import json
from typing import NamedTuple

import pandas as pd
import pytest

import tieline as library
from tests.harness.paths import CASES

PLAIN = CASES / "plain.m"


class Kind(NamedTuple):
    keyword: str
    rows: list[list]
    """The headings, and then rows whose last cell is a number."""


KINDS = {
    "forecast": Kind("periods", [["time", "load:5"], ["2030-01-31T08:00", 120.5], ["2030-01-31T09:00", 90]]),
    "outages": Kind("contingencies", [["name", "branch"], ["Loop", 3], ["Tie", 10]]),
    "costs": Kind("costs", [["bus", "constant", "price"], [1, 1200.5, 10.25], [3, 0, 20]]),
    "partition": Kind("partition", [["bus", "area"], *([bus, 1 + (bus > 4)] for bus in range(1, 10))]),
}


def saved(rows, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def numbers_as(rows, spell):
    return [[cell if isinstance(cell, str) else spell(cell) for cell in row] for row in rows]


def between(rows, line):
    return saved(rows[:2]) + line + "\n" + saved(rows[2:])


def with_total(rows):
    return [*rows, ["Total", *[13] * (len(rows[0]) - 1)]]


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:]]


FORMS = {
    "semicolons and decimal commas": lambda rows: saved(
        numbers_as(rows, lambda number: f"{number:.2f}".replace(".", ",")), ";"
    ),
    "thousands separators": lambda rows: saved(numbers_as(rows, "{:,.2f}".format)),
    "numbers kept as text": lambda rows: saved(numbers_as(rows, '="{}"'.format)),
    "tabs in UTF-16": lambda rows: saved(rows, "\t").encode("utf-16"),
    "bars": lambda rows: saved(rows, "|"),
    "aligned with blanks": lambda rows: saved(rows).replace(",", "    "),
    "all quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "carriage returns": lambda rows: saved(rows).replace("\n", "\r").encode("utf-8-sig"),
    "titles": lambda rows: "sep=,\nBus price list, by name of each line and area\n,,\n\n" + saved(rows),
    "margins": lambda rows: saved([["", *row, ""] for row in rows]),
    "columns reversed": lambda rows: saved([row[::-1] for row in rows]),
    "headings in capitals": lambda rows: saved([[f" {each.upper()} " for each in rows[0]], *rows[1:]]),
    "headings as a comment": lambda rows: "# " + saved(rows),
    "headings repeated": lambda rows: between(rows, ",".join(rows[0])),
    "a long preamble of comments": lambda rows: "# exported\n" * 80 + saved(rows),
    "comments": lambda rows: between(rows, "#Checked\n% twice\n####"),
    "blank rows": lambda rows: between(rows, "\n,,\n \u00a0"),
    "remarks over two lines": lambda rows: saved(
        [[*rows[0], "note"], *([*row, "a,\nb"] for row in rows[1:])]
    ),
    "a total": lambda rows: saved(with_total(rows)),
    "a total beside a margin": lambda rows: saved([["", *row] for row in with_total(rows)]),
    "JSON records": lambda rows: json.dumps(records(rows)),
    "JSON columns": lambda rows: json.dumps(pd.DataFrame(records(rows)).to_dict("list")),
}
OBJECTS = {
    "records": records,
    "columns": lambda rows: pd.DataFrame(records(rows)).to_dict("list"),
    "frame": lambda rows: pd.DataFrame(records(rows)),
    "nullable frame": lambda rows: pd.DataFrame(records(rows)).convert_dtypes(),
    "indexed frame": lambda rows: pd.DataFrame(records(rows)).set_index(rows[0][0]),
}


@pytest.fixture
def given(tmp_path):
    def option(kind, content):
        (path := tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return f"--{KINDS[kind].keyword}", path

    return option


def outcome(result):
    """Each kind of table changes some of these."""
    costs = [area["cost"] for area in result["areas"]]
    return [result["objective"], result["total_cost"] or 0, *costs]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """For each kind, the outcome of its plainest file."""
    found, folder = {}, tmp_path_factory.mktemp("tables")
    for name, kind in KINDS.items():
        (folder / name).write_text(saved(kind.rows))
        found[name] = solved(**{kind.keyword: folder / name})
        assert found[name] != pytest.approx(solved())
    return found


def solved(**options):
    return outcome(library.solve(PLAIN, method="central", **options).model_dump())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_file_reads_the_same_in_every_form(tieline, given, expected, kind, form):
    printed = tieline(
        "solve", PLAIN, *given(kind, FORMS[form](KINDS[kind].rows)), "--method", "central", "--json"
    )
    assert outcome(json.loads(printed.splitlines()[0])) == pytest.approx(expected[kind])


@pytest.mark.parametrize("form", OBJECTS)
@pytest.mark.parametrize("kind", KINDS)
def test_so_does_an_object(expected, kind, form):
    assert solved(**{KINDS[kind].keyword: OBJECTS[form](KINDS[kind].rows)}) == pytest.approx(expected[kind])


@pytest.mark.parametrize("kind", KINDS)
def test_a_total_that_is_left_out_is_named(tieline, given, kind):
    rows = with_total(KINDS[kind].rows)
    assert f"left out as the table's total: line {len(rows)}" in tieline(
        "check", PLAIN, *given(kind, saved(rows))
    )


FAULTS = {
    "a cell too many": (
        lambda rows: saved([*rows[:2], [*rows[2], 5], *rows[3:]]),
        "line 3: the row has more",
    ),
    "a failed formula": (lambda rows: saved([*rows[:2], [*rows[2][:-1], "#REF!"], *rows[3:]]), "line 3"),
    "a missing value": (lambda rows: saved([*rows[:2], [*rows[2][:-1], "n/a"], *rows[3:]]), "line 3"),
    "a failed key": (lambda rows: saved([*rows[:2], ["#N/A", *rows[2][1:-1], 99.5], *rows[3:]]), "line 3"),
    "no text": (lambda _: " \n", "the file is empty"),
    "a workbook": (lambda _: b"PK\3\4", "save its sheet as CSV"),
    "broken JSON": (lambda rows: json.dumps(records(rows))[:-1], "line 1: not valid JSON"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_is_refused_with_its_place(tieline, given, kind, fault):
    content, said = FAULTS[fault]
    assert said in tieline("check", PLAIN, *given(kind, content(KINDS[kind].rows)), code=2)


@pytest.mark.parametrize("price", ["yes", "inf", "1e200"])
def test_what_a_forecast_may_hold_is_no_price(tieline, given, price):
    assert "line 2, price" in tieline("check", PLAIN, *given("costs", f"bus,price\n1,{price}"), code=2)
