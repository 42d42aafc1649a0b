"""What one run saves the next."""

import numpy as np
import pytest

from tests.harness.cases import central_optimum, changed, whole_case
from tests.harness.links import give, links_for, run
from tieline.partition.splitting import split_case
from tieline_coordinator.algorithms.cache import Cache
from tieline_grid.ties import tie_rows


def second_run(case, then, options=None):
    links, cache = links_for(case), Cache()
    run(links, run_id="first", cache=cache)
    give(links, then)
    return run(links, options, cache=cache)


@pytest.mark.parametrize("name", ["example", "case118_ieee", "case588_sdet"])
def test_a_change_of_load_starts_warm(name):
    case = whole_case(name)
    moves = np.random.default_rng(0).uniform(0.99, 1.01, len(case.bus))
    moved = changed(case, "bus", slice(None), 2, case.bus[:, 2] * moves)
    warm = second_run(case, moved)
    assert (warm.objective, warm.sensitivity_rounds, warm.sensitivity) == (
        central_optimum(moved),
        0,
        "reused",
    )
    assert warm.rounds < run(links_for(moved)).rounds


@pytest.mark.slow
def test_warm_runs_stay_quick_however_many_follow_each_other():
    case, rng = whole_case("case118_ieee"), np.random.default_rng(0)
    links, cache, drift, rounds = links_for(case), Cache(), 0.0, []
    for step in range(50):
        drift = 0.95 * drift + 0.005 * rng.normal(size=len(case.bus))
        loads = case.bus[:, 2] * (0.9 + 0.08 * np.cos(step / 12) + drift)
        give(links, changed(case, "bus", slice(None), 2, loads))
        rounds.append(run(links, run_id=f"run-{step}", cache=cache).rounds)
    assert np.mean(rounds[25:]) <= rounds[0] / 2


@pytest.mark.parametrize("factor", [0.01, 3, 100])
def test_a_warm_start_far_from_the_new_optimum_still_finds_it(factor):
    case = whole_case("case118_ieee")
    repriced = changed(case, "gencost", slice(0, None, 2), 5, case.gencost[::2, 5] * factor)
    warm = second_run(case, repriced)
    assert (warm.objective, warm.warm_start) == (central_optimum(repriced), True)


def test_a_change_of_topology_redoes_the_sensitivities():
    case = whole_case()
    tripped = changed(case, "branch", 0, 10, 0)
    outcome = second_run(case, tripped)
    assert (outcome.objective, outcome.sensitivity, outcome.warm_start) == (
        central_optimum(tripped),
        "admm",
        False,
    )


@pytest.mark.parametrize("method", ["admm", "newton", "angle"])
@pytest.mark.slow
def test_a_tie_can_be_taken_out_by_the_run_or_by_either_owner(method):
    case, options = whole_case(), {"method": method, "tolerance_mw": 0.001}
    name, (_, row) = next(iter(tie_rows(case).items()))
    expected = central_optimum(changed(case, "branch", row, 10, 0))
    assert second_run(case, case, {**options, "open_ties": [name]}).objective == expected
    owners = [i for i, part in enumerate(split_case(case)) if name in tie_rows(part)]
    for owner in owners:
        links = links_for(case)
        part = links[owner].participant.case
        links[owner].participant.replace_case(changed(part, "branch", tie_rows(part)[name][1], 10, 0))
        assert run(links, options).objective == expected
    assert len(owners) == 2
