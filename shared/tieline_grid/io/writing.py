"""Writing a case as an ordinary MATPOWER file that reads back exactly."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tieline_core.arrays import Floats
from tieline_grid import columns as c
from tieline_grid.batteries import has_losses_or_thermal_limits
from tieline_grid.case import Case
from tieline_grid.contingencies import TABLES, Contingency
from tieline_grid.equipment import NAMED_TABLES, names_in, places_in
from tieline_grid.families import families_in
from tieline_grid.findings import number_text
from tieline_grid.security_checks import LIST_FIELD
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
        rows = (
            table_lines(name, table.tolist()) if len(table) else [f"mpc.{name} = zeros(0, {table.shape[1]});"]
        )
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
