"""Area files as utilities would write them apart: with nothing in common but the names of their ties."""

from dataclasses import replace

import numpy as np

from tieline.partition.splitting import split_case
from tieline_grid.validation import validated

ELSEWHERE = 900


def written_apart(case, seed=0):
    """Each numbers its buses from 1, has a base of its own, and may turn a tie round or lump its far ends."""
    names = {
        table: tuple(f"{word} {row + 1}" for row in range(len(getattr(case, table))))
        for table, word in (("branch", "Line"), ("dcline", "Link"))
    }
    rng = np.random.default_rng([seed, 7])
    return [_its_own(part, rng) for part in split_case(replace(case, equipment_names=names))]


def _its_own(part, rng):
    bus, gen, branch, dcline, storage = (
        getattr(part, table).copy() for table in ("bus", "gen", "branch", "dcline", "storage")
    )
    far = bus[:, 6] != part.own_area
    numbers = dict(zip(bus[:, 0].tolist(), (rng.permutation(len(bus)) + 1).tolist(), strict=True))
    if far.any() and rng.random() < 0.5:
        numbers |= dict.fromkeys(bus[far, 0].tolist(), ELSEWHERE)
        bus = np.vstack([bus[~far], bus[far][:1]])
        bus[-1, 6] = ELSEWHERE
    for table, width in ((bus, 1), (gen, 1), (branch, 2), (dcline, 2), (storage, 1)):
        table[:, :width] = np.vectorize(numbers.get, otypes=[float])(table[:, :width])
    base = float(rng.choice([10, 100, 250]))
    branch[:, 2:4] *= base / part.base_mva
    for row in branch[:] if not part.interfaces else ():
        if rng.random() < 0.5:
            row[[0, 1, 9, 11, 12]] = row[1], row[0], -row[9], -row[12], -row[11]
    tables = {"bus": bus, "gen": gen, "branch": branch, "dcline": dcline, "storage": storage}
    names = {table: each for table, each in part.equipment_names.items() if table != "bus"}
    return validated(replace(part, base_mva=base, equipment_names=names, file_lines={}, **tables))
