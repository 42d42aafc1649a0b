"""The text of small cases, and ways to compare what was read."""

import numpy as np

from tests.harness.paths import CASES, DATA
from tests.harness.refusals import refusal
from tieline_grid.io.cases import case_from_bytes

PLAIN = (CASES / "plain.m").read_text()
DC_TIE = (CASES / "dc_tie.m").read_text()
STORED = DATA / "area_format_1.m"
AFTER_PLAIN = PLAIN.count("\n") + 1
TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")


def read(text):
    return case_from_bytes(text.encode(), "case.m")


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
