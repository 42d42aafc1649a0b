"""The summary of a run with periods: rates in each of them, and totals over all."""

from collections import Counter
from collections.abc import Sequence

from rich.table import Table

from tieline.report.contents import Period
from tieline.result import Result
from tieline.terminal.printing import console, first_few, number, say, table
from tieline.terminal.tables import show_limits
from tieline_area.results.schema import FAMILY_TABLES
from tieline_coordinator.api.outcome_tables import cost_of, total_penalty
from tieline_coordinator.outcome import AreaTotal
from tieline_core.phrases import counted, listed, moment, span, stretches

MOST_PERIODS_SHOWN = 24
FIRST_SHOWN, LAST_SHOWN = 12, 4
LEAST_MW = 1e-3


def total_and_span(result: Result) -> str:
    penalty = total_penalty(result)
    cost = "a withheld cost" if result.total_cost is None else f"{number(result.total_cost - penalty)} $"
    more = f" plus a penalty of {number(penalty)} $" if round(penalty, 2) else ""
    return f"{cost}{more} over {span([each.time for each in result.periods], result.period_minutes or 0)}"


def period_sentences(result: Result) -> list[str]:
    sentences, times = [], [each.time for each in result.periods]
    shedding = [each.time for each in result.periods if any(area.shed_mw > LEAST_MW for area in each.areas)]
    if shedding and result.totals:
        energy = sum(area.shed_mwh for area in result.totals.areas)
        sentences.append(f"Shed: {number(energy)} MWh, in {listed(stretches(shedding, times))}.")
    if result.status == "optimal" and result.totals and (insecure := result.totals.insecure_periods):
        share = f"{len(insecure):,} of {counted(len(times), 'period')}"
        sentences.append(f"NOT SECURE in {share}: {listed(stretches(insecure, times))}.")
    return sentences


def show_periods(result: Result) -> None:
    output, hours = console(), (result.period_minutes or 0) / 60
    output.print(_period_table(result))
    say("Over all periods:")
    output.print(_total_table(result.totals.areas if result.totals else []))
    if any(battery.in_service for battery in result.storage):
        output.print(_battery_table(result.periods, hours))
    output.print(_tie_table(result, hours))
    if result.security or any(getattr(result, name) for name in FAMILY_TABLES):
        tightest = max(result.periods, key=_tightness)
        say(f"In {moment(tightest.time)}, where the limits below weigh most:")
        show_limits(vars(tightest), tightest.security)


def _tightness(period: Period) -> tuple[float, float]:
    security = period.security
    limits = [row for name in FAMILY_TABLES for row in getattr(period, name)]
    limits += security.constraints if security else []
    overload = security.overload_mw if security and not security.secure else 0.0
    return overload, sum(vars(each)["shadow_price"] for each in limits)


def _period_table(result: Result) -> Table:
    has_batteries = any(battery.in_service for battery in result.storage)
    # The rounds of a run that did not converge prove nothing about security.
    tells_security = result.security is not None and result.status == "optimal"

    def row(period: Period) -> list[str]:
        prices = [bus.price for bus in period.buses if bus.price is not None]
        figures = [
            sum(bus.load_mw for bus in period.buses),
            sum(max(area.net_export_mw, 0.0) for area in period.areas),
            *([sum(battery.p_mw for battery in period.storage)] if has_batteries else []),
        ]
        return [
            moment(period.time).removeprefix("period "),
            number(cost_of(period), "withheld"),
            *(f"{round(figure, 1) + 0.0:,.1f}" for figure in figures),
            *(number(pick(prices, default=None)) for pick in (min, max)),
            *(["yes" if period.security and period.security.secure else "NO"] if tells_security else []),
        ]

    periods, left_out = result.periods, len(result.periods) - FIRST_SHOWN - LAST_SHOWN
    if len(periods) <= MOST_PERIODS_SHOWN:
        rows = list(map(row, periods))
    else:
        rows = [*map(row, periods[:FIRST_SHOWN]), [f"({left_out:,} more)"], *map(row, periods[-LAST_SHOWN:])]
    headings = [
        *("Period", "Cost\n$/h", "Load\nMW", "Traded\nMW"),
        *(["Battery\nMW"] if has_batteries else []),
        *("Lowest\n$/MWh", "Highest\n$/MWh"),
        *(["Secure"] if tells_security else []),
    ]
    return table(headings, rows, words=1)


def _total_table(areas: Sequence[AreaTotal]) -> Table:
    columns = {
        "Area": [area.name for area in areas],
        "Cost\n$": [number(area.cost, "withheld") for area in areas],
        "Net export\nMWh": [number(area.net_export_mwh) for area in areas],
        "Settlement\n$": [number(area.settlement) for area in areas],
    }
    if any(area.can_stand_alone is not None for area in areas):
        columns["Saving\n$"] = [
            number(area.saving, "withheld" if area.can_stand_alone else "cannot stand alone")
            for area in areas
        ]
    if any(round(area.penalty or 0.0, 2) for area in areas):
        columns["Penalty\n$"] = [number(area.penalty) for area in areas]
    return table(list(columns), list(zip(*columns.values(), strict=True)), words=1)


def _battery_table(periods: Sequence[Period], hours: float) -> Table:
    rows = []
    for course in zip(*(period.storage for period in periods), strict=True):
        if (last := course[-1]).in_service:
            charged = hours * sum(each.charge_mw for each in course)
            discharged = hours * sum(each.discharge_mw for each in course)
            energies = map(number, (charged, discharged, last.energy_mwh, last.capacity_mwh))
            rows.append([str(last.row), str(last.bus), *energies])
    headings = ["Battery", "Bus", "Charged MWh", "Discharged MWh", "At the end MWh", "Capacity MWh"]
    return table(headings, first_few(rows), words=2)


def _tie_table(result: Result, hours: float) -> Table | str:
    names, ties = {area.area: area.name for area in result.areas}, {tie.id: tie for tie in result.ties}
    binding = Counter(tie.id for period in result.periods for tie in period.ties if tie.binding)
    if not binding:
        return f"No tie is at its limit in any period{', in the intact network' if result.security else ''}."
    rents = dict.fromkeys(ties, 0.0)
    for tie in (tie for period in result.periods for tie in period.ties):
        rents[tie.id] += hours * tie.congestion_rent
    rows = [
        [
            name,
            names[ties[name].from_area],
            names[ties[name].to_area],
            f"{binding[name]:,}",
            number(rents[name]),
        ]
        for name in sorted(binding, key=lambda name: -abs(rents[name]))
    ]
    return table(["Binding tie", "Between", "And", "Periods\nat limit", "Rent\n$"], first_few(rows), words=3)
