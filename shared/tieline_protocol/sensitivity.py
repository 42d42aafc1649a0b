"""The sensitivity stage. An area's rim is its border buses, then the far ends of its ties."""

from pydantic import Field

from tieline_protocol.base import MAX_AREAS, MAX_DIMENSION, Index, Matrix, Message, Reply, Request, TieId


class Reduce(Request):
    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)


class Reduced(Reply):
    equivalent: Matrix
    """`W`: the area's internal lines as seen from its border."""


class Share(Message):
    """An area's part in finding another area's map, as positions in its own rim."""

    equations: list[Index] = Field(max_length=MAX_DIMENSION)
    unknowns: list[Index] = Field(max_length=MAX_DIMENSION)
    far_ends: list[Index] = Field(max_length=MAX_DIMENSION)


class Plan(Message):
    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    shares: list[Share] = Field(max_length=MAX_AREAS)


class Project(Request):
    plan: Plan | None = None
    copies: list[Matrix] = Field(max_length=MAX_AREAS)
    """For each share, rim by columns."""


class Projected(Reply):
    corrections: list[Matrix] = Field(max_length=MAX_AREAS)
    """The least change of the unknowns that satisfies the area's equations."""


class Collect(Request):
    plan: Plan | None = None
    copies: list[Matrix] = Field(max_length=MAX_AREAS)


class Collected(Reply):
    rows: list[Matrix] = Field(max_length=MAX_AREAS)
    """For each share, the area's rows of the other area's exterior block."""
    residual: float
