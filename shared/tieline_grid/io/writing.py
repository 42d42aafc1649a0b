"""Writing a case as a MATPOWER file: one that reads back exactly, or that MATPOWER solves to its cost."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_grid import columns as c
from tieline_grid.batteries import has_losses_or_thermal_limits
from tieline_grid.case import TABLES, Case, Contingency
from tieline_grid.costs import convex_points, cost_fault, cost_table, needs_cleaning, polynomial, zero_costs
from tieline_grid.equipment import NAMED_TABLES, names_in, places_in
from tieline_grid.families import families_in
from tieline_grid.findings import number_text
from tieline_grid.lines import SMALLEST_REACTANCE, is_negligible
from tieline_grid.lookup import BUS_COLUMNS, STATUS_COLUMN, ac_islands, ends_of, in_service
from tieline_grid.outages import LIST_FIELD
from tieline_grid.structs import matlab_string, table_lines, text_lines

_COST_HEADING = "model startup shutdown n parameters"
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": _COST_HEADING,
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "dclinecost": _COST_HEADING,
    "storage": "storage_bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency "
    "discharge_efficiency thermal_rating qmin qmax r x p_loss q_loss status",
}
_RAMP_HEADING = "Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf"


def case_text(case: Case) -> str:
    """The text of a `.m` file, to be saved as UTF-8."""
    lines = [
        f"function mpc = {_function_name(case.name)}",
        "mpc.version = '2';",
        f"mpc.baseMVA = {number_text(case.base_mva)};",
        f"mpc.tieline_format = {_format_of(case)};",
    ]
    if case.own_area is not None:
        lines.append(f"mpc.own_area = {case.own_area};")
    if case.area_names:
        names = [f"\t{area}, {matlab_string(name)};" for area, name in sorted(case.area_names.items())]
        lines += ["mpc.area_names = {", *names, "};"]
    for name, heading, table in _tables(case):
        # MATPOWER takes columns even of a table without rows.
        empty = f"mpc.{name} = zeros(0, {table.shape[1]});"
        rows = table_lines(name, table.tolist()) if len(table) else [empty]
        lines += ["", "%\t" + heading.replace(" ", "\t"), *rows]
    for name in NAMED_TABLES:
        if equipment := names_in(case, name):
            lines += ["", *text_lines(f"{name}_name", equipment)]
    for family in families_in(case):
        lines += ["", *family.lines(case)]
    if case.contingencies is not None:
        lines += _list(case, case.contingencies)
    if case.whole_rows:
        lines += ["", "% The row numbers of the whole case, for results. These lines may be deleted."]
    for name, numbers in case.whole_rows.items():
        lines.append(f"mpc.whole_{name}_rows = [{' '.join(map(str, numbers.tolist()))}];")
    return "\n".join(lines) + "\n"


def _format_of(case: Case) -> int:
    """The oldest that says it all, so that earlier releases read what they can."""
    needs = {
        2: case.contingencies is not None,
        3: case.ramps is not None or len(case.storage),
        4: has_losses_or_thermal_limits(case.storage),
    }
    versions = [version for version, needed in needs.items() if needed]
    return max([1, *versions, *(family.format_version for family in families_in(case))])


def _tables(case: Case) -> Iterator[tuple[str, str, Floats]]:
    absent = {"dcline", "dclinecost"} if not len(case.dcline) else set()
    for name, heading in _HEADINGS.items():
        table = getattr(case, name)
        if name == "gen":
            # MATPOWER's `savecase` needs all 21 columns.
            table = np.pad(table, [(0, 0), (0, c.FULL_GEN_WIDTH - table.shape[1])])
            table[:, c.RAMP_AGC] = 0 if case.ramps is None else case.ramps
            yield name, f"{heading} {_RAMP_HEADING}", table
        elif name not in absent and (name != "storage" or len(table)):
            yield name, heading, table


def _function_name(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (name if name[:1].isalpha() else f"case_{name}")[:63]


def _list(case: Case, contingencies: Sequence[Contingency]) -> list[str]:
    lines = ["", *text_lines(f"{LIST_FIELD}.names", (each.name for each in contingencies))]
    for table in TABLES:
        places = places_in(case, table)
        rows = [
            (number, *places[position].buses, places[position].order)
            for number, each in enumerate(contingencies, start=1)
            for position in each.by_table()[table]
        ]
        if rows:
            heading = "bus\tunit" if table == "gen" else "fbus\ttbus\tcircuit"
            lines += [f"%\tcontingency\t{heading}", *table_lines(f"{LIST_FIELD}.{table}", rows)]
    return lines


def matpower_text(case: Case) -> tuple[str, list[str]]:
    """The file's text, and warnings. An area file keeps its numbers, since its neighbours rely on them."""
    if case.own_area is not None:
        return case_text(case), []
    warnings = list(_differences(case))
    case = _with_references(_with_usable_rows(_numbered_from_1(case)))
    case = replace(case, gencost=_plain_costs(case.gencost), dclinecost=_plain_costs(case.dclinecost))
    extensions = ["dcline"] if in_service(case, "dcline").any() else []
    extensions += filter(None, (family.matpower_extension for family in families_in(case)))
    switches = [f"mpc = toggle_{extension}(mpc, 'on');\n" for extension in extensions]
    heading = "\n% MATPOWER applies these tables only when asked.\n" if switches else ""
    return "".join([case_text(case), heading, *switches]), warnings


