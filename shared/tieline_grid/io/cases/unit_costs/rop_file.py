"""The costs in a PSS/E .rop file: a unit names a dispatch table, which names a cost curve."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from tieline_core.errors import InputError, Problem
from tieline_grid.io.cases.psse.lines import MAX_SECTIONS, Line, numbered_lines, parsed
from tieline_grid.io.cases.rows import piecewise_row, polynomial_row
from tieline_grid.io.cases.unit_costs.offers import MAX_POINTS, Offer, Offers

UNITS, TABLES = "generator dispatch data", "active power dispatch tables"
LINEAR, QUADRATIC, POLYNOMIAL = "piecewise linear costs", "piecewise quadratic costs", "polynomial costs"
# In the file's order: each section, how the comment before it begins, and whether a DC dispatch misses it.
_SECTIONS = (
    ("modification code", "data mod", False),
    ("bus voltage limits", "bus volt", False),
    ("adjustable shunts", "adjustable bus shunt", False),
    ("adjustable loads", "bus load", True),
    ("adjustable load tables", "adjustable bus load", False),
    (UNITS, "generat\\w+ dispatch", False),
    (TABLES, "active power", False),
    ("units' reserves", "generat\\w+ reserve", True),
    ("reactive capabilities", "generat\\w+ reactive", False),
    ("adjustable reactances", "adjustable branch", True),
    (LINEAR, "piece\\W*wise linear", False),
    (QUADRATIC, "piece\\W*wise quadratic", False),
    (POLYNOMIAL, "polynomial", False),
    ("reserve requirements", "period reserve", True),
    ("branch flow limits", "branch flow", True),
    ("interface flow limits", "interface", True),
    ("linear constraints", "linear constraint", True),
    ("DC line limits", "(2|two).?terminal", True),
)
_CURVE_KINDS = {1: POLYNOMIAL, 2: LINEAR, 3: QUADRATIC}
_START = re.compile(r"\s*+(@!.*+\s*+)*+[01][ \t]*+[/\r\n]")

_Records = dict[str, list[list[Line]]]


def looks_like_rop(text: str) -> bool:
    return bool(_START.match(text))


def offers_of_rop_file(text: str, source: str) -> Offers:
    records = _records(text, source)
    found = Offers(source, lists_the_dispatchable=True)
    numbered = {kind: _by_number(records[kind]) for kind in (TABLES, *_CURVE_KINDS.values())}
    sharing = defaultdict(list)
    for (line,) in records[UNITS]:
        if (number := line.whole(3, "DSPTBL", 0)) and line.value(2, "DISP", 1) > 0:
            if number not in numbered[TABLES]:
                raise line.fault(f"there is no active power dispatch table {number}", "DSPTBL")
            sharing[number].append(line)
    for number, units in sharing.items():
        (table,) = numbered[TABLES][number]
        if table.whole(5, "STATUS", 1):
            found.offers += _offers(table, _curve(table, numbered), units)
    if shared := [units[1] for units in sharing.values() if len(units) > 1]:
        cause = "units that share a dispatch table each get their share of it, but need not move in step"
        found.warnings.append(Problem(cause, source, shared[0].number))
    for name, _, is_missed in _SECTIONS:
        if is_missed and records[name]:
            found.warnings.append(Problem(f"{name} are left out", source, records[name][0][0].number))
    if not found.offers:
        raise InputError(
            Problem("the file gives no unit a cost: it has no generator dispatch data in use", source)
        )
    return found


def _records(text: str, source: str) -> _Records:
    lines = (line for each in numbered_lines(text, source) if (line := parsed(source, *each)).values)
    records: _Records = defaultdict(list)
    at, ended, unclosed = 0, 0, None
    for line in lines:
        if line.ends_file:
            return records
        if at == 0 or (line.text(0) == "0" and not any(line.values[1:])):
            at, unclosed = _section_after(at, line.comment), None
            if (ended := ended + 1) > MAX_SECTIONS:
                raise line.fault("the file has more sections than any revision")
            continue
        name, unclosed = _SECTIONS[min(at, len(_SECTIONS) - 1)][0], line
        records[name].append([line, *_points(name, line, lines)])
    if unclosed:
        raise unclosed.fault("the file ends here, with no closing `0`: is it cut short?")
    return records


def _section_after(at: int, comment: str) -> int:
    named = (
        place
        for place, (_, beginning, _) in enumerate(_SECTIONS)
        if re.search(rf"begin\s+{beginning}", comment, re.IGNORECASE)
    )
    return next(named, at + 1)


def _points(section: str, first: Line, lines: Iterator[Line]) -> list[Line]:
    if section not in (LINEAR, QUADRATIC):
        return []
    count = first.whole(2 if section == LINEAR else 3, "NPAIRS")
    if not 0 <= count <= MAX_POINTS:
        raise first.fault(f"a curve has up to {MAX_POINTS} points, not {count}", "NPAIRS")
    points = list(islice(lines, count))
    if sum(len(list(filter(None, point.values))) == 2 for point in points) < count:
        raise first.fault(f"{count} lines must follow, each with two numbers", "NPAIRS")
    return points


def _by_number(records: list[list[Line]]) -> dict[int, list[Line]]:
    found = {}
    for record in records:
        if (number := record[0].whole(0, "the table's number")) in found:
            raise record[0].fault(f"an earlier table also has the number {number}")
        found[number] = record
    return found


def _curve(table: Line, numbered: dict[str, dict[int, list[Line]]]) -> list[Line]:
    if (kind := _CURVE_KINDS.get(table.whole(4, "CTYP", 1))) not in (POLYNOMIAL, LINEAR):
        what = f"{kind} are not read" if kind else "must be 1, 2 or 3"
        raise table.fault(f"{what}: give a polynomial (1) or piecewise linear (2) curve", "CTYP")
    if (number := table.whole(6, "CTBL")) not in numbered[kind]:
        raise table.fault(f"there is no table {number} among the {kind}", "CTBL")
    return numbered[kind][number]


def _offers(table: Line, curve: list[Line], units: list[Line]) -> Iterator[Offer]:
    """A unit with the share s of a table's output costs s * cost(p / s)."""
    high, low, fuel = table.value(1, "PMAX", 0), table.value(2, "PMIN", 0), table.value(3, "FUELCOST", 1)
    weights = [unit.value(2, "DISP", 1) for unit in units]
    head, total = curve[0], sum(weights)
    for unit, weight in zip(units, weights, strict=True):
        share = weight / total
        if table.whole(4, "CTYP", 1) == 2:
            points = [(share * at.value(0, "MW"), share * fuel * at.value(1, "cost")) for at in curve[1:]]
            cost = piecewise_row(points)
        elif head.value(5, "COSTEXP", 0):
            raise head.fault("an exponential term cannot be used", "COSTEXP")
        else:
            constant, linear = head.value(2, "COST", 0), head.value(3, "COSTLIN", 0)
            cost = polynomial_row(
                fuel * head.value(4, "COSTQUAD", 0) / share, fuel * linear, fuel * constant * share
            )
        limits = (share * low, share * high) if low or high else None
        where = Problem("", unit.source, unit.number)
        yield Offer(unit.whole(0, "BUS"), unit.text(1) or "1", cost, where, limits)
