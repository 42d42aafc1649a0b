"""Small cases, and ways to compare what was read."""

from pathlib import Path

import numpy as np
import pytest

from tieline_shared.errors import InputError
from tieline_shared.grid.reading import case_from_bytes

CASES = Path(__file__).parents[1] / "data" / "cases"
PLAIN = (CASES / "plain.m").read_text()
AFTER_PLAIN = PLAIN.count("\n") + 1
TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def read(text):
    return case_from_bytes(text.encode(), "case.m")


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value


def problems(text):
    return refusal(read, text).problems


def edited(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


def line_with(text, part):
    return text[: text.index(part)].count("\n") + 1


def fields_of(case):
    return {"version": "2", "baseMVA": case.base_mva} | {table: getattr(case, table) for table in TABLES}


def assert_same(case, expected):
    assert case.base_mva == expected.base_mva
    for table in TABLES:
        np.testing.assert_array_equal(getattr(case, table), getattr(expected, table), err_msg=table)
