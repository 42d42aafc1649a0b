"""Finding a case's buses, lines and units in a solved case, which may order and number them otherwise."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted, listed
from tieline_core.text import folded
from tieline_grid import columns as c
from tieline_grid.case import TABLES, Case
from tieline_grid.equipment import NOUNS, identity_in, names_in, positions_by_name
from tieline_grid.findings import number_text
from tieline_grid.io.measurements.solved import SolvedCase, stars_of
from tieline_grid.lookup import BUS_COLUMNS, bus_positions, ends_of, grouped, in_service, own_buses
from tieline_grid.measurement import PF, PT, QF, QT, Measurement

ALIKE = 0.25
"""By how much two files' reactances of one line may differ, as when a transformer's tap has moved."""
MOST_LINES = 0.9
"""With this share of the lines at the same buses it is the same network, whatever their reactances."""
REACTIVE_ROUNDING = 0.05
"""Of a rating. MVAr that the voltages tell less well than this are left unmeasured."""


def measurement_of(case: Case, solved: SolvedCase) -> Measurement:
    file, own = solved.case, own_buses(case)
    buses = _matched_buses(case, file)
    found = np.flatnonzero(own & (buses >= 0))
    is_own = np.isin(np.arange(len(file.bus)), buses[found])
    solved = solved.without_rounding(is_own).with_all_demand()
    pairs = {table: _matched_rows(case, file, buses, table) for table in TABLES}
    measured = Measurement.of_nothing(file.source, case.sizes)

    lines = pairs["branch"]
    flows = solved.flows[lines.theirs]
    rating = case.branch[lines.ours, c.RATE_A]
    is_noise = solved.rounding[lines.theirs, 1] > np.where(rating > 0, REACTIVE_ROUNDING * rating, 1e9)
    flows[np.ix_(is_noise, [QF, QT])] = np.nan
    measured.flows[lines.ours] = np.where(lines.turned[:, None], flows[:, [PT, QT, PF, QF]], flows)
    measured.is_open[lines.ours] = ~in_service(file, "branch")[lines.theirs]
    measured.outputs[pairs["gen"].ours] = solved.outputs[pairs["gen"].theirs]
    links = pairs["dcline"]
    measured.dc_flows[links.ours] = solved.dc_flows[links.theirs, links.turned.astype(int)]

    demand = _demand(case, solved, pairs, measured.dc_flows)[buses[found]]
    measured.loads[found] = demand - case.bus[found, c.GS] * solved.voltages[buses[found]] ** 2
    lacking = {table: in_service(case, table) & ~pairs[table].among_ours(case, table) for table in TABLES}
    # Where the file lacks a unit, its load may be net of it. Likewise a line, and a far-end bus is bare.
    may_be_net = np.zeros(len(case.bus), bool)
    may_be_net[found] = solved.is_balanced()[buses[found]] | (demand == 0)
    for table, rows in lacking.items():
        at = ends_of(case, table)[rows].ravel()
        measured.loads[at[may_be_net[at]]] = np.nan
    doubts = [*solved.warnings, *_doubts(case, solved, pairs, is_own, lacking)]
    if (unsure := np.isin(np.arange(len(case.branch)), lines.ours[is_noise & (rating > 0)])).any():
        cause = f"its voltages have too few digits to tell the MVAr on {_named(case, 'branch', unsure)}"
        doubts.append(Problem(f"{cause}, which count as 0", file.source))
    return measured.with_warnings(doubts)


class RowPairs(NamedTuple):
    """The rows of one table that are in the case and in the solved file, by their positions in each."""

    ours: Ints
    theirs: Ints
    turned: Bools

    def among_ours(self, case: Case, table: str) -> Bools:
        return np.isin(np.arange(len(getattr(case, table))), self.ours)

    def left_in(self, file: Case, table: str) -> Bools:
        return ~np.isin(np.arange(len(getattr(file, table))), self.theirs)


def _demand(case: Case, solved: SolvedCase, pairs: dict[str, RowPairs], dc_flows: Floats) -> Floats:
    """At the file's buses, with all that the case has no row for."""
    left = {table: pairs[table].left_in(solved.case, table) for table in TABLES}
    links, dc_gaps = pairs["dcline"], solved.dc_flows.copy()
    sent, dcline = dc_flows[links.ours], case.dcline[links.ours]
    lost = dcline[:, c.LOSS1] * sent + dcline[:, c.LOSS0] * in_service(case, "dcline")[links.ours]
    modelled = np.column_stack([sent, lost - sent])
    dc_gaps[links.theirs] -= np.where(links.turned[:, None], modelled[:, ::-1], modelled)
    on_lines = solved.at_buses("branch", np.where(left["branch"][:, None], solved.flows[:, [PF, PT]], 0))
    of_units = solved.at_buses("gen", np.where(left["gen"], solved.outputs, 0))
    return solved.demand + on_lines + solved.at_buses("dcline", dc_gaps) - of_units


