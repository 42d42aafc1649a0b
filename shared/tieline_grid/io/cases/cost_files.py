"""Each unit's costs in a table or in a PSS/E .rop file, before they are checked against a case.

A table has a row of coefficients for each unit, or one for each step of a curve. In a .rop file, a unit names
a dispatch table, which names a cost curve.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from math import isnan, nan
from typing import NamedTuple

from tieline_core.errors import InputError, Problem
from tieline_core.phrases import listed
from tieline_core.text import quoted
from tieline_grid.costs import piecewise_row, polynomial_row
from tieline_grid.io.cases.psse.lines import MAX_SECTIONS, DataLine, numbered_lines, parsed
from tieline_grid.io.tables import InputTable, read_table
from tieline_grid.io.tables.cells import cell_text, is_missing, plain_heading, plain_id, readings
from tieline_grid.io.user_files import UserInput

MAX_POINTS = 200
MAX_ROWS = 200_000
_FORMS = "give a .rop file, or a table with the headings `bus`, `unit` and `price`"
_HEADINGS = {
    "bus": "bus busnumber busno busid busi busnum genbus i",
    "unit": "unit id unitid machine machineid genid",
    "quadratic": "quadratic c2 costquad",
    "price": "price linear c1 costlin marginalcost",
    "constant": "constant c0 noload noloadcost",
    "mw": "mw pmw",
    "cost": "cost",
}
_MEANINGS = {word: meaning for meaning, words in _HEADINGS.items() for word in words.split()}
_OTHER_MEASURES = re.compile(r"[kg]w|btu|gj|cent|¢|\bp\.?u\b|\b[km][$€£]|[$€£]k\b|000", re.IGNORECASE)
_EXTREME = 1e100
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

_Records = dict[str, list[list[DataLine]]]


@dataclass(frozen=True)
class Offer:
    """One generating unit's cost curve, by its bus and id."""

    bus: int
    unit: str
    """Empty where the bus has only one."""
    cost: list[float]
    """A row of `gencost`."""
    where: Problem
    limits: tuple[float, float] | None = None


@dataclass
class Offers:
    """All the cost curves in one file, and the warnings about it."""

    source: str
    offers: list[Offer] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    lists_the_dispatchable: bool = False
    """Other units then stay where they are, and one that the case lacks is only worth a warning."""


class _CostRow(NamedTuple):
    """A unit's coefficients, or one step of its curve."""

    where: Problem
    values: dict[str, float]
    """By their meaning, without the missing ones."""

    def fault(self, cause: str, field: str | None = None) -> InputError:
        return InputError(replace(self.where, cause=cause, field=field))


def offers_of_table(given: UserInput) -> Offers:
    if (table := read_table(given, _bus_column)) is None:
        raise InputError(Problem(f"no costs here: {_FORMS}", given.source))
    if len(table.lines) > MAX_ROWS:
        raise InputError(table.problem(MAX_ROWS, None, f"the table is past the limit of {MAX_ROWS:,} rows"))
    columns = _columns_of(table)
    ids = [columns.pop(meaning) for meaning in ("bus", "unit") if meaning in columns]
    labels = zip(*table.take(ids, {at: meaning for meaning, at in columns.items()}), strict=True)
    # A price that is 1,000 times too high may look like any other, so the decimal mark is never guessed.
    numbers, by_unit = table.numbers({"": nan}, may_guess=False).tolist(), defaultdict(list)
    for at, (cells, values) in enumerate(zip(labels, numbers, strict=True)):
        bus, unit, *_ = [str(cell) if (text := cell_text(cell)) is None else text for cell in (*cells, "")]
        filled = {meaning: value for meaning, value in zip(columns, values, strict=True) if not isnan(value)}
        row = _CostRow(table.problem(at, None), filled)
        if huge := [meaning for meaning, value in filled.items() if abs(value) > _EXTREME]:
            raise row.fault(f"{filled[huge[0]]:g} is out of all scale", huge[0])
        if len(buses := readings(bus)) == 1:
            by_unit[buses.pop(), plain_id(unit).upper()].append(row)
        elif filled or unit or not is_missing(bus):
            raise row.fault(f"must be a bus number in plain digits, not {quoted(bus)}", "bus")
    if not by_unit:
        raise InputError(Problem("the table has no rows", table.source))
    offers = [Offer(bus, unit, _cost(rows), rows[0].where) for (bus, unit), rows in by_unit.items()]
    return Offers(table.source, offers, table.doubts)


def _bus_column(headings: list[str]) -> int | None:
    meanings = list(map(_meaning_of, headings))
    has_costs = not {"price", "cost", "quadratic"}.isdisjoint(meanings)
    return meanings.index("bus") if has_costs and "bus" in meanings else None


def _columns_of(table: InputTable) -> dict[str, int]:
    """For each meaning, its column."""
    meanings = list(map(_meaning_of, table.headings))
    if twice := [each for each in _HEADINGS if meanings.count(each) > 1]:
        raise InputError(table.problem(None, None, f"two columns give the {twice[0]}; keep one"))
    unused = []
    for heading, meaning in zip(table.headings, meanings, strict=True):
        if meaning and (cause := _measure_fault(heading, meaning, "mw" in meanings)):
            raise InputError(table.problem(None, None, f"{quoted(heading)}: {cause}"))
        unused += [quoted(heading)] if heading and not meaning else []
    if unused:
        table.doubts.append(Problem(f"these columns are not used: {listed(unused)}", table.source))
    return {meaning: at for at, meaning in enumerate(meanings) if meaning}


