import csv
import io

import pytest

from tieline_core.csv_out import csv_text


def cells(value):
    text = csv_text([{"a": value, "b": 1}], ["a", "b"])
    return list(csv.reader(io.StringIO(text.removeprefix("\ufeff"), newline="")))[1]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1", "\t1", "\r1", "\uff1d1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert cells(text) == ["'" + text, "1"]


def test_a_formula_after_a_semicolon_is_marked_too():
    assert cells("North;=1+1")[0] == "North;'=1+1"


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-1.5, "-1.5"),
        (0.1 + 0.2, "0.30000000000000004"),
        (None, ""),
        (True, "true"),
        ('a,"b"\nc', 'a,"b"\nc'),
    ],
)
def test_other_values_are_kept_exactly(value, cell):
    assert cells(value) == [cell, "1"]


def test_only_text_beyond_ascii_gets_a_byte_order_mark():
    assert csv_text([], ["name"]) == "name\r\n"
    assert csv_text([{"name": "Süd"}], ["name"]) == "\ufeffname\r\nSüd\r\n"