def _doubts(
    case: Case, solved: SolvedCase, pairs: dict[str, RowPairs], is_own: Bools, lacking: dict[str, Bools]
) -> Iterator[Problem]:
    file = solved.case
    for table in TABLES:
        is_inside = is_own[ends_of(file, table)].any(axis=1) | (case.own_area is None)
        if (extra := is_inside & in_service(file, table) & pairs[table].left_in(file, table)).any():
            cause = (
                f"the case lacks its {_named(file, table, extra)}. Their power counts as load at their buses"
            )
            yield Problem(cause, file.source)
        # Missing branches are named when the measurement is assessed.
        if table != "branch" and lacking[table].any():
            yield Problem(f"it lacks the case's {_named(case, table, lacking[table])}", file.source)
    flows = np.nan_to_num(solved.flows[pairs["branch"].theirs])
    is_lossless = np.allclose(flows[:, PF], -flows[:, PT], rtol=0, atol=1e-9)
    if flows.any() and is_lossless and not flows[:, [QF, QT]].any():
        yield Problem("its lines have no losses and no MVAr: is it a DC power flow?", file.source)


def _named(case: Case, table: str, chosen: Bools) -> str:
    ends = getattr(case, table)[chosen][:, BUS_COLUMNS[table]].tolist()
    places = [("bus " * (table == "gen")) + "-".join(map(number_text, each)) for each in ends]
    names = [f"{row} ({place})" for row, place in zip(case.rows(table)[chosen].tolist(), places, strict=True)]
    plural = "" if len(names) == 1 else "es" if table == "branch" else "s"
    return f"{NOUNS[table]}{plural} {listed(names)}"


def _matched_buses(case: Case, file: Case) -> Ints:
    """For each bus of the case, its position in the file or -1, by the numbering that fits most lines."""
    reactances = grouped(zip(_keys(ends_of(file, "branch")), _reactances(file).tolist(), strict=True))
    ends, ours = ends_of(case, "branch"), _reactances(case).tolist()
    best, best_fit = np.zeros(0, np.int64), (-1, -1)
    for buses in (_with_stars(case, file, each) for each in _numberings(case, file)):
        there = [
            (x, reactances[key]) for x, key in zip(ours, _keys(buses[ends]), strict=True) if key in reactances
        ]
        alike = sum(any(abs(x - other) <= ALIKE * abs(x) for other in others) for x, others in there)
        if (fit := (alike, len(there))) > best_fit:
            best, best_fit = buses, fit
        if alike >= MOST_LINES * len(ours):
            break
    touching = np.isin(ends_of(file, "branch"), best[own_buses(case)]).any(axis=1).sum()
    (alike, placed), expected = best_fit, max(1, min(len(ours), touching))
    if placed < MOST_LINES * expected and 2 * alike < expected:
        whose = "the case's" if case.own_area is None else "this area's"
        cause = (
            f"this seems to be another network: it has {alike:,} of {whose} "
            f"{counted(len(ours), 'branch', 'branches')}. Both must number or name their buses alike"
        )
        raise InputError(Problem(cause, file.source))
    return best


def _numberings(case: Case, file: Case) -> Iterator[Ints]:
    """By number, by name, and as pandapower's converters do: with the number as name, from 0, or by row."""
    numbers = case.bus[:, c.BUS_I]
    yield (by_number := bus_positions(file, numbers))
    theirs = {name: found[0] for name, found in positions_by_name(file, "bus").items() if len(found) == 1}
    by_name = np.full(len(numbers), -1)
    for name, found in positions_by_name(case, "bus").items():
        by_name[found] = theirs.get(name, -1) if len(found) == 1 else -1
    yield np.where((by_name < 0) & ~np.isin(by_number, by_name), by_number, by_name)
    yield np.array([theirs.get(number_text(number), -1) for number in numbers.tolist()])
    if names := names_in(case, "bus"):
        yield bus_positions(file, np.array([float(name) if name.isdecimal() else -1 for name in names]))
    yield bus_positions(file, numbers - 1)
    yield bus_positions(file, numbers + 1)
    if len(numbers) == len(file.bus):
        yield np.arange(len(numbers))


