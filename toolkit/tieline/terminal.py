"""Progress, tables and summaries on the terminal. Names from a case are never read as markup or escapes."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline.report.contents import Period
from tieline.result import Result
from tieline_area.schemas.results import FAMILY_TABLES, FamilyResult, TradeLimitResult
from tieline_coordinator.outcome import AreaTotal, Conclusion, Progress, cost_of, total_penalty
from tieline_core.phrases import cost_and_penalty, counted, listed, megawatts, moment, span, stretches
from tieline_core.text import escape_what_output_cannot_encode, printable
from tieline_grid.lookup import grouped
from tieline_protocol.constraint_report import Constraint, Security

MOST_ROWS_SHOWN = 8
LOG_EVERY_S = 2.0
_STAGES = {"sensitivity": "Sensitivity", "opf": "OPF", "diagnosis": "Diagnosis"}
EXIT_CODES = {"optimal": 0, "infeasible": 3, "not_converged": 4}
_STYLES = {"optimal": "bold green", "infeasible": "bold red", "not_converged": "bold yellow"}
MOST_TIES_SHOWN = 12
MOST_SKIPPED_NAMED = 3
MOST_PERIODS_SHOWN = 24
FIRST_SHOWN, LAST_SHOWN = 12, 4
LEAST_MW = 1e-3


def console(stderr: bool = False) -> Console:
    escape_what_output_cannot_encode()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def note(text: str) -> None:
    console(stderr=True).print(printable(text), soft_wrap=True)


def say(*lines: str) -> None:
    for line in lines:
        console().print(printable(line), soft_wrap=True)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if position < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def number(value: float | None, missing: str = "") -> str:
    return missing if value is None else f"{round(value, 2) + 0.0:,.2f}"


def first_few(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    rest = len(rows) - MOST_ROWS_SHOWN
    return [*rows[:MOST_ROWS_SHOWN], *([[f"and {rest:,} more"]] if rest > 0 else [])]


def _progress_line(progress: Progress) -> str:
    lead = f"{_STAGES[progress.stage]} round {progress.round}: "
    if progress.stage == "sensitivity":
        return f"{lead}error {progress.mismatch:.1e}"
    # Not "cost": it holds any penalty for overloads.
    objective = "" if progress.objective is None else f", objective {progress.objective:,.2f} $/h"
    return f"{lead}mismatch {megawatts(progress.mismatch)}{objective}"


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """One line that changes on a terminal; in a log, a line for each stage and every few seconds."""
    errors = console(stderr=True)
    if errors.is_terminal:
        with errors.status(Text("Reading the case")) as status:
            yield lambda progress: status.update(Text(_progress_line(progress)))
        return
    shown: dict[str, float] = {}

    def log(progress: Progress) -> None:
        if time.monotonic() >= shown.get(progress.stage, 0.0):
            shown[progress.stage] = time.monotonic() + LOG_EVERY_S
            note(_progress_line(progress))

    yield log


def show_summary(result: Result) -> None:
    """What `tieline solve` prints at its end: rates in each period, and totals over all."""
    heading = Text.assemble(f"{printable(result.case)}: ", _status(result), _cost(result))
    console().print(heading, soft_wrap=True)
    rounds = counted(result.rounds, "round"), counted(result.sensitivity_rounds, "sensitivity round")
    effort = "" if result.method == "central" else f"{' after '.join(rounds)}, "
    console().print(f"Method {result.method}, {result.dc_model} model: {effort}{result.seconds.total:.2f} s")
    remarks = period_sentences(result) if result.periods else _shedding(result)
    message = result.message
    for alert in result.alerts:  # each gets a line of its own
        message = message.replace(f" {alert.message}", "")
    say(message, *(result.trouble.explanation if result.trouble else []), *remarks)
    say(*_measured(result))
    show_alerts(result)
    if result.audit is not None and result.periods:
        show_periods(result)
    elif result.audit is not None:
        show_tables(result, vars(result))
    if penalised := {bus.id for part in (result, *result.periods) for bus in part.buses if bus.penalty_price}:
        buses = f"{'buses' if len(penalised) > 1 else 'bus'} {listed(list(map(str, sorted(penalised))))}"
        say(f"Penalty prices (*) at {buses}: they are beyond the offer cap or floor, and in no bill.")


def show_alerts(result: Conclusion) -> None:
    say(*(f"Alert: {alert.message}" for alert in result.alerts))


def _cost(result: Result) -> str:
    if result.periods:
        return f"  {total_and_span(result)}"
    penalty = result.security.penalty if result.security else None
    return "" if result.objective is None else f"  {cost_and_penalty(result.objective, penalty)}"


def _shedding(result: Result) -> list[str]:
    shed = [f"{megawatts(bus.shed_mw)} at bus {bus.id}" for bus in result.buses if bus.shed_mw > LEAST_MW]
    spilt = [f"{megawatts(bus.spill_mw)} at bus {bus.id}" for bus in result.buses if bus.spill_mw > LEAST_MW]
    return [f"{verb}: {listed(places)}." for verb, places in (("Shed", shed), ("Spilled", spilt)) if places]


def _measured(result: Result) -> list[str]:
    """With periods, of the one in which the corrections give way most."""
    summaries = [part.measured for part in (result, *result.periods) if part.measured]
    if not summaries:
        return []
    worst = max(summaries, key=lambda each: each.overload_mw + each.unmet_mw)
    missed = f"{megawatts(abs(worst.missed_load_mw))} {'less' if worst.missed_load_mw < 0 else 'more'}"
    sentences = [f"Measured: {counted(worst.lines, 'line')}, and {missed} load than the model has."]
    for what, mw in (("limits give", worst.overload_mw), ("load gives", worst.unmet_mw)):
        if mw > LEAST_MW:
            sentences.append(f"The corrected {what} way by {'up to ' * bool(result.periods)}{megawatts(mw)}.")
    return [" ".join(sentences)]


def _status(result: Conclusion) -> Text:
    if result.status != "optimal":
        return Text(result.status, _STYLES[result.status])
    if result.security is None:
        return Text.assemble(("optimal", _STYLES["optimal"]), " (contingencies not checked)")
    if result.security.secure:
        return Text("optimal and secure", _STYLES["optimal"])
    return Text("optimal but NOT SECURE", "bold yellow")


def show_tables(result: Conclusion, families: Mapping[str, Sequence[FamilyResult]]) -> None:
    """`families` may hold other fields of a result too."""
    console().print(_area_table(result), *_terms_tables(result), _tie_table(result))
    show_limits(families, result.security)


def show_limits(families: Mapping[str, Sequence[FamilyResult]], security: Security | None) -> None:
    for name in FAMILY_TABLES:
        if rows := list(filter(_is_limit, families.get(name, ()))):
            console().print(_family_table(rows))
    if security:
        console().print(_constraint_table(security))
        say(*_skipped(security))


def _is_limit(row: FamilyResult) -> bool:
    """Under safeguards every member has a row of `trade_limits`, whether it has set any or not."""
    return not isinstance(row, TradeLimitResult) or (row.max_export_mw, row.max_import_mw) != (None, None)


def _area_table(result: Conclusion) -> Table:
    areas = result.areas
    columns = {
        "Area": [area.name for area in areas],
        "Cost $/h": [number(area.cost, "withheld") for area in areas],
        "Net export MW": [number(area.net_export_mw) for area in areas],
        "Settlement $/h": [number(area.settlement) for area in areas],
    }
    if any(area.can_stand_alone is not None for area in areas):
        columns["Saving $/h"] = [number(area.saving, "cannot stand alone") for area in areas]
    if any(area.penalty for area in areas):
        columns["Penalty $/h"] = [number(area.penalty) for area in areas]
    return table(list(columns), list(zip(*columns.values(), strict=True)), words=1)


def _terms_tables(result: Conclusion) -> Iterator[Table]:
    """Losses, contracts, and payments besides energy. With periods they are totals."""
    names, hours = {area.area: area.name for area in result.areas}, (result.period_minutes or 60) / 60
    power, money = ("MWh", "$") if result.totals else ("MW", "$/h")
    if result.loss_mw is not None:
        field = "loss_mwh" if result.totals else "loss_mw"
        losses = [
            [area.name, number(getattr(area, field), "held"), number(area.loss_settlement)]
            for area in (result.totals or result).areas
        ]
        yield table(["Losses of", power, f"Settlement for losses {money}"], losses, words=1)
    sales = grouped(((each.seller, each.buyer), each) for p in result.by_period() for each in p.contracts)
    contracts = []
    for (seller, buyer), parts in sales.items():
        sold, value = sum(each.mw for each in parts), sum(each.mw * each.price for each in parts)
        contracts.append([names[seller], names[buyer], number(hours * sold), number(hours * value)])
    if contracts:
        yield table(["Contract from", "To", power, f"Not billed {money}"], first_few(contracts), words=2)
    payments = [
        [product, names[each.payer], names[each.payee], number(each.amount)]
        for product, paid in ((result.totals or result).other_payments or {}).items()
        for each in paid
    ]
    if payments:
        yield table(["Paid for", "By", "To", money], first_few(payments), words=3)


def _marked(price: str, is_penalty: bool) -> str:
    return f"{price}*" if is_penalty else price


def _tie_table(result: Conclusion) -> Table | str:
    names = {area.area: area.name for area in result.areas}
    binding = sorted((tie for tie in result.ties if tie.binding), key=lambda tie: -abs(tie.congestion_rent))
    if not binding:
        return f"No tie is at its limit{' in the intact network' if result.security else ''}."
    rows = []
    for tie in binding[:MOST_TIES_SHOWN]:
        ends = [(names[tie.from_area], tie.from_price), (names[tie.to_area], tie.to_price)]
        (source, low), (sink, high) = ends if tie.flow_mw >= 0 else ends[::-1]
        prices = _marked(f"{number(low)} / {number(high)}", tie.penalty_price)
        rows.append([tie.id, source, sink, number(abs(tie.flow_mw)), prices])
    if len(binding) > len(rows):
        rows.append([f"and {len(binding) - len(rows)} more"])
    return table(["Binding tie", "From", "To", "MW", "Prices $/MWh"], rows, words=3)


def _family_table(limits: Sequence[FamilyResult]) -> Table:
    headings = {name: field.title for name, field in type(limits[0]).model_fields.items() if field.title}
    label, *figures = headings
    tightest = sorted(map(vars, limits), key=lambda row: (not row.get("binding"), -row["shadow_price"]))
    rows = [[str(row[label]), *(number(row[name]) for name in figures)] for row in tightest]
    return table(list(headings.values()), first_few(rows), words=1)


def _constraint_table(security: Security) -> Table | str:
    def row(each: Constraint) -> list[str]:
        line = f"{'Tie' if each.tie else 'Line'} {each.from_bus}-{each.to_bus} (row {each.branch})"
        figures = (each.flow_mw, each.limit_mw, each.overload_mw, each.shadow_price)
        return [line, each.contingency, *map(number, figures)]

    if not security.constraints:
        return "No line is at its limit after a contingency." if security.contingencies else ""
    headings = ["Monitored line", "Contingency", "Flow\nMW", "Limit\nMW", "Overload\nMW", "Shadow\n$/MWh"]
    return table(headings, first_few([row(each) for each in security.constraints]), words=2)


def _skipped(security: Security) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in security.skip_reasons.items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        rest = len(names) - MOST_SKIPPED_NAMED
        shown = [*names[:MOST_SKIPPED_NAMED], *([f"{rest:,} more"] if rest > 0 else [])]
        yield f"Skipped, as {reason}: {listed(shown)}."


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
    spills = {
        each.time: mw for each in result.periods if (mw := sum(b.spill_mw for b in each.buses)) > LEAST_MW
    }
    if spills:
        energy = sum(spills.values()) * (result.period_minutes or 0) / 60
        sentences.append(f"Spilled: {number(energy)} MWh, in {listed(stretches(list(spills), times))}.")
    if result.status == "optimal" and result.totals and (insecure := result.totals.insecure_periods):
        share = f"{len(insecure):,} of {counted(len(times), 'period')}"
        sentences.append(f"NOT SECURE in {share}: {listed(stretches(insecure, times))}.")
    return sentences


def show_periods(result: Result) -> None:
    output, hours = console(), (result.period_minutes or 0) / 60
    output.print(_period_table(result))
    say("Over all periods:")
    output.print(_total_table(result.totals.areas if result.totals else []), *_terms_tables(result))
    if any(battery.in_service for battery in result.storage):
        output.print(_battery_table(result.periods, hours))
    output.print(_rent_table(result, hours))
    if result.security or any(_is_limit(row) for name in FAMILY_TABLES for row in getattr(result, name)):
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
        prices = [(bus.price, bus.penalty_price) for bus in period.buses if bus.price is not None]
        extremes = [min(prices), max(prices)] if prices else [(None, False)] * 2
        figures = [
            sum(bus.load_mw for bus in period.buses),
            *([] if period.loss_mw is None else [period.loss_mw]),
            sum(max(area.net_export_mw, 0.0) for area in period.areas),
            *([sum(battery.p_mw for battery in period.storage)] if has_batteries else []),
        ]
        return [
            moment(period.time).removeprefix("period "),
            number(cost_of(period), "withheld"),
            *(f"{round(figure, 1) + 0.0:,.1f}" for figure in figures),
            *(_marked(number(price), is_penalty) for price, is_penalty in extremes),
            *(["yes" if period.security and period.security.secure else "NO"] if tells_security else []),
        ]

    periods, left_out = result.periods, len(result.periods) - FIRST_SHOWN - LAST_SHOWN
    if len(periods) <= MOST_PERIODS_SHOWN:
        rows = list(map(row, periods))
    else:
        rows = [*map(row, periods[:FIRST_SHOWN]), [f"({left_out:,} more)"], *map(row, periods[-LAST_SHOWN:])]
    headings = [
        *("Period", "Cost\n$/h", "Load\nMW"),
        *([] if result.loss_mw is None else ["Losses\nMW"]),
        "Traded\nMW",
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


def _rent_table(result: Result, hours: float) -> Table | str:
    names, ties = {area.area: area.name for area in result.areas}, {tie.id: tie for tie in result.ties}
    binding = Counter(tie.id for period in result.periods for tie in period.ties if tie.binding)
    if not binding:
        return f"No tie is at its limit in any period{', in the intact network' if result.security else ''}."
    rents = dict.fromkeys(ties, 0.0)
    for tie in (tie for period in result.periods for tie in period.ties):
        rents[tie.id] += hours * tie.congestion_rent
    rows = []
    for name in sorted(binding, key=lambda name: -abs(rents[name])):
        owners = names[ties[name].from_area], names[ties[name].to_area]
        rows.append([name, *owners, f"{binding[name]:,}", number(rents[name])])
    return table(["Binding tie", "Between", "And", "Periods\nat limit", "Rent\n$"], first_few(rows), words=3)
