"""An area's side of the pricing that follows the audit."""

import numpy as np

from tieline_area.pricing.degeneracy import AreaLeeway, Region, Repricing, RuledOut
from tieline_area.session.expect import given, shaped
from tieline_core.arrays import Floats, Sparse
from tieline_protocol import Refusal
from tieline_protocol.base import MAX_DIMENSION
from tieline_protocol.price_rule import rule
from tieline_protocol.price_rule.subspaces import Unresolved, packed
from tieline_protocol.pricing import Cut, PricingTerms, SparseMatrix, Survey, Surveyed


class PricingRounds:
    """Answers the coordinator's survey of the open prices, and judges its proposals."""

    def __init__(self, leeway: AreaLeeway) -> None:
        self._leeway = leeway
        self._region: Region | None = None

    def survey(self, request: Survey) -> Surveyed:
        self._region, directions = None, request.directions
        if (
            directions.height != self._leeway.ends
            or directions.width > len(directions.values) + MAX_DIMENSION
        ):
            raise Refusal("bad_message", "`directions` does not fit the area's ties")
        try:
            return self._surveyed(directions.unpacked())
        except (Unresolved, np.linalg.LinAlgError):
            return Surveyed(conditions=None, prospect=None)

    def _surveyed(self, directions: Sparse) -> Surveyed:
        try:
            region = self._region = self._leeway.along(directions)
        except RuledOut as some:
            return Surveyed(conditions=packed(some.conditions), prospect=None)
        (curvature, gain, level), first = region.terms, region.bounds.first()
        cut = Cut(rows=packed(first.rows), room=first.room)
        return Surveyed(
            conditions=None,
            prospect=PricingTerms(curvature=packed(curvature), gain=gain, level=level, cut=cut),
        )

    def judge(self, choice: Floats) -> tuple[Cut, list[Repricing]]:
        """What a choice breaks, or else what it changes in each period."""
        region = given(self._region, "a survey")
        broken = region.bounds.against(shaped(choice, "choice", len(region.terms.gain), rule.COLUMNS))
        cut = Cut(rows=SparseMatrix.of(broken.rows), room=broken.room)
        return cut, [] if len(broken.room) else region.take(choice)
