"""What an owner guards against. Equipment is given by its 0-based position in the case's tables."""

from typing import NamedTuple


class Contingency(NamedTuple):
    """Equipment that goes out together."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dc_lines: tuple[int, ...] = ()
