"""The exchanges that find out which contingencies matter to other areas."""

from pydantic import ConfigDict, Field

from tieline_protocol.base import (
    MAX_AREAS,
    MAX_DIMENSION,
    Index,
    Matrix,
    Message,
    Number,
    Reply,
    Request,
    TieId,
    Vector,
)
from tieline_protocol.periods import ByPeriod
from tieline_protocol.problem import Setup
from tieline_protocol.security import Effect, OutageId, SecurityReport, TieIds


class AskParticipation(Request):
    """Asks for the participation factors, if some area's list has a unit or a DC line."""

    open_ties: TieIds


class DcEnd(Message):
    """An area's end of a DC tie line."""

    tie: TieId
    injection: Vector
    """1 MW at the area's end, as seen at its border."""
    border: Index | None
    """A border bus that the end is joined to."""
    has_units: bool
    """If there is none: whether anything in its island could make up a loss."""


class Participation(Reply, ByPeriod):
    """An area's participation factors, summed and seen at its boundary buses."""

    model_config = ConfigDict(title="Mustered")  # Its name in the areas' disclosure logs.

    capacity: Vector
    """Of the area's units, as seen at its border."""
    dc_ends: list[DcEnd] = Field(max_length=MAX_DIMENSION)


class Reveal(Request, ByPeriod):
    """Asks for the effects that might break another area's limits, or at a warm start for those of `ids`."""

    margin_mw: float | None
    """No effect up to this size can. None if none can at all."""
    audited: bool = False
    """For the flows of the last audit, not those of the last round."""
    setup: Setup | None = None
    ids: list[OutageId] = Field([], max_length=MAX_DIMENSION)


class Revealed(Reply, ByPeriod):
    """The effects of an area's contingencies at its boundary."""

    effects: list[Effect] = Field(max_length=MAX_DIMENSION)
    directions: Matrix
    """A row for each part of each effect."""
    amounts: Vector
    grew: bool
    """Whether the area found limits of its own that its last dispatch did not hold."""


class Trial(Message):
    """One other area's effects, at this area's boundary buses."""

    owner: Number
    effects: list[Effect] = Field(max_length=MAX_DIMENSION)
    injections: Matrix


class Screen(Request, ByPeriod):
    """Asks an area to try the others' contingencies on its own lines."""

    trials: list[Trial] = Field(max_length=MAX_AREAS)
    audited: bool


class Screened(Reply, ByPeriod):
    """The contingencies that an area wants to enforce."""

    wanted: list[tuple[Number, OutageId]] = Field(max_length=MAX_DIMENSION)
    """For each line that some effect would overload further, the worst."""
    margin_mw: float | None
    report: SecurityReport | None
    """After an audit."""
