"""The tables of one period, in MW and $/h."""

from collections.abc import Iterator, Mapping, Sequence

from rich.table import Table

from tieline.terminal.printing import console, first_few, number, say, table
from tieline_area.results.schema import FAMILY_TABLES, FamilyResult
from tieline_coordinator.outcome import Conclusion
from tieline_core.phrases import listed
from tieline_protocol.constraint_report import Constraint, Security

MOST_TIES_SHOWN = 12
MOST_SKIPPED_NAMED = 3


def show_tables(result: Conclusion, families: Mapping[str, Sequence[FamilyResult]]) -> None:
    """`families` may hold other fields of a result too."""
    console().print(_area_table(result), _tie_table(result))
    show_limits(families, result.security)


def show_limits(families: Mapping[str, Sequence[FamilyResult]], security: Security | None) -> None:
    for rows in filter(None, map(families.get, FAMILY_TABLES)):
        console().print(_family_table(rows))
    if security:
        console().print(_constraint_table(security))
        for sentence in _skipped(security):
            say(sentence)


def _area_table(result: Conclusion) -> Table:
    headings = ["Area", "Cost $/h", "Net export MW", "Settlement $/h"]
    rows = [
        [a.name, number(a.cost, "withheld"), number(a.net_export_mw), number(a.settlement)]
        for a in result.areas
    ]
    if any(area.can_stand_alone is not None for area in result.areas):
        headings.append("Saving $/h")
        for row, area in zip(rows, result.areas, strict=True):
            row.append(number(area.saving, "cannot stand alone"))
    if any(area.penalty for area in result.areas):
        headings.append("Penalty $/h")
        for row, area in zip(rows, result.areas, strict=True):
            row.append(number(area.penalty))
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
        rows.append([tie.id, source, sink, number(abs(tie.flow_mw)), f"{number(low)} / {number(high)}"])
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
