"""Notices of data that is far from the kit's area file, or beyond what the area's equipment can do.

The kit's file is the measure, and not the data before the last change. So a wrong value is told of for as
long as it stands, and its correction is not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tieline_core.arrays import Bools, Floats, Ints
from tieline_core.errors import Problem
from tieline_core.phrases import listed, megawatts
from tieline_core.text import quoted
from tieline_grid import columns as c
from tieline_grid import lookup
from tieline_grid.carrying import matches
from tieline_grid.case import Case
from tieline_grid.costs import convex_points, cost_fault, polynomial
from tieline_grid.forecast import Forecast
from tieline_grid.periods.layout import ForecastLayout
from tieline_grid.validation import most_imports, size_warnings

TIMES_THE_TOTAL = 6
"""Either way. In the year of RTS-GMLC, an area's load stays above a fifth of its case's."""
TIMES_THE_LOAD, TIMES_THE_SIZE, TIMES_THE_OFFER = 8, 100, 50
DEAREST_USUAL = 200
"""Times the fleet's median offer. The kit's own file can be wrong, too."""
IN_MW = "check that it is in MW, and not kW"
IN_KIT = "in the kit's area file"


class Plausibility:
    """Compares an area's data with its kit's area file."""

    def __init__(self, case: Case, kit: Case) -> None:
        self._case, self._kit, self._running = case, kit, lookup.in_service(case, "gen")
        self._own = lookup.own_buses(case) & (case.bus[:, c.BUS_TYPE] != c.ISOLATED)
        self._loads = np.where(self._own, case.bus[:, c.PD], 0.0)
        # Loads that have a warning of their own are no measure.
        usual = np.nan_to_num(kit.bus[:, c.PD]) * lookup.own_buses(kit) * (not size_warnings(kit))
        self._kit_buses = lookup.bus_positions(kit, case.bus[:, c.BUS_I])
        self._usual_loads = np.append(usual, 0.0)[self._kit_buses] * self._own
        self._largest_load = np.abs(usual).max()
        self._usual_total = usual.sum() if usual.sum() > np.abs(usual).sum() / 2 else 0.0
        self._kit_units = np.full(len(case.gen), -1)
        for in_kit, here in matches(kit, case, "gen"):
            self._kit_units[here] = in_kit
        sizes = np.nan_to_num(np.abs(kit.gen[:, [c.PMIN, c.PMAX]]).max(axis=1), posinf=np.inf)
        largest = max(sizes[np.isfinite(sizes)].max(initial=0.0), self._largest_load) or np.inf
        self._kit_sizes = np.where(sizes > 0, sizes, largest)
        self._usual_sizes = np.append(self._kit_sizes, largest)[self._kit_units]

    def notices(self) -> list[str]:
        """At most one of each kind, which lists its other rows or columns."""
        told = list(map(self._placed, size_warnings(self._case)))
        with np.errstate(all="ignore"):  # A row that is out of service may hold anything.
            told = told or self._about_buses() or self._about_total()
            return [*told, *self._about_units(), *self._about_islands(), *self._about_forecast()]

    def _placed(self, warning: Problem) -> str:
        """A change came from no file, and named its bus or its row as results do."""
        case, at = self._case, (warning.row or 0) - 1
        if case.file_lines:
            return str(warning)
        if at < 0:
            return warning.cause
        place = (
            f"bus {case.bus[at, c.BUS_I]:.0f}"
            if warning.table == "bus"
            else f"generator {case.rows('gen')[at]}"
        )
        return f"{place} (row {at + 1} of the area file): {warning.cause}"

    def _is_odd_load(self, mw: Floats, usual: Floats) -> Bools:
        """A small load may well grow many times over."""
        bound = TIMES_THE_LOAD * np.where(usual != 0, np.abs(usual), self._largest_load)
        return (np.abs(mw) > np.maximum(bound, self._largest_load)) & (self._largest_load > 0)

    def _about_buses(self) -> list[str]:
        odd = np.flatnonzero(self._is_odd_load(self._loads, self._usual_loads))
        names = [f"bus {number:.0f}" for number in self._case.bus[odd, c.BUS_I]]
        return [
            f"The load at {names[0]} is {_against(self._loads[at], self._usual_loads[at])}.{_likewise(names)}"
            for at in odd[:1]
        ]

    def _about_total(self) -> list[str]:
        low, high = (self._case.gen[self._running, each].sum(keepdims=True) for each in (c.PMIN, c.PMAX))
        found = self._odd_total(self._loads.sum(keepdims=True), low, high)
        return [f"The area's load is {found[1]}."] if found else []

    def _odd_total(self, loads: Floats, low: Floats, high: Floats) -> tuple[int, str] | None:
        """The first period whose load is out of line, and why. `low` and `high` are its units' sums."""
        usual, storage = self._usual_total, self._case.storage
        ratings = storage[storage[:, c.STORE_STATUS] > 0][:, [c.CHARGE_RATING, c.DISCHARGE_RATING]]
        taken, given = most_imports(self._case) + np.nansum(ratings, axis=0)
        far = (loads > TIMES_THE_TOTAL * usual) | (loads < usual / TIMES_THE_TOTAL)
        for at in np.flatnonzero(far & (usual > 0))[:1].tolist():
            return at, _against(loads[at], usual)
        for at in np.flatnonzero(loads > high + given)[:1].tolist():
            beyond = f"above the {megawatts(high[at] + given)} that its units, batteries and ties can supply"
            return at, f"{megawatts(loads[at])}, {beyond}: check the loads, and what is out of service"
        for at in np.flatnonzero(loads + taken < low)[:1].tolist():
            forced = f"its units must make {megawatts(low[at])}, which is more than its ties can take away"
            return at, f"{megawatts(loads[at])}, but {forced}: check the loads, and each unit's minimum"
        return None

    def _about_units(self) -> Iterator[str]:
        case, sound = self._case, self._running.copy()
        for field, column in (("max_mw", c.PMAX), ("min_mw", c.PMIN), ("current_mw", c.PG)):
            # Many files have a `Pg` that nothing has used.
            is_new = case.gen[:, column] != np.append(self._kit.gen[:, column], np.nan)[self._kit_units]
            odd = sound & is_new & (np.abs(case.gen[:, column]) >= TIMES_THE_SIZE * self._usual_sizes)
            odd &= np.isfinite(self._usual_sizes)
            names, sound = self._units(odd), sound & ~odd
            for at in np.flatnonzero(odd)[:1]:
                cause = _beyond_size(case.gen[at, column], self._usual_sizes[at])
                yield f"The {field} of {names[0]} is {cause}.{_likewise(names)}"
        yield from self._about_offers(sound)

    def _about_offers(self, judged: Bools) -> Iterator[str]:
        in_kit = np.abs(self._offers(self._kit, self._kit_sizes))
        offers = self._offers(self._case, self._usual_sizes)
        known = in_kit if in_kit.any() else np.abs(offers)
        # Wind and sun often have a token offer, which is no measure.
        if not len(priced := np.sort(known[(known >= 1) if (known >= 1).any() else (known > 0)])):
            return
        fleet = priced[(len(priced) - 1) // 2]
        usual = np.append(in_kit, 0.0)[self._kit_units].clip(fleet, DEAREST_USUAL * fleet)
        names = self._units(odd := judged & (np.abs(offers) > TIMES_THE_OFFER * usual))
        for at in np.flatnonzero(odd)[:1]:
            yield (
                f"The offer of {names[0]} reaches {offers[at]:,.6g} $/MWh, where the fleet's usual one is "
                f"{fleet:,.3g}: check that its cost is in $/h, with power in MW. A run clips an offer "
                f"that is beyond its cap or floor.{_likewise(names)}"
            )

        prices = np.zeros(len(offers))
        for zone in self._case.reserve_zones:
            prices[list(zone.units)] = zone.prices
        names = self._units(odd := (prices < 0) | (prices > TIMES_THE_OFFER * usual))
        for at in np.flatnonzero(odd)[:1]:
            advice = "check its sign, and that it is for one MW and one hour"
            yield f"The reserve offer of {names[0]} is {prices[at]:,.6g} $/MWh: {advice}.{_likewise(names)}"

    def _offers(self, case: Case, sizes: Floats) -> Floats:
        """Each unit's marginal cost at whichever end of its range that is farther from zero."""
        reach = np.where(np.isfinite(sizes), sizes, self._largest_load)[:, None]
        ranges = np.nan_to_num(case.gen[:, [c.PMIN, c.PMAX]]).clip(-reach, reach).tolist()
        return np.array(
            [_farthest_offer(cost, *ends) for cost, ends in zip(case.gencost, ranges, strict=True)]
        )

    def _units(self, chosen: Bools) -> list[str]:
        return [f"generator {row}" for row in self._case.rows("gen")[chosen].tolist()]

    def _about_islands(self) -> Iterator[str]:
        """An island that the kit's file has too is told of only if it cannot balance."""
        case, (islands, is_cut_off) = self._case, _cut_off(self._case)
        if not is_cut_off.any():
            return
        at_units = islands[lookup.ends_of(case, "gen")[:, 0]]
        load = np.bincount(islands, np.where(self._own, self._loads + case.bus[:, c.GS], 0.0))
        low, high, units = (
            np.bincount(at_units, np.where(self._running, values, 0.0), len(load))
            for values in (case.gen[:, c.PMIN], case.gen[:, c.PMAX], 1.0)
        )
        is_new = is_cut_off & ~np.append(_cut_off(self._kit)[1], False)[self._kit_buses]
        odd = (load < low) | (load > high) | ((np.bincount(islands, is_new) > 0) & (units > 0))
        if not (buses := is_cut_off & odd[islands]).any():
            return
        left = self._units(self._running & np.isin(at_units, islands[buses]))
        left += [f"{megawatts(mw)} of load" for mw in [load[np.unique(islands[buses])].sum()] if mw]
        names = listed([f"bus {number:.0f}" for number in case.bus[buses, c.BUS_I]])
        yield (
            f"No line in service joins {names} to the rest of the network. Still in service there: "
            f"{listed(left) or 'loads that add up to nothing'}. Put a line back, or take out what is cut off."
        )

    def _about_forecast(self) -> Iterator[str]:
        if (forecast := self._case.forecast) is None:
            return
        bus = self._case.bus.copy()
        bus[:, c.PD] = self._usual_loads
        layout, values = ForecastLayout(replace(self._case, bus=bus), forecast.series), forecast.values
        if any(layout.unknown(each) for each in forecast.series):
            return  # It does not fit, and has a notice for that.
        sizes = np.abs(values)
        sizes[sizes == np.inf] = 0  # A limit of Inf is no slip.
        peaks, odd = sizes.max(axis=0), list[tuple[int, float]]()
        for column, each in enumerate(forecast.series):
            if each.is_load:
                usual = layout.in_case(each)
                odd += [(column, usual)] * bool(self._is_odd_load(peaks[column], np.array(usual)))
            elif each.kind in ("max", "min"):
                usual = self._usual_sizes[layout.unit_at[each.targets[0]]]
                odd += [(column, usual)] * bool(peaks[column] / usual >= TIMES_THE_SIZE)
        names = [f"column {quoted(forecast.series[column].heading)}" for column, _ in odd]
        for column, usual in odd[:1]:
            row = int(sizes[:, column].argmax())
            judge = _against if forecast.series[column].is_load else _beyond_size
            cause = f"{judge(values[row, column], usual)}.{_likewise(names)}"
            yield f"At time {forecast.times.moment(row)}, the forecast's {names[0]} is {cause}"
        if not odd and (found := self._odd_total(*_sums(self._case, forecast))):
            loads = listed([quoted(each.heading) for each in forecast.series if each.is_load])
            source = f" It comes from {loads}." if loads else ""
            yield f"At time {forecast.times.moment(found[0])}, the forecast's load is {found[1]}.{source}"


def _against(mw: float, usual: float) -> str:
    if mw * usual < 0:
        advice = "check its sign"
    elif abs(mw) < abs(usual):
        advice = "check that it is in MW, and not GW or per unit, and that no digit is missing"
    else:
        advice = "check for a digit too many" if abs(mw) < TIMES_THE_SIZE * abs(usual) else IN_MW
    return f"{megawatts(mw)}, against {megawatts(usual)} {IN_KIT}: {advice}"


def _beyond_size(mw: float, usual: float) -> str:
    value = megawatts(mw) if np.isfinite(mw) else "unlimited"
    return f"{value}, where {megawatts(usual)} is the most {IN_KIT}: {IN_MW}"


def _likewise(names: Sequence[str]) -> str:
    return f" Likewise {listed(names[1:])}." if names[1:] else ""


def _farthest_offer(cost: Floats, low: float, high: float) -> float:
    if cost_fault(cost, fixed_output=True):
        return 0.0
    if cost[c.MODEL] == c.POLYNOMIAL:
        quadratic, linear, _ = polynomial(cost)
        return max((linear + 2 * quadratic * mw for mw in (low, high)), key=abs)
    power, total = convex_points(cost)
    segments = [np.searchsorted(power[1:-1], low, "right"), np.searchsorted(power[1:-1], high)]
    return float(max((np.diff(total) / np.diff(power))[segments], key=abs))


def _cut_off(case: Case) -> tuple[Ints, Bools]:
    """Each bus's island, and whether that is neither the largest nor reached by a tie or a DC line."""
    islands = lookup.ac_islands(case)
    ends = lookup.ends_of(case, "dcline")[lookup.in_service(case, "dcline")].ravel()
    joined = [np.bincount(islands).argmax(), *islands[~lookup.own_buses(case)], *islands[ends]]
    return islands, ~np.isin(islands, joined)


def _sums(case: Case, forecast: Forecast) -> tuple[Floats, Floats, Floats]:
    """Each period's load, and its units' least and greatest output. No table of periods by buses is built."""
    layout, values = ForecastLayout(case, forecast.series), forecast.values
    is_live = lookup.own_buses(case) & (case.bus[:, c.BUS_TYPE] != c.ISOLATED)
    unset, counted = is_live.copy(), np.zeros(len(forecast.series))
    for column, each in enumerate(forecast.series):
        if each.is_load:
            members = layout.members(each)
            unset[members], counted[column] = False, is_live[members].any()
    counted[[part for total in layout.totals for part in total.parts]] = 0
    loads = sum((values[:, column] for column in np.flatnonzero(counted)), np.zeros(len(values)))
    columns = {
        c.PMIN: layout.columns("min"),
        c.PMAX: layout.columns("max"),
        c.GEN_STATUS: layout.columns("status"),
    }
    changing = sorted({unit for units in columns.values() for unit in units})
    steady = np.delete(case.gen, changing, axis=0)[np.delete(lookup.in_service(case, "gen"), changing)]
    low, high = (np.full(len(values), steady[:, each].sum()) for each in (c.PMIN, c.PMAX))
    for unit in changing:
        least, most, status = (
            values[:, units[unit]] if unit in units else case.gen[unit, at] for at, units in columns.items()
        )
        low, high = low + np.where(status > 0, least, 0.0), high + np.where(status > 0, most, 0.0)
    return loads + case.bus[unset, c.PD].sum(), low, high
