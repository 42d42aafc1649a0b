"""The result of a pandapower network as its `res_` tables: its own indices, columns and signs."""

from typing import Any

from tieline_core.errors import InputError
from tieline_core.tables import TIME
from tieline_grid.io.cases.pandapower_net import SIGNS

BASES = {
    "res_bus": "buses",
    **{f"res_{table}": "generators" for table in SIGNS},
    **{f"res_{table}": "branches" for table in ("line", "trafo", "trafo3w", "impedance")},
    "res_dcline": "dc_lines",
}
_ENDS = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}


def pandapower_frame(name: str, rows: Any, unit_names: list[str | None]) -> Any:
    """`rows` is the DataFrame of the table that `BASES` gives. A row's name says which element it is."""
    table = name.removeprefix("res_")
    if not any((each or "").startswith(("ext_grid ", "gen ")) for each in unit_names):
        raise InputError(f"only the dispatch of a pandapower network has a table {name!r}")
    names = rows["name"].fillna("").astype(str)
    if table == "bus":
        rows = rows.assign(index=rows["id"])[~names.str.startswith("Star of trafo3w")]
    else:
        parts = names.str.extract(rf"^{table} (\d+) ?(\w*)$").dropna()
        rows = rows.loc[parts.index].assign(index=parts[0].astype(int), detail=parts[1])
    rows = rows.set_index([TIME, "index"] if TIME in rows else "index")
    if table == "bus":
        columns = {"lam_p": rows["price"].astype(float)}
    elif table in SIGNS:
        columns = {"p_mw": SIGNS[table] * rows["p_mw"]}
    elif table in _ENDS:
        columns = {
            f"p_{end}_mw": sign * rows["flow_mw"] for end, sign in zip(_ENDS[table], (1, -1), strict=True)
        }
    elif table == "trafo3w":
        signs = {"hv": 1, "mv": -1, "lv": -1}
        columns = {
            f"p_{side}_mw": sign * rows["flow_mw"][rows["detail"] == side] for side, sign in signs.items()
        }
    else:
        sent, received, forwards = rows["flow_mw"], -rows["delivered_mw"], rows["detail"] == ""
        columns = {"p_from_mw": sent.where(forwards, received), "p_to_mw": received.where(forwards, sent)}
    return type(rows)(columns).rename_axis(index={"index": None})
