"""What an area needs to know to pose its local problem."""

from pydantic import Field

from tieline_shared.wire.base import MAX_DIMENSION, Index, Matrix, Message, TieId


class Setup(Message):
    open_ties: list[TieId] = Field(max_length=MAX_DIMENSION)
    exterior: Matrix
    """Everything beyond the area's ties, reduced onto their far ends."""
    islands: list[Index] = Field(max_length=MAX_DIMENSION)
    """For each far end, its island of the whole network. Island 0 is the main one."""
    shed_cost: float | None = Field(gt=0)
    diagnose: bool
    """Minimise what cannot be served or delivered, instead of cost."""