def _meaning_of(heading: str) -> str | None:
    """A unit of measure in brackets may follow it."""
    return _MEANINGS.get(plain_heading(re.split(r"[(\[$]", heading)[0]))


def _measure_fault(heading: str, meaning: str, has_curves: bool) -> str | None:
    measure = re.sub(r"^[^(\[$]*", "", heading)
    if meaning not in ("bus", "unit") and _OTHER_MEASURES.search(measure):
        return "this unit is not converted: give MW, prices in $/MWh and costs in $/h"
    is_hourly = bool(re.search(r"/ ?(h|hr|hour)\b", measure, re.IGNORECASE)) and "mw" not in measure.lower()
    if meaning == "price" and is_hourly:
        return "a price is for each MWh; for the total at an output, write `cost`, beside `mw`"
    if meaning == "cost" and is_hourly and not has_curves:
        return "a cost for each hour needs the output that it is for, in a column `mw`"
    if meaning == "cost" and has_curves and "mwh" in measure.lower():
        return "beside `mw`, a cost is the total in $/h; for the price of each step, write `price`"
    return None


def _cost(rows: list[_CostRow]) -> list[float]:
    first = rows[0]
    for row in rows:
        if {"price", "cost"} <= row.values.keys():
            raise row.fault("the row has both a price and a cost; keep one")
        if row.values.keys().isdisjoint({"price", "cost", "quadratic"}):
            raise row.fault("the row has no price; write 0 for a unit that costs nothing")
        if "mw" not in row.values and len(rows) > 1:
            raise rows[1].fault("an earlier row is for the same unit; for a curve, give each row its `mw`")
    if "mw" in first.values:
        return piecewise_row(_points(rows))
    linear = first.values.get("cost" if "cost" in first.values else "price", 0.0)
    return polynomial_row(first.values.get("quadratic", 0.0), linear, first.values.get("constant", 0.0))


def _points(rows: list[_CostRow]) -> list[tuple[float, float]]:
    """A `cost` is the total at that output. A `price` holds from the last step up to it."""
    if len(rows) > MAX_POINTS:
        raise rows[MAX_POINTS].fault(f"a curve has up to {MAX_POINTS} rows")
    column = "cost" if "cost" in rows[0].values else "price"
    points = [] if column == "cost" else [(0.0, rows[0].values.get("constant", 0.0))]
    for row in sorted(rows, key=lambda each: each.values["mw"]):
        has_constant = column == "cost" and row.values.get("constant", 0.0)
        if column not in row.values or row.values.get("quadratic", 0.0) or has_constant:
            raise row.fault(f"each row of this unit's curve needs its `mw` and `{column}`, and nothing else")
        output, value = row.values["mw"], row.values[column]
        total = value if column == "cost" else points[-1][1] + value * (output - points[-1][0])
        points.append((output, total))
    return points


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
        cause = "the file gives no unit a cost: it has no generator dispatch data in use"
        raise InputError(Problem(cause, source))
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
        records[name].append([line, *_point_lines(name, line, lines)])
    if unclosed:
        raise unclosed.fault("the file ends here, with no closing `0`: is it cut short?")
    return records


def _section_after(at: int, comment: str) -> int:
    for place, (_, beginning, _) in enumerate(_SECTIONS):
        if re.search(rf"begin\s+{beginning}", comment, re.IGNORECASE):
            return place
    return at + 1


def _point_lines(section: str, first: DataLine, lines: Iterator[DataLine]) -> list[DataLine]:
    if section not in (LINEAR, QUADRATIC):
        return []
    count = first.whole(2 if section == LINEAR else 3, "NPAIRS")
    if not 0 <= count <= MAX_POINTS:
        raise first.fault(f"a curve has up to {MAX_POINTS} points, not {count}", "NPAIRS")
    points = list(islice(lines, count))
    if sum(len(list(filter(None, point.values))) == 2 for point in points) < count:
        raise first.fault(f"{count} lines must follow, each with two numbers", "NPAIRS")
    return points


def _by_number(records: list[list[DataLine]]) -> dict[int, list[DataLine]]:
    found = {}
    for record in records:
        if (number := record[0].whole(0, "the table's number")) in found:
            raise record[0].fault(f"an earlier table also has the number {number}")
        found[number] = record
    return found


def _curve(table: DataLine, numbered: dict[str, dict[int, list[DataLine]]]) -> list[DataLine]:
    if (kind := _CURVE_KINDS.get(table.whole(4, "CTYP", 1))) not in (POLYNOMIAL, LINEAR):
        what = f"{kind} are not read" if kind else "must be 1, 2 or 3"
        raise table.fault(f"{what}: give a polynomial (1) or piecewise linear (2) curve", "CTYP")
    if (number := table.whole(6, "CTBL")) not in numbered[kind]:
        raise table.fault(f"there is no table {number} among the {kind}", "CTBL")
    return numbered[kind][number]


def _offers(table: DataLine, curve: list[DataLine], units: list[DataLine]) -> Iterator[Offer]:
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
            quadratic = head.value(4, "COSTQUAD", 0)
            cost = polynomial_row(fuel * quadratic / share, fuel * linear, fuel * constant * share)
        limits = (share * low, share * high) if low or high else None
        where = Problem("", unit.source, unit.number)
        yield Offer(unit.whole(0, "BUS"), unit.text(1) or "1", cost, where, limits)
