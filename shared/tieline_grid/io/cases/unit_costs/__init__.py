"""Units' costs that come apart from their case: a PSS/E .rop file, or a table by bus and unit."""

from os import PathLike, fspath
from os.path import expanduser

from tieline_core.text import printable
from tieline_grid.case import Case
from tieline_grid.io.cases.unit_costs.applying import with_costs_of, with_offers
from tieline_grid.io.cases.unit_costs.cells import sheet_of_records, sheet_of_text
from tieline_grid.io.cases.unit_costs.offers import Offers
from tieline_grid.io.cases.unit_costs.rop_file import looks_like_rop, offers_of_rop_file
from tieline_grid.io.cases.unit_costs.table import offers_of_sheet
from tieline_grid.io.sheets import sheet_text
from tieline_grid.io.user_files import read_bytes

__all__ = ["with_costs", "with_costs_of"]

MAX_COSTS_BYTES = 32 * 2**20


def with_costs(case: Case, costs: object, has_costs: bool = True) -> Case:
    """`costs` is a path, a list of dicts, a dict of columns or a DataFrame."""
    return with_offers(case, _offers(costs), has_costs)


def _offers(costs: object) -> Offers:
    if not isinstance(costs, str | PathLike):
        return offers_of_sheet(sheet_of_records(costs, "the costs"), "the costs")
    path = expanduser(fspath(costs))  # noqa: PTH111
    source = printable(path)
    text = sheet_text(read_bytes(path, MAX_COSTS_BYTES), source)
    if source.lower().endswith(".rop") or looks_like_rop(text):
        return offers_of_rop_file(text, source)
    return offers_of_sheet(sheet_of_text(text, source), source)
