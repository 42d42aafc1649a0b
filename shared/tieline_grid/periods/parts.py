"""One area's part of a whole case's forecast."""

from collections.abc import Iterator

import numpy as np

from tieline_core.arrays import Bools, Floats
from tieline_grid import columns as c
from tieline_grid.case import Case
from tieline_grid.forecast import Forecast, Series
from tieline_grid.lookup import ends_of
from tieline_grid.periods.layout import Layout, Total, cancel_out


def forecast_of_area(case: Case, area: int) -> Forecast | None:
    """An area that no column touches still gets the times."""
    if (forecast := case.forecast) is None:
        return None
    layout, own = Layout(case, forecast.series), case.bus[:, c.BUS_AREA] == area
    own_units, totals = own[ends_of(case, "gen")[:, 0]], {total.column: total for total in layout.totals}
    kept, shares = [], dict[Series, Floats]()
    for column, each in enumerate(forecast.series):
        held = own[layout.members(each)] if each.is_load else own_units[[layout.unit_at[each.targets[0]]]]
        if held.any() and (each.kind == "area" or not each.is_total):
            kept.append(column)
        elif held.any():
            shares.update(_share(case, totals[column], own, forecast.values))
    series = (*(forecast.series[column] for column in kept), *shares)
    values = forecast.values.take(kept, axis=1)
    return Forecast(forecast.times, series, np.column_stack([values, *shares.values()]) if shares else values)


def _share(case: Case, total: Total, own: Bools, values: Floats) -> Iterator[tuple[Series, Floats]]:
    """Of a total that may reach into other areas."""
    if not len(buses := total.sharing[own[total.sharing]]):
        return
    factors, loads = total.rest(values) / total.loads.sum(), case.bus[:, c.PD]
    for group in buses[:, None] if cancel_out(loads[buses]) else [buses]:
        numbers = tuple(sorted(case.bus[group, c.BUS_I].astype(np.int64).tolist()))
        yield Series("load", numbers), factors * loads[group].sum()
