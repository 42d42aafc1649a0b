"""Writing a case as an ordinary MATPOWER file that reads back exactly."""

import re

from tieline_shared.arrays import Floats
from tieline_shared.grid.area_files import FORMAT_VERSION
from tieline_shared.grid.case import Case
from tieline_shared.grid.findings import number_text

_COST_HEADING = "model startup shutdown n parameters"
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": _COST_HEADING,
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "dclinecost": _COST_HEADING,
}


def case_text(case: Case) -> str:
    """The text of a `.m` file, to be saved as UTF-8."""
    lines = [
        f"function mpc = {_function_name(case.name)}",
        "mpc.version = '2';",
        f"mpc.baseMVA = {number_text(case.base_mva)};",
        f"mpc.tieline_format = {FORMAT_VERSION};",
    ]
    if case.own_area is not None:
        lines.append(f"mpc.own_area = {case.own_area};")
    if case.area_names:
        names = [f"\t{area}, {_string(name)};" for area, name in sorted(case.area_names.items())]
        lines += ["mpc.area_names = {", *names, "};"]
    for name, heading in _HEADINGS.items():
        if len(case.dcline) or not name.startswith("dcline"):
            lines += ["", "%\t" + heading.replace(" ", "\t"), *_table(name, getattr(case, name))]
    if case.whole_rows:
        lines += ["", "% The row numbers of the whole case, for results. These lines may be deleted."]
    for name, rows in case.whole_rows.items():
        lines.append(f"mpc.whole_{name}_rows = [{' '.join(map(str, rows.tolist()))}];")
    return "\n".join(lines) + "\n"


def _function_name(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (name if name[:1].isalpha() else f"case_{name}")[:63]


def _string(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _table(name: str, table: Floats) -> list[str]:
    rows = ["\t" + "\t".join(map(number_text, row)) + ";" for row in table.tolist()]
    return [f"mpc.{name} = [", *rows, "];"]
