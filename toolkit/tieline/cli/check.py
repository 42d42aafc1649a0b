"""`tieline check`: everything that is wrong with a case, without solving it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import site_options as options
from tieline.cli.case_options import Costs
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted
from tieline_core.text import printable

if TYPE_CHECKING:
    from tieline_grid.case import Case

EXIT_BAD_INPUT = 2
_NOUNS = {
    "buses": ("bus", "buses"),
    "generators": ("generator", "generators"),
    "branches": ("branch", "branches"),
    "dc_lines": ("DC line", "DC lines"),
    "interfaces": ("interface", "interfaces"),
    "contingencies": ("contingency", "contingencies"),
    "storage": ("storage unit", "storage units"),
    "periods": ("period", "periods"),
}


@dataclass
class _Findings:
    case: Case | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check(
    case: Annotated[str, typer.Argument(metavar="CASE", help="Any case, or an area file.")],
    costs: Costs = None,
    partition: Annotated[Path | None, typer.Option(help="Also check a partition file, or `zone`.")] = None,
    area: Annotated[int | None, typer.Option(help="Check CASE as the area file of this area.")] = None,
    contingencies: options.Contingencies = None,
    periods: options.Periods = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as one JSON object.")] = False,
) -> None:
    """Validate a case or an area file, and list all its problems at once."""
    findings = _examine(case, costs, partition, area)
    case_is_valid = not findings.problems
    if contingencies is not None and findings.case is not None:
        _examine_list(findings, findings.case, contingencies)
    if periods is not None and findings.case is not None:
        if case_is_valid:
            _examine_forecast(findings, findings.case, periods, cut=partition is None)
        else:
            findings.warnings.append(f"{periods}: the forecast is checked only once the case is valid")
    if as_json:
        typer.echo(json.dumps(_as_object(findings), indent=2))
    else:
        _show(case, findings)
    if findings.problems:
        raise typer.Exit(EXIT_BAD_INPUT)


def _examine(source: str, costs: Path | None, partition: Path | None, area: int | None) -> _Findings:
    from tieline.partition import assign_areas
    from tieline.sources import load_any_case
    from tieline_grid.io.cases.fields import InvalidCase
    from tieline_grid.validation import as_area_case

    try:
        case, problems = load_any_case(source, costs), []
    except InvalidCase as error:
        case, problems = error.case, list(error.problems)
    except InputError as error:
        return _Findings(problems=list(error.problems))
    findings = _Findings(case, problems, list(case.warnings))
    if any(problem.table == "bus" and problem.field in (None, "bus_i", "area") for problem in problems):
        return findings  # Areas can be judged only when the buses are known.
    try:
        if area is not None:
            case = findings.case = as_area_case(case, area)
        if partition is not None and case.own_area is not None:
            raise InputError(Problem("a partition is for a whole case, not an area file", case.source))
        if partition is not None:
            findings.case = assign_areas(case, partition=partition)
            findings.warnings += findings.case.warnings[len(case.warnings) :]
    except InputError as error:
        findings.problems = list(dict.fromkeys([*problems, *error.problems]))
    return findings


def _examine_list(findings: _Findings, case: Case, source: str) -> None:
    from tieline.partition.handing_out import contingencies_by_area

    if findings.problems:
        findings.warnings.append(f"{source}: the list is checked only once the case is valid")
        return
    try:
        findings.case = options.with_list(case, source)
    except InputError as error:
        findings.problems += error.problems
        return
    findings.warnings += findings.case.warnings[len(case.warnings) :]
    try:
        contingencies_by_area(findings.case)
    except InputError as error:
        # Only a warning, since a central solve or another partition can use the list.
        findings.warnings += map(str, error.problems)


def _examine_forecast(findings: _Findings, case: Case, source: str, cut: bool) -> None:
    from tieline.partition import assign_areas
    from tieline_grid.io.cases.extensions import without_storage_warning

    findings.warnings = list(without_storage_warning(findings.warnings))
    try:
        # A column may name one of the areas that a solve cuts the case into.
        solved = assign_areas(case) if cut and case.own_area is None else case
        read = options.with_table(replace(solved, warnings=()), source)
    except InputError as error:
        findings.problems += error.problems
        return
    findings.case = replace(case, forecast=read.forecast)
    findings.warnings += read.warnings


def _contents(case: Case) -> dict[str, int]:
    from tieline_grid.lookup import areas_in

    tables = {"buses": case.bus, "generators": case.gen, "branches": case.branch, "dc_lines": case.dcline}
    counts = {name: len(table) for name, table in tables.items()} | {"areas": len(areas_in(case))}
    if case.interfaces:
        counts["interfaces"] = len(case.interfaces)
    if case.contingencies is not None:
        counts["contingencies"] = len(case.contingencies)
    if case.forecast is not None:
        counts |= {"storage": len(case.storage), "periods": len(case.forecast.times)}
    return counts


def _as_object(findings: _Findings) -> dict[str, object]:
    case = None if findings.problems else findings.case
    return {
        "valid": case is not None,
        "own_area": case and case.own_area,
        "contents": case and _contents(case),
        "problems": [asdict(problem) | {"message": str(problem)} for problem in findings.problems],
        "warnings": findings.warnings,
    }


def _show(source: str, findings: _Findings) -> None:
    for kind, lines in (("error", findings.problems), ("warning", findings.warnings)):
        for line in lines:
            typer.echo(printable(f"{kind}: {line}"), err=True)
    if findings.problems or findings.case is None:
        verdict = counted(len(findings.problems), "problem")
    else:
        own, counts = findings.case.own_area, _contents(findings.case)
        areas = counts.pop("areas")
        parts = [
            counted(count, *_NOUNS[name])
            for name, count in counts.items()
            if count or name not in ("dc_lines", "storage")
        ]
        parts.append(counted(areas, "area") if own is None else counted(areas - 1, "neighbour"))
        verdict = f"a valid {'case' if own is None else f'file of area {own}'} with {', '.join(parts)}"
    warned = f"; {counted(len(findings.warnings), 'warning')}" if findings.warnings else ""
    typer.echo(printable(f"{source}: {verdict}{warned}"))
