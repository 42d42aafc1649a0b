"""Progress and summaries for the terminal. Names from a case are never read as markup or escapes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tieline.result import Result
from tieline_coordinator.outcome import Outcome, Progress
from tieline_shared.phrases import counted, listed, megawatts
from tieline_shared.text import printable

EXIT_CODES = {"optimal": 0, "infeasible": 3, "not_converged": 4}
LOG_EVERY_S = 2.0
MOST_TIES_SHOWN = 12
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
    cost = "" if result.objective is None else f"  {result.objective:,.2f} $/h"
    output.print(Text.assemble(f"{printable(result.case)}: ", (result.status, _STYLES[result.status]), cost))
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
        show_tables(result)


def show_tables(result: Result | Outcome) -> None:
    console().print(_area_table(result), _tie_table(result))


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if position < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def _number(value: float | None, missing: str = "") -> str:
    return missing if value is None else f"{round(value, 2) + 0.0:,.2f}"


def _area_table(result: Result | Outcome) -> Table:
    headings = ["Area", "Cost $/h", "Net export MW", "Settlement $/h"]
    rows = [
        [a.name, _number(a.cost, "withheld"), _number(a.net_export_mw), _number(a.settlement)]
        for a in result.areas
    ]
    if any(area.can_stand_alone is not None for area in result.areas):
        headings.append("Saving $/h")
        for row, area in zip(rows, result.areas, strict=True):
            row.append(_number(area.saving, "cannot stand alone"))
    return table(headings, rows, words=1)


def _tie_table(result: Result | Outcome) -> Table | str:
    names = {area.area: area.name for area in result.areas}
    binding = sorted((tie for tie in result.ties if tie.binding), key=lambda tie: -abs(tie.congestion_rent))
    if not binding:
        return "No tie is at its limit."
    rows = []
    for tie in binding[:MOST_TIES_SHOWN]:
        ends = [(names[tie.from_area], tie.from_price), (names[tie.to_area], tie.to_price)]
        (source, low), (sink, high) = ends if tie.flow_mw >= 0 else ends[::-1]
        rows.append([tie.id, source, sink, _number(abs(tie.flow_mw)), f"{_number(low)} / {_number(high)}"])
    if len(binding) > len(rows):
        rows.append([f"and {len(binding) - len(rows)} more"])
    return table(["Binding tie", "From", "To", "MW", "Prices $/MWh"], rows, words=3)
