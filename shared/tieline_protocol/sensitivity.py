"""The sensitivity stage. An area's boundary is its boundary buses, then the far ends of its tie lines."""

from pydantic import Field

from tieline_protocol.base import MAX_AREAS, MAX_DIMENSION, Index, Matrix, Message, Reply, Request, TieId


class Reduce(Request):
    """Asks for the area's network equivalent, with these tie lines open."""

    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)


class Reduced(Reply):
    """The area's network, Kron-reduced onto its boundary buses."""

    equivalent: Matrix
    """`W`: the area's internal lines as seen from its boundary buses."""


class Share(Message):
    """An area's part in finding one other area's reduced PTDF, as positions in its own boundary."""

    equations: list[Index] = Field(max_length=MAX_DIMENSION)
    unknowns: list[Index] = Field(max_length=MAX_DIMENSION)
    far_ends: list[Index] = Field(max_length=MAX_DIMENSION)


class Plan(Message):
    """An area's part in finding the other areas' reduced PTDFs."""

    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    shares: list[Share] = Field(max_length=MAX_AREAS)


class Project(Request):
    """One round of finding the reduced PTDFs: the present estimates at the area's boundary."""

    plan: Plan | None = None
    copies: list[Matrix] = Field(max_length=MAX_AREAS)
    """For each share, boundary by columns."""


class Projected(Reply):
    """The area's corrections to those estimates."""

    corrections: list[Matrix] = Field(max_length=MAX_AREAS)
    """The least change of the unknowns that satisfies the area's equations."""


class Collect(Request):
    """Ends the rounds for the reduced PTDFs, with the final estimates."""

    plan: Plan | None = None
    copies: list[Matrix] = Field(max_length=MAX_AREAS)


class Collected(Reply):
    """The area's part of the other areas' external equivalents."""

    rows: list[Matrix] = Field(max_length=MAX_AREAS)
    """For each share, the area's rows of the other area's external equivalent."""
    residual: float
