"""Cases to solve, changes to them, and the central answers to compare with."""

from dataclasses import replace

import pytest

import tieline
from tieline.partition import assign_areas
from tieline.partition.splitting import split_case
from tieline.sources import load_case

AWKWARD_NAMES = {1: '<img src=x onerror="window.ran=1">', 2: "=1+1", 3: "</script><b>Süd</b> $x"}


def example(**changes):
    return replace(load_case("example"), **changes)


def whole_case(source="example", areas=None):
    return assign_areas(load_case(source), areas)


def area_cases(source="example"):
    return split_case(load_case(source))


def changed(case, table, rows, column, values):
    copy = getattr(case, table).copy()
    copy[rows, column] = values
    return replace(case, **{table: copy})


def near(cost):
    return pytest.approx(cost, rel=1e-5)


def central_cost(case="example", **options):
    result = tieline.solve(case, method="central", **options)
    assert result.status == "optimal"
    return result.objective


def central_optimum(case="example", **options):
    """Equal to any cost that is near enough to the central one."""
    return near(central_cost(case, **options))
