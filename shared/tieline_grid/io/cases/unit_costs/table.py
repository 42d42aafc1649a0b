"""Costs as a table by bus and unit: a row of coefficients for each unit, or one for each step of a curve."""

from collections import defaultdict

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid.io.cases.rows import piecewise_row, polynomial_row
from tieline_grid.io.cases.unit_costs.cells import Row, Sheet, fault
from tieline_grid.io.cases.unit_costs.offers import MAX_POINTS, Offer, Offers
from tieline_grid.io.sheets import bare, readings


def offers_of_sheet(sheet: Sheet, source: str) -> Offers:
    by_unit = defaultdict(list)
    for row in sheet.rows:
        if row.cells:
            by_unit[_bus(row), _unit(row)].append(row)
    if not by_unit:
        raise fault(Problem("", source), "the table has no rows")
    offers = [Offer(bus, unit, _cost(sheet, rows), rows[0].where) for (bus, unit), rows in by_unit.items()]
    return Offers(source, offers, sheet.doubts)


def _bus(row: Row) -> int:
    cell = row.cells.get("bus", "")
    if len(numbers := readings(bare(cell))) != 1:
        raise fault(row.where, f"must be a bus number in plain digits, not {quoted(cell)}", "bus")
    return numbers.pop()


def _unit(row: Row) -> str:
    """PSS/E puts an id in quotation marks, and pandas may write 1 as 1.0."""
    return bare(row.cells.get("unit", "")).strip("' ").removesuffix(".0").upper()


def _cost(sheet: Sheet, rows: list[Row]) -> list[float]:
    first = rows[0]
    for row in rows:
        if {"price", "cost"} <= row.cells.keys():
            raise fault(row.where, "the row has both a price and a cost; keep one")
        if row.cells.keys().isdisjoint({"price", "cost", "quadratic"}):
            raise fault(row.where, "the row has no price; write 0 for a unit that costs nothing")
        if "mw" not in row.cells and len(rows) > 1:
            raise fault(
                rows[1].where, "an earlier row is for the same unit; for a curve, give each row its `mw`"
            )
    if "mw" in first.cells:
        return piecewise_row(_points(sheet, rows))
    linear = sheet.number(first, "cost" if "cost" in first.cells else "price")
    return polynomial_row(sheet.number(first, "quadratic"), linear, sheet.number(first, "constant"))


def _points(sheet: Sheet, rows: list[Row]) -> list[tuple[float, float]]:
    """A `cost` is the total at that output. A `price` holds from the last step up to it."""
    if len(rows) > MAX_POINTS:
        raise fault(rows[MAX_POINTS].where, f"a curve has up to {MAX_POINTS} rows")
    column = "cost" if "cost" in rows[0].cells else "price"
    points = [] if column == "cost" else [(0.0, sheet.number(rows[0], "constant"))]
    for row in sorted(rows, key=lambda each: sheet.number(each, "mw")):
        has_constant = column == "cost" and sheet.number(row, "constant")
        if column not in row.cells or sheet.number(row, "quadratic") or has_constant:
            raise fault(
                row.where, f"each row of this unit's curve needs its `mw` and `{column}`, and nothing else"
            )
        output, value = sheet.number(row, "mw"), sheet.number(row, column)
        points.append(
            (output, value if column == "cost" else points[-1][1] + value * (output - points[-1][0]))
        )
    return points
