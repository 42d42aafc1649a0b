"""From the areas' closing replies to what the outcome says of each area."""

from tieline_coordinator.engine.border.layout import Border, is_link
from tieline_coordinator.engine.stages.audit import Audited
from tieline_coordinator.outcome import AreaSummary, Infeasibility, Shortage
from tieline_shared.loading import is_binding


def area_summaries(border: Border, audited: Audited | None) -> list[AreaSummary]:
    areas = [AreaSummary(area=profile.area, name=profile.name) for profile in border.profiles]
    for area, reply in zip(areas, audited.replies if audited else [], strict=False):
        area.cost, area.shed_mw = reply.cost, reply.shed_mw
        if reply.standalone is not None:
            area.can_stand_alone, area.standalone_cost = reply.standalone.possible, reply.standalone.cost
    return areas


def infeasibility(border: Border, audited: Audited | None, by_area: bool) -> Infeasibility:
    shortages, limiting = [], set()
    for profile, reply in zip(border.profiles, audited.replies if audited else [], strict=False):
        if (found := reply.findings) is not None:
            limiting.update(found.limiting_ties)
            counts = found.model_dump(
                include={"shortfall_mw", "surplus_mw", "cut_off_buses", "limiting_lines"}
            )
            if any(counts.values()):
                shortages.append(Shortage(area=profile.area, name=profile.name, **counts))
    for tie in filter(is_link, border.live):
        if audited is not None:
            flow, from_price, to_price = audited.ties[tie.id]
            if is_binding(flow, tie.min_mw, tie.max_mw) and abs(to_price - from_price) > 0.1:
                limiting.add(tie.id)
    return Infeasibility(
        proof="area" if by_area else "certificate",
        areas=shortages,
        limiting_ties=[tie.id for tie in border.live if tie.id in limiting],
    )
