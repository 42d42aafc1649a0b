"""Settling the prices that an optimum leaves open.

Changes of an area's prices are stated in its *ends*: for its AC ties in service, in the order of their ids,
the price at its own end of each; then the price at the far end of each, as the tie's flow sees it; then the
price of each adjustable DC tie and coupling variable, as in `zeta`. With periods, they lie end to end.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from tieline_core.arrays import Sparse
from tieline_protocol.base import (
    MAX_DIMENSION,
    MAX_ENTRIES,
    Matrix,
    Message,
    Reply,
    Request,
    Series,
    Vector,
    if_given,
)
from tieline_protocol.terms import TermsReport


class SparseMatrix(Message):
    """A matrix by its non-zero entries."""

    height: int = Field(ge=0, le=MAX_ENTRIES)
    width: int = Field(ge=0, le=MAX_ENTRIES)
    places: Series
    """Of the entries, counted row by row."""
    values: Series

    @model_validator(mode="after")
    def _fits(self) -> Self:
        inside = (self.places >= 0) & (self.places < self.height * self.width) & (self.places % 1 == 0)
        if self.places.shape != self.values.shape or not inside.all():
            raise ValueError("each value needs one place within the matrix")
        return self

    @classmethod
    def of(cls, matrix: Sparse) -> Self:
        entries, (height, width) = matrix.tocoo(), matrix.shape
        places = entries.row * float(width) + entries.col
        return cls(height=height, width=width, places=places, values=entries.data)

    def unpacked(self) -> Sparse:
        where = np.divmod(self.places.astype(np.int64), max(self.width, 1))
        return sparse.csr_array((self.values, where), (self.height, self.width))


class ActiveSetTolerance(Message):
    """When a limit counts as reached."""

    hair_mw: float = Field(gt=0)
    sure_mw: float = Field(gt=0)
    doubt_mw: float = Field(gt=0)
    """A limit between the last two away could be reached, or left, if the rounds went on."""
    price_scale: float = Field(gt=0)


class DualDegeneracy(Message):
    """The changes of its boundary prices that an area's dispatch allows in one period."""

    conditions: Matrix
    """Orthonormal rows. A change of the ends that fits the area's dispatch makes each zero."""
    doubtful: bool
    by_rule: list[bool] = Field(max_length=MAX_DIMENSION)
    """For each tie in service, whether the rule has already decided the price at the area's end."""
    supplied: list[bool] = Field(max_length=MAX_DIMENSION)
    """And whether the area has anything to dispatch in that end's island."""


class TiePrices(Message):
    """They take the place of the audit's."""

    prices: Vector
    worth: Vector
    by_rule: list[bool] = Field(max_length=MAX_DIMENSION)
    terms: TermsReport | None = if_given()
    loss_prices: Vector | None = if_given()


class Survey(Request):
    """Asks what some changes of the boundary prices would do to an area's LMPs."""

    directions: SparseMatrix
    """Each column is a change of the ends that all areas may accept."""


class Cut(Message):
    """`rows @ choice <= room`."""

    rows: SparseMatrix
    room: Series


class PricingTerms(Message):
    """On the survey's directions, and then on any of the area's own that they are bound up with."""

    curvature: SparseMatrix
    gain: Series
    level: Series
    cut: Cut


class Surveyed(Reply):
    """With neither field, the area cannot apply the rule."""

    conditions: SparseMatrix | None
    """On the directions, if its ramps or its storage rule some of them out."""
    prospect: PricingTerms | None


class Propose(Request):
    """The price rule's choice along the surveyed directions."""

    choice: Matrix


class Proposed(Reply):
    """An area's objections to a choice, or its new prices."""

    cut: Cut
    """What the choice breaks."""
    ties: list[TiePrices] = Field(max_length=MAX_ENTRIES)
    """If it breaks nothing, the area has taken it, and this has an entry for each period."""
