"""Whose trouble there is in a run, and who is told."""

from collections.abc import Iterator, Mapping, Sequence

from tieline_coordinator.outcome import HeldArea, PeriodOutcome
from tieline_coordinator.settlement.terms import LEAST_MW, Billing, Reports
from tieline_core.phrases import counted, megawatts, period_name
from tieline_core.times import Moment
from tieline_protocol.problem import Formulation
from tieline_protocol.settlement import LONGEST_SENTENCE, MOST_ALERTS, Alert
from tieline_protocol.terms import Sufficiency, TermsReport

_SUFFICIENT = Sufficiency(shortfall_mw=0.0, surplus_mw=0.0)
OLDER_RELEASE = (
    "{} must upgrade Tieline. Until then it has no terms and holds no reserves, its offers are not clipped, "
    "it makes no check of its sufficiency, it can shed load for another member, and its saving can count "
    "shed load."
)


class Alerts:
    """One for each member and kind of trouble, however many periods have it."""

    def __init__(
        self, names: Mapping[int, str], formulation: Formulation, times: Sequence[Moment] | None
    ) -> None:
        self._names, self._formulation, self._times = names, formulation, times

    def of_run(
        self,
        reports: Sequence[Reports],
        periods: Sequence[PeriodOutcome],
        held: Sequence[HeldArea],
        billing: Billing,
    ) -> list[Alert]:
        """`periods` is empty if there is no dispatch."""
        asked, found = self._formulation, list[Alert]()
        for area in held if asked.own_load_first else ():
            found.append(_alert("held", [area.area], f"{area.name} takes no part in this dispatch."))
        for number, cut in billing.cuts.items():
            flow = f"{'import' if cut > 0 else 'export'} of {self._names[number]}"
            cause = f"The others cannot keep up the {flow}, so it is cut by {megawatts(abs(cut))}"
            found.append(_alert("curtailed", [number], f"{cause}, which that member must make up itself."))
        for number in self._names:
            own = [each.get(number, TermsReport()) for each in reports]
            found += self._of_checks(number, own)
            found += self._of_dispatch(number, own, periods) if periods else ()
        found += [*self._of_zones(periods), *self._of_prices(periods)]
        found += (_alert("contract", each.areas, each.message, False) for each in billing.terms.differences())
        if asked != asked.without_terms() or any(reports):
            older = (area for area in billing.terms.older if area in self._names)
            found += (
                _alert("older_release", [area], OLDER_RELEASE.format(self._names[area])) for area in older
            )
        return found[:MOST_ALERTS]

    def _of_checks(self, area: int, reports: Sequence[TermsReport]) -> Iterator[Alert]:
        name, checks = self._names[area], [each.sufficiency or _SUFFICIENT for each in reports]
        if any(each.implausible_load for each in reports):
            cause = f"{name} has a load that is over ten times what its case allows, as if it were in kW."
            yield _alert("implausible_load", [area], f"{cause} It may not import beyond its contracts.")
        if any(each.offers_clipped for each in reports):
            yield _alert(
                "offers_clipped",
                [area],
                f"{name} has offers beyond the cap or the floor, which were clipped.",
            )
        shortfalls, surpluses = [each.shortfall_mw for each in checks], [each.surplus_mw for each in checks]
        if not self._formulation.sufficiency:
            # Without that option the amounts are not for all to see.
            if any(shortfalls):
                said = f"{name} could not meet its load, contracts and reserves by itself"
                yield _alert("shortfall", [area], f"{said}{self._when(shortfalls)}.")
            if any(surpluses):
                yield _alert(
                    "surplus",
                    [area],
                    f"{name} has more output than it could use by itself{self._when(surpluses)}.",
                )
            return
        if any(shortfalls):
            assisted = any(each.wants_assistance for each in reports)
            so = (
                "It imports with assistance, at a surcharge"
                if assisted
                else "It may not import beyond its contracts"
            )
            yield _alert(
                "shortfall",
                [area],
                f"{name} fails the sufficiency check: it lacks {self._amount(shortfalls)}. {so}.",
            )
        if any(surpluses):
            cause = f"{name} fails the sufficiency check: it has a surplus of {self._amount(surpluses)}."
            yield _alert("surplus", [area], f"{cause} It may not export beyond its contracts.")

    def _of_dispatch(
        self, area: int, reports: Sequence[TermsReport], periods: Sequence[PeriodOutcome]
    ) -> Iterator[Alert]:
        name = self._names[area]
        shed = [each.shed_mw for period in periods for each in period.areas if each.area == area]
        passed = [abs(each.beyond_limit_mw) for each in reports]
        for kind, amounts, deed, for_all in (
            ("shed", shed if self._formulation.own_load_first else [], "sheds load", True),
            ("spill", [each.spill_mw for each in reports], "must spill output", True),
            ("reserves", [each.reserve_shortfall_mw for each in reports], "is short of reserve", False),
            ("limit", passed, "cannot reach its limit on trade, and passes it", False),
        ):
            if max(amounts, default=0.0) > LEAST_MW:
                extent = self._when(amounts) if for_all else f" by {self._amount(amounts)}"
                yield _alert(kind, [area], f"{name} {deed}{extent}.", for_all)

    def _of_zones(self, periods: Sequence[PeriodOutcome]) -> Iterator[Alert]:
        first = periods[0].shared_zones if periods else []
        for zone in dict.fromkeys(row.zone for row in first):
            lacking = [
                max((row.zone_shortfall_mw for row in each.shared_zones if row.zone == zone), default=0.0)
                for each in periods
            ]
            if any(lacking):
                members = [row.area for row in first if row.zone == zone]
                yield _alert(
                    "reserves",
                    members,
                    f"The reserve zone “{zone}” is short by {self._amount(lacking)}.",
                    False,
                )

    def _of_prices(self, periods: Sequence[PeriodOutcome]) -> Iterator[Alert]:
        counts = [sum(tie.penalty_price for tie in period.ties) for period in periods]
        if any(counts):
            floor, cap = self._formulation.offer_range
            where = f"Some ties have penalty prices{self._when(counts)}, which no offer has set."
            yield _alert(
                "penalty_prices", [], f"{where} The bills use prices from {floor:,g} to {cap:,g} $/MWh."
            )

    def _amount(self, by_period: Sequence[float]) -> str:
        several = sum(each > LEAST_MW for each in by_period) > 1
        return f"{'up to ' * several}{megawatts(max(by_period))}{self._when(by_period)}"

    def _when(self, by_period: Sequence[float]) -> str:
        least = min(LEAST_MW, max(by_period) / 2)
        times = [time for time, each in zip(self._times or (), by_period, strict=False) if each > least]
        if not times or len(by_period) == 1:
            return ""
        first = f"the period {period_name(times[0])}"
        return f" in {first}" if len(times) == 1 else f" in {counted(len(times), 'period')}, first in {first}"


def _alert(kind: str, areas: list[int], message: str, for_all: bool = True) -> Alert:
    return Alert(kind=kind, areas=areas, for_all=for_all, message=message[:LONGEST_SENTENCE])
