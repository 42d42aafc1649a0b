"""The distributed matrices against a central Kron reduction, and the paper's theorem."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.harness.cases import whole_case
from tests.harness.links import links_for, run
from tests.harness.networks import SEEDS, random_case, seeded
from tests.harness.oracle import Whole
from tieline_area.network.power_flow import PowerFlow
from tieline_area.network.reduction import Reduction
from tieline_coordinator.algorithms.cache import Cache
from tieline_grid.network import build_network
from tieline_protocol.admm import Begin


class Decomposed:
    """Each area's reduction, and the map and exterior that a run found for it."""

    def __init__(self, case, sensitivity):
        links, cache = links_for(case), Cache()
        self.outcome = run(links, {"sensitivity": sensitivity, "max_rounds": 3}, cache=cache)
        (learned,) = cache._shelves[False].values()
        self.networks = [build_network(link.participant.case, "matpower") for link in links]
        self.reductions = [Reduction(network) for network in self.networks]
        self.setups = [next(r.setup for r in link.requests if isinstance(r, Begin)) for link in links]
        far = np.cumsum([network.size - network.own for network in self.networks])
        self.ptdf = np.split(learned.sensitivities.ptdf, far[:-1])
        self.whole = Whole(case)
        self.buses = [self.whole.at(network.wiring.ids[network.bus_rows]) for network in self.networks]

    def at_border(self, injections):
        return np.concatenate([r.to_border(p) for r, p in zip(self.reductions, injections, strict=True)])

    def own_parts(self, injection):
        parts = [injection[buses].copy() for buses in self.buses]
        for part, network in zip(parts, self.networks, strict=True):
            part[network.own :] = 0
        return parts


def assert_equals_central_kron(case, sensitivity):
    found = Decomposed(case, sensitivity)
    matrix, island = found.whole.matrix.toarray(), found.whole.island
    to_border = found.at_border(found.own_parts(np.eye(len(matrix))))
    for network, kept, area_map, setup in zip(
        found.networks, found.buses, found.ptdf, found.setups, strict=True
    ):
        gone = np.setdiff1d(np.flatnonzero(np.isin(island, island[kept])), kept)
        accompanying = -np.linalg.solve(matrix[np.ix_(gone, gone)], matrix[np.ix_(gone, kept)]).T
        reduced = matrix[np.ix_(kept, kept)] + accompanying @ matrix[np.ix_(gone, kept)]
        ours = PowerFlow(network, setup.exterior, np.array(setup.islands, int)).matrix.toarray()
        np.testing.assert_allclose(ours, reduced, atol=1e-9 * abs(matrix).max())
        np.testing.assert_allclose((area_map @ to_border)[:, gone], accompanying[network.own :], atol=1e-8)
    return found


@pytest.mark.parametrize("sensitivity", ["admm", "direct"])
@pytest.mark.parametrize(("name", "areas"), [("case118_ieee", 5), ("case300_ieee", 9), ("case588_sdet", 8)])
def test_matrices_equal_a_central_kron_reduction(name, areas, sensitivity):
    outcome = assert_equals_central_kron(whole_case(name, areas), sensitivity).outcome
    assert outcome.sensitivity == sensitivity
    assert (
        outcome.sensitivity_rounds == 1 if sensitivity == "direct" else 2 < outcome.sensitivity_rounds <= 100
    )


@seeded(40)
@given(SEEDS, st.sampled_from(["admm", "direct"]))
def test_matrices_of_random_networks(seed, sensitivity):
    assert_equals_central_kron(random_case(seed), sensitivity)


def assert_theorem(seed, sensitivity):
    found = Decomposed(random_case(seed), sensitivity)
    island = found.whole.island
    injection = np.random.default_rng(seed).normal(0, 100, len(island))
    injection -= (np.bincount(island, injection) / np.bincount(island))[island]
    expected = found.whole.flows(injection)
    parts = [
        p + network.shift_injection
        for p, network in zip(found.own_parts(injection), found.networks, strict=True)
    ]
    border = found.at_border(parts)
    for network, part, area_map, setup in zip(found.networks, parts, found.ptdf, found.setups, strict=True):
        flow = PowerFlow(network, setup.exterior, np.array(setup.islands, int))
        part[network.own :] = area_map @ border
        rows = network.case.rows("branch")[network.line_rows] - 1
        np.testing.assert_allclose(network.readings(flow.angles(part)), expected[rows], atol=1e-6)
        np.testing.assert_allclose(flow.imbalances(part), 0, atol=1e-6)
    return found


@seeded(40)
@given(SEEDS, st.sampled_from(["admm", "direct"]))
def test_the_areas_flows_equal_the_whole_networks(seed, sensitivity):
    assert_theorem(seed, sensitivity)


def test_the_theorem_holds_for_awkward_areas():
    seen = set()
    for seed in range(25):
        found = assert_theorem(seed, "admm")
        far_ends = np.concatenate(
            [buses[n.own :] for buses, n in zip(found.buses, found.networks, strict=True)]
        )
        shapes = {
            "pieces": any(len(set(n.pieces[n.border])) > 1 for n in found.networks),
            "bus bordering several areas": len(set(far_ends)) < len(far_ends),
            "no generators": any(not len(n.case.gen) for n in found.networks),
            "single bus": any(n.own == 1 for n in found.networks),
            "islands": found.whole.island.max() > 0,
        }
        seen |= {shape for shape, present in shapes.items() if present}
    assert seen == set(shapes)
