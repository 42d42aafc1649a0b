"""An area's results of one period as tables."""

from collections.abc import Callable

from tieline_area.results import schema
from tieline_core.tables import Table, table_of
from tieline_protocol.constraint_report import constraints_table, skipped_table

OF_EACH_PERIOD: dict[str, Callable[[schema.Rows], Table]] = {
    "generators": lambda part: table_of(part.generators, schema.GeneratorResult),
    "storage": lambda part: table_of(part.storage, schema.StorageResult),
    "buses": lambda part: table_of(part.buses, schema.BusResult),
    "branches": lambda part: table_of(part.branches, schema.BranchResult),
    "dc_lines": lambda part: table_of(part.dc_lines, schema.DcLineResult),
    "interfaces": lambda part: table_of(part.interfaces, schema.InterfaceResult),
    "constraints": lambda part: constraints_table(part.security),
    "skipped": lambda part: skipped_table(part.security),
}
