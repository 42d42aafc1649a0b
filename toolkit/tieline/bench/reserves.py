"""Seeded reserve zones for a case that has none, with needs that are large enough to move the dispatch."""

import zlib
from dataclasses import replace

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_grid import columns as col
from tieline_grid.case import Case, ReserveZone
from tieline_grid.costs import convex_points, polynomial
from tieline_grid.lookup import ends_of

MOST_PARTIAL_ZONES, LEAST_SHARE_OF_UNITS = 4, 0.5
SHARE_OF_LOAD, SHARE_OF_HEADROOM = (0.03, 0.15), (0.6, 0.9)
OFFER_SHARES = (0.05, 0.5)
"""Of the cost of energy."""
QUANTITY_SHARES = (0.1, 0.6)
"""Of a unit's range."""


def with_seeded_reserves(case: Case, seed: int = 0) -> Case:
    """Give it its areas first. Each case draws its own kinds of zones, needs and offers."""
    random = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    gen, areas = case.gen, case.bus[:, col.BUS_AREA].astype(np.int64)
    of_unit, on = areas[ends_of(case, "gen")[:, 0]], gen[:, col.GEN_STATUS] > 0
    capacity, ranges = on * gen[:, col.PMAX], gen[:, col.PMAX] - gen[:, col.PMIN]
    offers, most = _offers(case, random), np.full(len(gen), np.inf)
    if random.random() < 0.5:
        most = (ranges * random.uniform(*QUANTITY_SHARES, len(gen))).round(1)
    spare, zones = max(capacity.sum() - case.bus[:, col.PD].sum(), 0.0), list[ReserveZone]()
    for number, inside in enumerate(_zones(of_unit, random), 1):
        load = case.bus[np.isin(areas, of_unit[inside]), col.PD].sum()
        share = capacity[inside].sum() / max(capacity.sum(), 1.0)
        headroom = min(share * spare, np.minimum(most, ranges)[inside & on].sum())
        wanted = random.choice([capacity[inside].max(), load * random.uniform(*SHARE_OF_LOAD), np.inf])
        need = round(float(np.clip(wanted, 0.0, headroom * random.uniform(*SHARE_OF_HEADROOM))), 1)
        units, prices, limits = (tuple(each[inside].tolist()) for each in (np.arange(len(gen)), offers, most))
        zones.append(ReserveZone(number, f"zone {number}", need, units, prices, limits))
    return replace(case, reserve_zones=tuple(zones))


def _zones(areas: Ints, random: np.random.Generator) -> list[Bools]:
    """One of all units, or several that each have units of two or more areas, or both."""
    known, zones = np.unique(areas), []
    for _ in range(random.integers(MOST_PARTIAL_ZONES + 1)):
        spanned = random.permutation(known)[: random.integers(2, max(len(known), 2) + 1)]
        counts = random.random(len(areas)) < random.choice([LEAST_SHARE_OF_UNITS, 1.0])
        zones.append(np.isin(areas, spanned) & counts)
    if not zones or random.random() < 0.5:
        zones.append(np.full(len(areas), True))
    return [zone for zone in zones if zone.any()]


def _offers(case: Case, random: np.random.Generator) -> Floats:
    """Free, all alike, at random, or a share of each unit's own cost."""
    costs = np.abs([_slope(cost) for cost in case.gencost])
    usual = np.median(costs[costs > 0]) if costs.any() else 1.0
    shares = random.uniform(*OFFER_SHARES, len(costs))
    kinds = [0 * shares, np.full(len(costs), usual * shares.mean()), usual * shares, costs * shares.mean()]
    return np.asarray(kinds[random.integers(len(kinds))])


def _slope(cost: Floats) -> float:
    if cost[col.MODEL] != col.PIECEWISE:
        return float(polynomial(cost)[1])
    points, values = convex_points(cost)
    return float((values[-1] - values[0]) / (points[-1] - points[0]))