def _with_stars(case: Case, file: Case, buses: Ints) -> Ints:
    """Each program numbers the star of a three-winding transformer in its own way, so its legs tell it."""
    ours, theirs = stars_of(case), stars_of(file)
    if not (ours.any() or theirs.any()):
        return buses
    buses = np.where(ours | np.append(theirs, False)[buses], -1, buses)
    free = ~np.isin(np.arange(len(file.bus)), buses)
    stars = grouped((legs, bus) for bus, legs in _legs(file, free, np.arange(len(file.bus))))
    names = _folded_names(case, "bus"), _folded_names(file, "bus")
    for legs, ours_there in grouped((legs, bus) for bus, legs in _legs(case, buses < 0, buses)).items():
        for one, other in _paired(ours_there, stars.get(legs, []), [names, None]):
            buses[one] = other
    return buses


def _legs(case: Case, candidates: Bools, positions: Ints) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Each candidate with up to three branches, and the `positions` of the buses that those lead to."""
    ends = ends_of(case, "branch")
    ends = np.vstack([ends, ends[:, ::-1]])
    ends = ends[candidates[ends[:, 0]]]
    for bus, others in sorted(
        grouped(zip(ends[:, 0].tolist(), positions[ends[:, 1]].tolist(), strict=True)).items()
    ):
        if len(others) <= 3 and min(others) >= 0:
            yield bus, tuple(sorted(others))


def _matched_rows(case: Case, file: Case, buses: Ints, table: str) -> RowPairs:
    """Among the rows at the same buses: by name, by PSS/E's id, by reactance or limits, and then in order."""
    our_ends, their_ends = buses[ends_of(case, table)], ends_of(file, table)
    names = _folded_names(case, table), _folded_names(file, table)
    ids = [[given.id if (given := identity_in(name or "")) else None for name in each] for each in names]
    traits = [names, (ids[0], ids[1]), (_data(case, table), _data(file, table)), None]
    there = grouped((key, at) for at, key in enumerate(_keys(their_ends)))
    pairs: dict[int, int] = {}
    for key, ours in grouped((key, at) for at, key in enumerate(_keys(our_ends))).items():
        theirs = there.get(key, [])
        has_ids = all(ids[0][at] for at in ours) and all(ids[1][at] for at in theirs)
        pairs.update(_paired(ours, theirs, traits[:2] if has_ids else traits))
    # A tie's far end may have another number in the file, and then only the tie's name tells.
    taken = set(pairs.values())
    named = grouped((name, at) for at, name in enumerate(names[1]) if name and at not in taken)
    for at in np.flatnonzero((our_ends < 0).sum(axis=1) == 1).tolist():
        if (
            len(found := named.get(names[0][at] or "", [])) == 1
            and our_ends[at].max() in their_ends[found[0]]
        ):
            pairs[at] = found.pop()
    ours_at, theirs_at = np.array(list(pairs.items()), dtype=np.int64).reshape(-1, 2).T
    return RowPairs(ours_at, theirs_at, (our_ends[ours_at] != their_ends[theirs_at]).all(axis=1))


Trait = tuple[Sequence[Hashable], Sequence[Hashable]] | None
"""What tells each row of the case, and each of the file. None stands for their order."""


def _paired(ours: list[int], theirs: list[int], traits: Sequence[Trait]) -> Iterator[tuple[int, int]]:
    for trait in traits:
        if not (ours and theirs):
            return
        waiting = grouped((trait[1][at] if trait else 0, at) for at in reversed(theirs))
        left = []
        for at in ours:
            key = trait[0][at] if trait else 0
            if key is not None and waiting.get(key):
                yield at, waiting[key].pop()
            else:
                left.append(at)
        ours, theirs = left, sorted(at for each in waiting.values() for at in each)


def _keys(ends: Ints) -> Iterator[tuple[int, ...]]:
    return map(tuple, np.sort(ends, axis=1).tolist())


def _folded_names(case: Case, table: str) -> list[str | None]:
    return [folded(name) or None for name in names_in(case, table) or [""] * len(getattr(case, table))]


def _reactances(case: Case) -> Floats:
    return case.branch[:, c.BR_X] / case.base_mva


def _data(case: Case, table: str) -> list[str]:
    """What tells parallel rows apart where they have no names, to as many digits as any file keeps."""
    if table == "branch":
        values = np.column_stack([_reactances(case), case.branch[:, c.BR_R] / case.base_mva])
    else:
        values = case.gen[:, [c.PMAX, c.PMIN]] if table == "gen" else case.dcline[:, [c.DC_PMAX, c.DC_PMIN]]
    return [f"{one:.4g} {other:.4g}" for one, other in values.tolist()]