def _differences(case: Case) -> Iterator[str]:
    if case.bus[:, c.BUS_I].min() == 0:
        yield "MATPOWER has no bus 0, so every bus number is written one higher"
    if (in_service(case, "branch") & _is_shorted(case)).any():
        written = number_text(SMALLEST_REACTANCE)
        yield f"MATPOWER cannot solve with x = 0, or all but 0, so that is written as {written}"
    if case.terms:
        yield "MATPOWER does not apply the members' terms, so its cost differs if one of them binds"
    lossy = (case.dcline[:, [c.LOSS0, c.LOSS1]] != 0).any(axis=1)
    backwards = (case.dcline[:, c.DC_PMIN] < 0) & np.isfinite(case.dcline[:, c.DC_PMIN])
    if (rows := np.flatnonzero(in_service(case, "dcline") & lossy & backwards)).size:
        yield (
            f"a lossy DC line can run backwards (dcline row {rows[0] + 1}). Tieline limits that flow at the "
            "from end and MATPOWER at the to end, so their costs differ if the limit binds"
        )


def _is_shorted(case: Case) -> Bools:
    return (np.nan_to_num(case.branch[:, c.BR_X]) == 0) | is_negligible(case)


def _numbered_from_1(case: Case) -> Case:
    if case.bus[:, c.BUS_I].min() > 0:
        return case
    tables: dict[str, Any] = {}
    for name, columns in {**BUS_COLUMNS, "bus": [c.BUS_I], "storage": [c.STORE_BUS]}.items():
        tables[name] = getattr(case, name).copy()
        tables[name][:, columns] += 1
    return replace(case, **tables)


def _with_usable_rows(case: Case) -> Case:
    """Tieline lets columns that it does not read hold NaN, and any positive status mean 1."""
    tables: dict[str, Any] = {"bus": np.where(np.isfinite(case.bus), case.bus, c.BARE_BUS)}
    for name in BUS_COLUMNS:
        rows = getattr(case, name)
        tables[name] = np.where(np.isnan(rows), 0, rows)
        on = in_service(case, name) if name == "dcline" else rows[:, STATUS_COLUMN[name]] > 0
        tables[name][:, STATUS_COLUMN[name]] = on
    tables["branch"][_is_shorted(case), c.BR_X] = SMALLEST_REACTANCE
    for family in families_in(case):
        case = family.for_matpower(case)
    return replace(case, **tables)


def _with_references(case: Case) -> Case:
    """Each island needs one reference bus, or none if nothing is connected to it."""
    bus, islands = case.bus.copy(), ac_islands(case)
    has_unit, is_used = np.zeros(len(bus), bool), (bus[:, [c.PD, c.GS]] != 0).any(axis=1)
    has_unit[ends_of(case, "gen")[in_service(case, "gen")]] = True
    is_used[ends_of(case, "dcline")[in_service(case, "dcline")]] = True
    is_used[np.isin(bus[:, c.BUS_I], case.storage[:, c.STORE_BUS])] = True
    is_reference = bus[:, c.BUS_TYPE] == c.REFERENCE
    best_first = np.lexsort([~has_unit, ~is_reference])
    chosen = best_first[np.unique(islands[best_first], return_index=True)[1]]
    bus[is_reference, c.BUS_TYPE] = c.CONTROLLED
    bus[chosen, c.BUS_TYPE] = c.REFERENCE
    is_live = np.isin(islands, islands[is_used | has_unit]) | ~(is_used | has_unit).any()
    bus[~is_live | (case.bus[:, c.BUS_TYPE] == c.ISOLATED), c.BUS_TYPE] = c.ISOLATED
    return replace(case, bus=bus)


def _plain_costs(costs: Floats) -> Floats:
    return cost_table([_plain_cost(row) for row in costs], least_width=zero_costs(0).shape[1])


def _plain_cost(row: Floats) -> list[float]:
    if cost_fault(row, fixed_output=True):
        return zero_costs(1)[0].tolist()  # Only a row that is out of service can have such a cost.
    start = np.nan_to_num(row[: c.NCOST]).tolist()
    if row[c.MODEL] == c.POLYNOMIAL:
        return [*start, 3, *polynomial(row)]
    if row[c.NCOST] > 1 and not needs_cleaning(row):
        return [*start, *row[c.NCOST : c.COST + 2 * int(row[c.NCOST])].tolist()]
    points = np.column_stack(convex_points(row))
    return [*start, len(points), *points.ravel().tolist()]
