"""What a study returns."""

from os import PathLike
from pathlib import Path

from tieline.report.contents import Contents


class Result(Contents):
    """The coordinator's outcome, joined with every area's private results."""

    def write(self, directory: str | PathLike[str]) -> list[Path]:
        """Writes JSON, CSV tables and an HTML report, and returns their paths."""
        from tieline.report.files import write_outputs

        return write_outputs(self, Path(directory))

    def __repr_args__(self) -> list[tuple[str, object]]:
        # A notebook would otherwise print every bus.
        return [(name, getattr(self, name)) for name in ("case", "status", "objective", "method", "rounds")]
