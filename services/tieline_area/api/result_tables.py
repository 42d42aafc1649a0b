"""An area's results of one period as tables."""

from collections.abc import Callable

from tieline_area import results
from tieline_shared.security_tables import constraints_table, skipped_table
from tieline_shared.tables import Table, table_of

OF_EACH_PERIOD: dict[str, Callable[[results.Rows], Table]] = {
    "generators": lambda part: table_of(part.generators, results.GeneratorResult),
    "storage": lambda part: table_of(part.storage, results.StorageResult),
    "buses": lambda part: table_of(part.buses, results.BusResult),
    "branches": lambda part: table_of(part.branches, results.BranchResult),
    "dc_lines": lambda part: table_of(part.dc_lines, results.DcLineResult),
    "interfaces": lambda part: table_of(part.interfaces, results.InterfaceResult),
    "constraints": lambda part: constraints_table(part.security),
    "skipped": lambda part: skipped_table(part.security),
}
