"""Telling an operator that a new file gives equipment other row numbers."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from tieline_core.phrases import listed
from tieline_grid.case import Case
from tieline_grid.columns import STORE_BUS
from tieline_grid.equipment import NOUNS, names_in, places_in
from tieline_grid.io.contingency_lists.carrying import matches

ADVICE = "Anything that sends rows must follow, or send names instead."


def renumbering_notices(before: Case, after: Case) -> Iterator[str]:
    for table, noun in NOUNS.items():
        old, new = before.rows(table).tolist(), after.rows(table).tolist()
        moves = dict(matches(before, after, table)) | _by_name(before, after, table)
        said = [f"{old[at]} is now {new[to]}" for at, to in sorted(moves.items()) if old[at] != new[to]]
        was, now = (
            dict(zip(case.rows(table).tolist(), places_in(case, table), strict=True))
            for case in (before, after)
        )
        gone = (row for at, row in enumerate(old) if at not in moves and row in now)
        said += [f"{row} is another {noun}" for row in gone if was[row].buses != now[row].buses]
        if said:
            yield f"The rows of mpc.{table} are renumbered: {listed(said)}. {ADVICE}"
    buses = [
        dict(
            zip(
                case.rows("storage").tolist(), np.nan_to_num(case.storage[:, STORE_BUS]).tolist(), strict=True
            )
        )
        for case in (before, after)
    ]
    if moved := [str(row) for row, bus in buses[0].items() if buses[1].get(row, bus) != bus]:
        yield f"In mpc.storage, row {listed(moved)} now has another bus. Feeds must follow."


def _by_name(before: Case, after: Case, table: str) -> dict[int, int]:
    old, new = (_unique(names_in(case, table)) for case in (before, after))
    return {at: new[name] for name, at in old.items() if name in new}


def _unique(names: tuple[str, ...]) -> dict[str, int]:
    counts = Counter(names)
    return {name: at for at, name in enumerate(names) if name and counts[name] == 1}
