"""What an area tells the coordinator of its terms before the rounds."""

from collections.abc import Sequence

from tieline_grid.case import Case
from tieline_protocol.periods import as_one
from tieline_protocol.terms import StatedTerms


def stated_terms(case: Case, by_period: Sequence[Case] | None) -> StatedTerms:
    area = case.own_area or 0
    contracts = [dict(each.terms_of(area).contracts) for each in by_period or [case]]
    # Periods at the end that are like the one before go without saying.
    while len(contracts) > 1 and contracts[-1] == contracts[-2]:
        contracts.pop()
    zones = sorted(zone.name for zone in case.reserve_zones if zone.shared)
    return as_one(
        [
            StatedTerms(contracts=contracts[0], zones=zones),
            *(StatedTerms(contracts=each) for each in contracts[1:]),
        ]
    )
