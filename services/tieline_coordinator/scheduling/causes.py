"""What each area is told of why a run gave no dispatch. Of another area's trouble, it learns only whose."""

import re
from collections.abc import Mapping

from tieline_coordinator.client.link import AreasAtFault
from tieline_coordinator.outcome import Outcome
from tieline_core.phrases import listed


def causes_of_failure(error: BaseException | str, names: Mapping[int, str]) -> dict[int, str]:
    text = str(error)
    if isinstance(error, AreasAtFault):
        concerned = {area: cause for area, cause in error.causes.items() if area in names}
    else:
        concerned = {
            a: text for a, name in names.items() if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        }
    whose = listed([names[area] for area in concerned]) or "the coordinator"
    return {area: concerned.get(area, f"the cause lies with {whose}") for area in names}


def causes_of_outcome(outcome: Outcome) -> dict[int, str]:
    if outcome.status == "optimal":
        return {each.area: each.reason for each in outcome.held}
    if outcome.infeasibility is None:
        return {}
    involved = {each.area for each in outcome.infeasibility.areas}
    ours, theirs = "its result says where this area is involved", "the cause lies outside this area"
    return {
        area.area: f"no dispatch meets all the limits, and {ours if area.area in involved else theirs}"
        for area in outcome.areas
        if involved
    }
