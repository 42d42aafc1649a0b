"""What one run saves the next."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from tests.solving.harness import links_for, run, whole_case
from tieline.partition.splitting import split_case
from tieline_coordinator.engine import Cache
from tieline_shared.grid.ties import tie_rows


def changed(case, table, row, column, value):
    values = getattr(case, table).copy()
    values[row, column] = value
    return replace(case, **{table: values})


def second_run(case, then, options=None):
    links, memory = links_for(case), Cache()
    run(links, run_id="first", memory=memory)
    for link, part in zip(links, split_case(then), strict=True):
        link.participant.replace_case(part)
    return run(links, options, memory=memory)


def central(case):
    return pytest.approx(tieline.solve(case, method="central").objective, rel=1e-5)


@pytest.mark.parametrize("name", ["example", "case118_ieee", "case588_sdet"])
def test_a_change_of_load_starts_warm(name):
    case = whole_case(name)
    moves = np.random.default_rng(0).uniform(0.99, 1.01, len(case.bus))
    moved = changed(case, "bus", slice(None), 2, case.bus[:, 2] * moves)
    warm = second_run(case, moved)
    assert (warm.objective, warm.sensitivity_rounds, warm.sensitivity) == (central(moved), 0, "reused")
    assert warm.rounds < run(links_for(moved)).rounds


@pytest.mark.parametrize("factor", [0.01, 3, 100])
def test_a_warm_start_far_from_the_new_optimum_still_finds_it(factor):
    case = whole_case("case118_ieee")
    repriced = changed(case, "gencost", slice(0, None, 2), 5, case.gencost[::2, 5] * factor)
    warm = second_run(case, repriced)
    assert (warm.objective, warm.warm_start) == (central(repriced), True)


def test_a_change_of_topology_redoes_the_sensitivities():
    case = whole_case()
    tripped = changed(case, "branch", 0, 10, 0)
    outcome = second_run(case, tripped)
    assert (outcome.objective, outcome.sensitivity, outcome.warm_start) == (central(tripped), "admm", False)


@pytest.mark.parametrize("method", ["admm", "newton", "angle"])
def test_a_tie_can_be_taken_out_by_the_run_or_by_either_owner(method):
    case, options = whole_case(), {"method": method, "tolerance_mw": 0.001}
    name, (_, row) = next(iter(tie_rows(case).items()))
    expected = central(changed(case, "branch", row, 10, 0))
    assert second_run(case, case, {**options, "open_ties": [name]}).objective == expected
    owners = [i for i, part in enumerate(split_case(case)) if name in tie_rows(part)]
    for owner in owners:
        links = links_for(case)
        part = links[owner].participant.case
        links[owner].participant.replace_case(changed(part, "branch", tie_rows(part)[name][1], 10, 0))
        assert run(links, options).objective == expected
    assert len(owners) == 2
