"""What `tieline solve` prints at its end."""

from rich.text import Text

from tieline.result import Result
from tieline.terminal.periods import period_sentences, show_periods, total_and_span
from tieline.terminal.printing import console, say
from tieline.terminal.tables import show_tables
from tieline_coordinator.outcome import Conclusion
from tieline_core.phrases import cost_and_penalty, counted, listed, megawatts
from tieline_core.text import printable

EXIT_CODES = {"optimal": 0, "infeasible": 3, "not_converged": 4}
_STYLES = {"optimal": "bold green", "infeasible": "bold red", "not_converged": "bold yellow"}


def show_summary(result: Result) -> None:
    heading = Text.assemble(f"{printable(result.case)}: ", _status(result), _cost(result))
    console().print(heading, soft_wrap=True)
    effort = (
        f"{counted(result.rounds, 'round')} after {counted(result.sensitivity_rounds, 'sensitivity round')}, "
    )
    console().print(
        f"Method {result.method}, {result.dc_model} model: "
        f"{'' if result.method == 'central' else effort}{result.seconds.total:.2f} s"
    )
    remarks = period_sentences(result) if result.periods else _shedding(result)
    for sentence in [result.message, *(result.trouble.explanation if result.trouble else []), *remarks]:
        say(sentence)
    if result.audit is not None and result.periods:
        show_periods(result)
    elif result.audit is not None:
        show_tables(result, vars(result))


def _cost(result: Result) -> str:
    if result.periods:
        return f"  {total_and_span(result)}"
    penalty = result.security.penalty if result.security else None
    return "" if result.objective is None else f"  {cost_and_penalty(result.objective, penalty)}"


def _shedding(result: Result) -> list[str]:
    shed = [f"{megawatts(bus.shed_mw)} at bus {bus.id}" for bus in result.buses if bus.shed_mw > 1e-3]
    return [f"Shed: {listed(shed)}."] if shed else []


def _status(result: Conclusion) -> Text:
    if result.status != "optimal":
        return Text(result.status, _STYLES[result.status])
    if result.security is None:
        return Text.assemble(("optimal", _STYLES["optimal"]), " (contingencies not checked)")
    if result.security.secure:
        return Text("optimal and secure", _STYLES["optimal"])
    return Text("optimal but NOT SECURE", "bold yellow")
