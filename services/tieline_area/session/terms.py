"""What an area says of its terms: to the coordinator before the rounds, and to its operator after them."""

from collections.abc import Iterator, Sequence

from tieline_area.schemas.results import LEAST_SHORTFALL_MW, Details
from tieline_grid.case import Case
from tieline_protocol.periods import as_one
from tieline_protocol.problem import Setup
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


def stated_between_runs(case: Case) -> StatedTerms:
    series = case.forecast.series if case.forecast else ()
    others = {area for each in series if each.kind == "contract" for area in each.targets} - {case.own_area}
    return stated_terms(case, None).model_copy(update={"by_forecast": sorted(others)})


def warnings_for(case: Case, setup: Setup, dispatch: Details) -> Iterator[str]:
    if setup.terms is None and dispatch.trade_limits:
        yield (
            "the coordinator's release of Tieline knows no terms: this area keeps its own limits and "
            "reserve, but its contracts are billed like any trade, and the rent of its limits is shared"
        )
    if case.reserve_zones and not setup.reserves:
        yield "the reserve zones of this area are not enforced, since the run lacks the option `reserves`"
    if case.reserve_faults and setup.reserves:
        yield f"no reserve zone of this area is enforced: {case.reserve_faults[0].cause}"
    if any(
        row.headroom_mw is not None and row.headroom_mw < LEAST_SHORTFALL_MW for row in dispatch.trade_limits
    ):
        yield "this area's units have no headroom left. `reserve_mw` in its terms would keep some"
