"""PSS/E's RAW files. They have no costs."""

from tieline_core.errors import Problem
from tieline_grid.io.cases.fields import StoredCase
from tieline_grid.io.cases.psse.library import parsed_by_library, require_library
from tieline_grid.io.cases.psse.omissions import omissions
from tieline_grid.io.cases.psse.raw_file import looks_like_raw, read_raw_file
from tieline_grid.io.cases.psse.tables import Tables

__all__ = ["looks_like_raw", "read_raw"]


def read_raw(text: str, source: str) -> tuple[StoredCase, list[Problem], dict[float, float]]:
    """The case, warnings, and the owner of each bus."""
    require_library(source)
    file = read_raw_file(text, source)
    network, doubts = parsed_by_library(file)
    tables = Tables(file, network)
    warnings = [*omissions(file, tables.uncorrected), *(Problem(doubt, source) for doubt in doubts)]
    return tables.rows.stored(), warnings, {bus["I"]: bus["OWNER"] for bus in file.records["bus"]}
