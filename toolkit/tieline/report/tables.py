"""A study's result as tables, and as DataFrames. With periods a table has `time`, then a period's columns."""

import importlib
import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

from tieline.report.contents import Contents
from tieline_area.schemas import results
from tieline_coordinator import outcome
from tieline_coordinator.outcome import Progress
from tieline_core.errors import InputError, TielineError
from tieline_core.tables import TIME, Table, long_form, table_of
from tieline_grid.io.cases.pandapower_net import SIGNS

_OF_EACH_PERIOD: dict[str, Callable[[Any], Table]] = {**results.OF_EACH_PERIOD, **outcome.OF_EACH_PERIOD}
OF_TERMS = (
    *("reserve_zones", "trade_limits", "terms", "contracts", "shared_zones"),
    *("other_payments", "total_other_payments", "alerts"),
)
"""The tables that most studies have no row of."""
TABLE_NAMES = (*_OF_EACH_PERIOD, *outcome.OF_ALL_PERIODS, "history")
BASES = {
    "res_bus": "buses",
    **{f"res_{table}": "generators" for table in SIGNS},
    **{f"res_{table}": "branches" for table in ("line", "trafo", "trafo3w", "impedance")},
    "res_dcline": "dc_lines",
}
_ENDS = {"line": {"from": 1, "to": -1}, "impedance": {"from": 1, "to": -1}, "trafo": {"hv": 1, "lv": -1}}


def result_table(result: Contents, name: str) -> Table:
    if name == "history":
        return table_of(result.history, Progress)
    if name in outcome.OF_ALL_PERIODS:
        table = outcome.OF_ALL_PERIODS[name](result)
    else:
        table = _OF_EACH_PERIOD[name](result)
        if result.period_minutes is not None:
            table = long_form(table.columns, result.periods, _OF_EACH_PERIOD[name])
    # An infeasible result still lists its areas and ties, with zeros that are no dispatch.
    return Table(table.columns, []) if result.status == "infeasible" and name != "alerts" else table


HAS_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def result_frame(result: Contents, name: str) -> Any:
    if name in BASES:
        unit_names = [each.name for each in result.generators]
        return pandapower_frame(name, result_frame(result, BASES[name]), unit_names)
    if name not in TABLE_NAMES:
        raise InputError(f"there is no table {name!r}: choose from {', '.join(TABLE_NAMES)}")
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise TielineError("a DataFrame needs the package pandas: pip install pandas") from None
    columns, rows = result_table(result, name)
    frame = pandas.DataFrame([[row.get(column) for column in columns] for row in rows], columns=columns)
    times = [each.time for each in result.periods if isinstance(each.time, str) and HAS_DATE.match(each.time)]
    if times and TIME in columns:
        parsed = {time: datetime.fromisoformat(time) for time in times}
        # A column has one offset, so periods across a clock change come in UTC.
        offsets = {moment.utcoffset() for moment in parsed.values()}
        frame[TIME] = pandas.to_datetime([parsed[time] for time in frame[TIME]], utc=len(offsets) > 1)
    return frame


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
    # A flow is that of the line's middle, so half of its loss enters at each end besides.
    half_loss = rows["loss_mw"] / 2 if "loss_mw" in rows else 0.0
    if table == "bus":
        columns = {"lam_p": rows["price"].astype(float)}
    elif table in SIGNS:
        columns = {"p_mw": SIGNS[table] * rows["p_mw"]}
    elif table in _ENDS:
        columns = {f"p_{end}_mw": sign * rows["flow_mw"] + half_loss for end, sign in _ENDS[table].items()}
    elif table == "trafo3w":
        signs = {"hv": 1, "mv": -1, "lv": -1}
        columns = {
            f"p_{side}_mw": (sign * rows["flow_mw"] + half_loss)[rows["detail"] == side]
            for side, sign in signs.items()
        }
    else:
        sent, received, forwards = rows["flow_mw"], -rows["delivered_mw"], rows["detail"] == ""
        columns = {"p_from_mw": sent.where(forwards, received), "p_to_mw": received.where(forwards, sent)}
    if "loss_mw" in rows:
        columns["pl_mw"] = rows["loss_mw"].groupby(level=rows.index.names).sum()
    return type(rows)(columns).rename_axis(index={"index": None})
