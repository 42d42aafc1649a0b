"""What a list says, in any format, before it is held against a case."""

from typing import NamedTuple, TypeAlias

from tieline_core.errors import Problem

Reference: TypeAlias = str | int
"""A row number or a name as the user wrote it, or a position that is known already."""


class Element(NamedTuple):
    table: str
    reference: Reference
    where: Problem
    """With no cause yet."""


class Entry(NamedTuple):
    name: str
    elements: list[Element]
    where: Problem
    is_whole: bool = False
    """Otherwise it is one row, and others with its name go out with it."""


Found: TypeAlias = Entry | Problem
