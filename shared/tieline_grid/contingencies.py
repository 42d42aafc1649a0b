"""What an owner guards against. Equipment is given by its 0-based position in the case's tables."""

from typing import NamedTuple

from tieline_core.text import printable

MAX_CONTINGENCIES = 100_000
MAX_ELEMENTS = 50
MAX_ELEMENTS_IN_A_LIST = 500_000
LONGEST_NAME = 200
TABLES = ("branch", "gen", "dcline")
"""In the order of a contingency's fields."""


class Contingency(NamedTuple):
    """Equipment that goes out together."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()

    @property
    def loses_supply(self) -> bool:
        return bool(self.generators or self.dc_lines)

    def by_table(self) -> dict[str, tuple[int, ...]]:
        return {"branch": self.branches, "gen": self.generators, "dcline": self.dc_lines}


def name_fault(name: str) -> str | None:
    if not name.strip() or len(name) > LONGEST_NAME or printable(name) != name:
        return f"a contingency's name must be one line of 1 to {LONGEST_NAME} printable characters"
    return None
