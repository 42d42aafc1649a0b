"""Reading the case that a command's options describe, and finding everything that is wrong with it."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from tieline.cli import options
from tieline.cli.options import say
from tieline.partition import assign_areas
from tieline.partition.splitting import contingencies_by_area, split_case
from tieline.sources import (
    is_example,
    load_any_case,
    load_case,
    with_example_day,
    with_measurement,
    with_periods,
)
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted
from tieline_grid.case import Case
from tieline_grid.families import CASE_FAMILIES, families_in
from tieline_grid.io.cases.fields import InvalidCase
from tieline_grid.io.cases.optional_fields import with_ramp_column, without_storage_warning
from tieline_grid.io.contingency_lists import with_contingencies
from tieline_grid.lookup import areas_in, in_service
from tieline_grid.periods import horizon_of
from tieline_grid.validation import as_area_case

_NOUNS = {
    "buses": ("bus", "buses"),
    "generators": ("generator", "generators"),
    "branches": ("branch", "branches"),
    "dc_lines": ("DC line", "DC lines"),
    **{family.field: (family.name, f"{family.name}s") for family in CASE_FAMILIES},
    "terms": ("member with terms", "members with terms"),
    "contingencies": ("contingency", "contingencies"),
    "storage": ("storage unit", "storage units"),
    "periods": ("period", "periods"),
    "measured_branches": ("measured branch", "measured branches"),
}


def area_cases(
    source: str | None,
    areas: int | None,
    partition: Path | None,
    contingencies: str | None = None,
    periods: str | None = None,
    costs: Path | None = None,
    ramp_column: options.RampColumn = None,
    period_minutes: float | None = None,
) -> list[Case]:
    case = with_ramp_column(load_case(source, costs), ramp_column)
    case = with_tables(assign_areas(case, areas, partition), contingencies, periods, period_minutes)
    options.warn(*case.warnings)
    return split_case(with_example_day(case, daily=True) if periods is None and is_example(source) else case)


def with_tables(case: Case, contingencies: str | None, periods: str | None, minutes: float | None) -> Case:
    case = case if contingencies is None else with_contingencies(case, contingencies)
    return case if periods is None else with_periods(case, periods, minutes)


@dataclass
class CheckFindings:
    """The case as far as it could be read, with its problems and warnings."""

    case: Case | None = None
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measured_branches: int | None = None
    """With a measurement: how many a solve would correct."""

    def _counts(self, case: Case) -> dict[str, int]:
        measured = self.measured_branches
        return _contents(case) | ({} if measured is None else {"measured_branches": measured})

    def as_object(self) -> dict[str, object]:
        case = None if self.problems else self.case
        return {
            "valid": case is not None,
            "own_area": case and case.own_area,
            "contents": case and self._counts(case),
            "problems": [asdict(problem) | {"message": str(problem)} for problem in self.problems],
            "warnings": self.warnings,
        }

    def show(self, source: str) -> None:
        say(*(f"error: {problem}" for problem in self.problems), err=True)
        options.warn(*self.warnings)
        if self.problems or self.case is None:
            verdict = counted(len(self.problems), "problem")
        else:
            own, counts = self.case.own_area, self._counts(self.case)
            areas = counts.pop("areas")
            parts = [
                counted(count, *_NOUNS[name])
                for name, count in counts.items()
                if count or name not in ("dc_lines", "storage")
            ]
            parts.append(counted(areas, "area") if own is None else counted(areas - 1, "neighbour"))
            verdict = f"a valid {'case' if own is None else f'file of area {own}'} with {', '.join(parts)}"
        warned = f"; {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        say(f"{source}: {verdict}{warned}")


def examine(
    source: str,
    costs: Path | None,
    partition: Path | None,
    area: int | None,
    contingencies: str | None,
    periods: str | None,
    measured: str | None = None,
) -> CheckFindings:
    findings = _examine_case(source, costs, partition, area)
    case_is_valid = not findings.problems
    if contingencies is not None and findings.case is not None:
        _examine_list(findings, findings.case, contingencies)
    if periods is not None and findings.case is not None:
        if case_is_valid:
            _examine_forecast(findings, findings.case, periods, cut=partition is None)
        else:
            findings.warnings.append(f"{periods}: the forecast is checked only once the case is valid")
    if measured is not None and findings.case is not None:
        if case_is_valid:
            _examine_measurement(findings, findings.case, measured, cut=partition is None)
        else:
            findings.warnings.append(f"{measured}: the measurement is checked only once the case is valid")
    return findings


def _examine_case(source: str, costs: Path | None, partition: Path | None, area: int | None) -> CheckFindings:
    try:
        case, problems = load_any_case(source, costs), []
    except InvalidCase as error:
        case, problems = error.case, list(error.problems)
    except InputError as error:
        return CheckFindings(problems=list(error.problems))
    findings = CheckFindings(case, problems, list(case.warnings))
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


def _examine_list(findings: CheckFindings, case: Case, source: str) -> None:
    if findings.problems:
        findings.warnings.append(f"{source}: the list is checked only once the case is valid")
        return
    try:
        findings.case = with_contingencies(case, source)
    except InputError as error:
        findings.problems += error.problems
        return
    findings.warnings += findings.case.warnings[len(case.warnings) :]
    try:
        contingencies_by_area(findings.case)
    except InputError as error:
        # Only a warning, since a central solve or another partition can use the list.
        findings.warnings += map(str, error.problems)


def _examine_forecast(findings: CheckFindings, case: Case, source: str, cut: bool) -> None:
    findings.warnings = list(without_storage_warning(findings.warnings))
    try:
        # A column may name one of the areas that a solve cuts the case into.
        solved = assign_areas(case) if cut and case.own_area is None else case
        read = with_periods(replace(solved, warnings=()), source)
    except InputError as error:
        findings.problems += error.problems
        return
    findings.case = replace(case, forecast=read.forecast)
    findings.warnings += read.warnings


def _examine_measurement(findings: CheckFindings, case: Case, source: str, cut: bool) -> None:
    try:
        solved = assign_areas(case) if cut and case.forecast is not None and case.own_area is None else case
        horizon = None if case.forecast is None else horizon_of(solved, count=1)
        read = with_measurement(replace(solved, warnings=()), source, "matpower", horizon)
    except InputError as error:
        findings.problems += error.problems
        return
    flows = () if read.measured is None else read.measured.mid_flows[in_service(case, "branch")]
    findings.measured_branches = int(np.isfinite(flows).sum())
    findings.warnings += read.warnings


def _contents(case: Case) -> dict[str, int]:
    tables = {"buses": case.bus, "generators": case.gen, "branches": case.branch, "dc_lines": case.dcline}
    counts = {name: len(table) for name, table in tables.items()} | {"areas": len(areas_in(case))}
    counts |= {family.field: len(family.of(case)) for family in families_in(case)}
    if case.contingencies is not None:
        counts["contingencies"] = len(case.contingencies)
    if case.forecast is not None:
        counts |= {"storage": len(case.storage), "periods": len(case.forecast.times)}
    return counts
