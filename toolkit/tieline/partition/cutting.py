"""Cutting a network into areas of similar size with few border buses, the same way every time."""

import functools
import threading
from typing import Any

import numpy as np

from tieline_core.arrays import Ints
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.lookup import ends_of, in_service

IMBALANCE = 0.1
_SMALL = 50
_LOCK = threading.Lock()


def cut_network(case: Case, count: int) -> Ints:
    """An area from 1 to `count` for each bus. No area is empty."""
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    if np.count_nonzero(live) < count:
        live[:] = True
    # Nodes go by bus number and edges are sorted, so the order of the file's rows does not matter.
    buses = np.flatnonzero(live)[np.argsort(case.bus[live, c.BUS_I])]
    node_of = np.full(len(case.bus), -1)
    node_of[buses] = np.arange(len(buses))
    ends = np.vstack([ends_of(case, table)[in_service(case, table)] for table in ("branch", "dcline")])
    edges = np.unique(np.sort(node_of[ends[ends[:, 0] != ends[:, 1]]], axis=1), axis=0)
    blocks = _filled(_blocks(len(buses), edges, count), edges, count)
    areas = np.ones(len(case.bus), dtype=np.int64)
    first_nodes = np.unique(blocks, return_index=True)[1]
    areas[buses] = 1 + np.argsort(np.argsort(first_nodes))[blocks]
    return areas


@functools.cache
def _partitioner() -> Any:
    import mtkahypar

    return mtkahypar.initialize(1, False)


def _blocks(nodes: int, edges: Ints, count: int) -> Ints:
    if count in (1, nodes) or not len(edges):
        return np.arange(nodes) * count // nodes
    import mtkahypar

    nets = _nets(nodes, edges)
    with _LOCK:
        context = _partitioner().context_from_preset(mtkahypar.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(count, IMBALANCE, mtkahypar.Objective.CUT)
        context.logging = False
        mtkahypar.set_seed(0)
        graph = _partitioner().create_hypergraph(context, nodes, len(nets), nets)
        return np.array(graph.partition(context).get_partition(), dtype=np.int64)


def _nets(nodes: int, edges: Ints) -> list[list[int]]:
    """Each bus with its neighbours. Such a net is cut exactly when its bus is on a border."""
    pairs = edges.tolist()
    around = [[node] for node in range(nodes)]
    for a, b in pairs:
        around[a].append(b)
        around[b].append(a)
    # In a small network most buses are on a border anyway, so ties count too and keep each area together.
    return [net for net in around if len(net) > 1] + (pairs if nodes <= _SMALL else [])


def _filled(blocks: Ints, edges: Ints, count: int) -> Ints:
    """Give each empty block the least connected node of the largest."""
    degree = np.bincount(edges.ravel(), minlength=len(blocks))
    for empty in np.setdiff1d(np.arange(count), blocks):
        largest = np.flatnonzero(blocks == np.bincount(blocks).argmax())
        blocks[largest[degree[largest].argmin()]] = empty
    return blocks
