"""What a study returns."""

from os import PathLike
from pathlib import Path
from typing import Any

from tieline.report.contents import Contents


class Result(Contents):
    """The coordinator's outcome, joined with every area's private results."""

    def write(self, directory: str | PathLike[str]) -> list[Path]:
        """Writes JSON, CSV tables and an HTML report, and returns their paths."""
        from tieline.report.files import write_outputs

        return write_outputs(self, Path(directory))

    def frame(self, table: str) -> Any:
        """A pandas DataFrame of the table that `write` names `table`.csv, such as "generators" or "totals".

        With periods it has a `time` column, and each period's rows in turn. A pandapower network's
        result also has "res_gen", "res_line" and so on, under the network's own indices.
        """
        from tieline.report.tables import result_frame

        return result_frame(self, table)

    def __repr_args__(self) -> list[tuple[str, object]]:
        # A notebook would otherwise print every bus.
        money = "objective" if self.period_minutes is None else "total_cost"
        return [(name, getattr(self, name)) for name in ("case", "status", money, "method", "rounds")]
