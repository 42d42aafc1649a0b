"""Progress and summaries for the terminal. Names from a case are never read as markup or escapes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline.result import Result
from tieline_area.results import InterfaceResult
from tieline_coordinator.outcome import Conclusion, Progress
from tieline_shared.phrases import cost_and_penalty, counted, listed, megawatts
from tieline_shared.security import Constraint, Security
from tieline_shared.text import printable

EXIT_CODES = {"optimal": 0, "infeasible": 3, "not_converged": 4}
LOG_EVERY_S = 2.0
MOST_TIES_SHOWN = 12
MOST_LIMITS_SHOWN = 8
MOST_SKIPPED_NAMED = 3
_STAGES = {"sensitivity": "Sensitivity", "opf": "OPF", "diagnosis": "Diagnosis"}
_STYLES = {"optimal": "bold green", "infeasible": "bold red", "not_converged": "bold yellow"}


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def note(text: str) -> None:
    console(stderr=True).print(printable(text), soft_wrap=True)


def _progress_line(progress: Progress) -> str:
    lead = f"{_STAGES[progress.stage]} round {progress.round}: "
    if progress.stage == "sensitivity":
        return f"{lead}error {progress.mismatch:.1e}"
    cost = "" if progress.objective is None else f", cost {progress.objective:,.2f} $/h"
    return f"{lead}mismatch {megawatts(progress.mismatch)}{cost}"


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
    output = console()
    penalty = result.security.penalty if result.security else None
    cost = "" if result.objective is None else f"  {cost_and_penalty(result.objective, penalty)}"
    output.print(Text.assemble(f"{printable(result.case)}: ", _status(result), cost), soft_wrap=True)
    effort = (
        f"{counted(result.rounds, 'round')} after {counted(result.sensitivity_rounds, 'sensitivity round')}, "
    )
    output.print(
        f"Method {result.method}, {result.dc_model} model: "
        f"{'' if result.method == 'central' else effort}{result.seconds.total:.2f} s"
    )
    sentences = [result.message, *(result.trouble.explanation if result.trouble else [])]
    if shed := [f"{megawatts(bus.shed_mw)} at bus {bus.id}" for bus in result.buses if bus.shed_mw > 1e-3]:
        sentences.append(f"Shed: {listed(shed)}.")
    for sentence in sentences:
        output.print(printable(sentence), soft_wrap=True)
    if result.audit is not None:
        show_tables(result, result.interfaces)


def _status(result: Conclusion) -> Text:
    if result.status != "optimal":
        return Text(result.status, _STYLES[result.status])
    if result.security is None:
        return Text.assemble(("optimal", _STYLES["optimal"]), " (contingencies not checked)")
    if result.security.secure:
        return Text("optimal and secure", _STYLES["optimal"])
    return Text("optimal but NOT SECURE", "bold yellow")


def show_tables(result: Conclusion, interfaces: Sequence[InterfaceResult] = ()) -> None:
    output = console()
    output.print(_area_table(result), _tie_table(result))
    if interfaces:
        output.print(_interface_table(interfaces))
    if result.security:
        output.print(_constraint_table(result.security))
        for sentence in _skipped(result.security):
            output.print(printable(sentence), soft_wrap=True)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if position < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def _number(value: float | None, missing: str = "") -> str:
    return missing if value is None else f"{round(value, 2) + 0.0:,.2f}"


def _area_table(result: Conclusion) -> Table:
    headings = ["Area", "Cost $/h", "Net export MW", "Settlement $/h"]
    rows = [
        [a.name, _number(a.cost, "withheld"), _number(a.net_export_mw), _number(a.settlement)]
        for a in result.areas
    ]
    if any(area.can_stand_alone is not None for area in result.areas):
        headings.append("Saving $/h")
        for row, area in zip(rows, result.areas, strict=True):
            row.append(_number(area.saving, "cannot stand alone"))
    if any(area.penalty for area in result.areas):
        headings.append("Penalty $/h")
        for row, area in zip(rows, result.areas, strict=True):
            row.append(_number(area.penalty))
    return table(headings, rows, words=1)


def _tie_table(result: Conclusion) -> Table | str:
    names = {area.area: area.name for area in result.areas}
    binding = sorted((tie for tie in result.ties if tie.binding), key=lambda tie: -abs(tie.congestion_rent))
    if not binding:
        return f"No tie is at its limit{' in the intact network' if result.security else ''}."
    rows = []
    for tie in binding[:MOST_TIES_SHOWN]:
        ends = [(names[tie.from_area], tie.from_price), (names[tie.to_area], tie.to_price)]
        (source, low), (sink, high) = ends if tie.flow_mw >= 0 else ends[::-1]
        rows.append([tie.id, source, sink, _number(abs(tie.flow_mw)), f"{_number(low)} / {_number(high)}"])
    if len(binding) > len(rows):
        rows.append([f"and {len(binding) - len(rows)} more"])
    return table(["Binding tie", "From", "To", "MW", "Prices $/MWh"], rows, words=3)


def _first_few(rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    rest = len(rows) - MOST_LIMITS_SHOWN
    return [*rows[:MOST_LIMITS_SHOWN], *([[f"and {rest:,} more"]] if rest > 0 else [])]


def _interface_table(interfaces: Sequence[InterfaceResult]) -> Table:
    rows = [
        [str(each.id), *map(_number, (each.flow_mw, each.min_mw, each.max_mw, each.shadow_price))]
        for each in sorted(interfaces, key=lambda each: (not each.binding, -each.shadow_price))
    ]
    headings = ["Interface", "Flow MW", "Minimum MW", "Maximum MW", "Shadow price $/MWh"]
    return table(headings, _first_few(rows), words=1)


def _constraint_table(security: Security) -> Table | str:
    def row(each: Constraint) -> list[str]:
        line = f"{'Tie' if each.tie else 'Line'} {each.from_bus}-{each.to_bus} (row {each.branch})"
        figures = (each.flow_mw, each.limit_mw, each.overload_mw, each.shadow_price)
        return [line, each.contingency, *map(_number, figures)]

    if not security.constraints:
        return "No line is at its limit after a contingency." if security.contingencies else ""
    headings = ["Monitored line", "Contingency", "Flow\nMW", "Limit\nMW", "Overload\nMW", "Shadow\n$/MWh"]
    return table(headings, _first_few([row(each) for each in security.constraints]), words=2)


def _skipped(security: Security) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in security.skip_reasons.items():
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        rest = len(names) - MOST_SKIPPED_NAMED
        shown = [*names[:MOST_SKIPPED_NAMED], *([f"{rest:,} more"] if rest > 0 else [])]
        yield f"Skipped, as {reason}: {listed(shown)}."
