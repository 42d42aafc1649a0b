"""What the coordinator knows of a run, as models and as tables. Units are MW, $/h and $/MWh."""

from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import BaseModel, Field

from tieline_core.tables import TIME, IfUsed, Table, table_of
from tieline_core.times import Moment
from tieline_protocol import DcModel, Method, Status
from tieline_protocol.base import if_given
from tieline_protocol.constraint_report import Security, constraints_table
from tieline_protocol.settlement import Alert, Product

Stage = Literal["sensitivity", "opf", "diagnosis"]
SensitivityUsed = Literal["admm", "direct", "reused", "none"]


_RULE_APPLIED = (
    "Whether the optimum left a payment open, so that the price rule decided it. "
    "Null if the rule was not applied."
)
_WITH_LOSSES = "Null in a run without losses."
_ALL_LOSSES = "On all AC lines, but for those of a held area. " + _WITH_LOSSES


class Progress(BaseModel):
    """One exchange with all areas."""

    stage: Stage
    round: int = Field(description="From 1. Diagnosis rounds count on from the OPF rounds.")
    mismatch: float = Field(description="The worst border mismatch in MW; unitless in the sensitivity stage.")
    price_error: float | None = Field(None, description="How far the areas' prices disagree, in $/MWh.")
    objective: float | None = None


class Seconds(BaseModel):
    """The time that a run and its stages took."""

    sensitivity: float
    opf: float
    total: float


class Audit(BaseModel):
    """What the areas found when they worked out their real flows."""

    imbalance_mw: float
    overload_mw: float
    tolerance_mw: float | None = Field(description="Null when a baseline method only reports the audit.")


class TieResult(BaseModel):
    """A tie line's flow, the LMPs at its ends, and its congestion rent."""

    id: str
    kind: Literal["ac", "dc"]
    from_bus: int
    to_bus: int
    from_area: int
    to_area: int
    in_service: bool
    min_mw: float | None
    max_mw: float | None
    flow_mw: float = Field(
        0.0, description="Towards the to end: halfway along an AC tie, and at a DC tie's from end."
    )
    loss_mw: float = Field(0.0, description="Each owner of an AC tie supplies half of it.")
    loading: float | None = Field(None, description="The flow as a fraction of the limit in its direction.")
    binding: bool = False
    from_price: float | None = None
    to_price: float | None = None
    congestion_rent: float = Field(0.0, description="What the to end pays less what the from end is paid.")
    name: str | None = None
    shadow_price: float | None = Field(
        None, description="What one more MW of the limit that binds would save. Null unless both owners tell."
    )
    price_rule_applied: bool = Field(False, description="Whether the optimum left a price at its ends open.")
    from_settlement_price: float | None = Field(
        None, description="What the bill uses: the LMP, unless a limit on trade, a cap or a hold changes it."
    )
    to_settlement_price: float | None = None
    penalty_price: bool = Field(False, description="Whether an LMP at its ends is beyond the cap or floor.")
    from_loss_price: IfUsed = Field(None, description="The LMP's loss component. " + _WITH_LOSSES)
    to_loss_price: IfUsed = None
    loss_rent: IfUsed = Field(None, description="The part of the rent that those make. " + _WITH_LOSSES)
    loss_payment: IfUsed = Field(
        None, description="The part of what the to area pays. Like `loss_rent`, 0 under a cap or a hold."
    )


class AreaSummary(BaseModel):
    """An area's cost, trade and settlement in one period."""

    area: int
    name: str
    cost: float | None = Field(None, description="Null when the area withholds it.")
    net_export_mw: float = 0.0
    shed_mw: float = 0.0
    border_revenue: float = Field(0.0, description="Exports less imports, at the area's own border prices.")
    rent_share: float = Field(0.0, description="Half the congestion rent of each of its ties.")
    settlement: float = Field(
        0.0, description="Border revenue plus rent share, less contracts. These add up to zero."
    )
    can_stand_alone: bool | None = Field(None, description="Null unless savings were asked for.")
    standalone_cost: float | None = Field(None, description="Its least cost with all its ties open.")
    saving: float | None = Field(None, description="Standalone cost, less cost, plus all that it is paid.")
    overload_mw: float | None = Field(None, description="Left on its lines after contingencies, if checked.")
    penalty: float | None = Field(None, description="For that overload. It is not part of its cost.")
    loss_mw: IfUsed = Field(None, description="On its AC lines and its half of each AC tie. " + _WITH_LOSSES)
    loss_settlement: IfUsed = Field(
        None, description="The part of its settlement that the prices' loss components make. " + _WITH_LOSSES
    )


class Payment(BaseModel):
    """What one neighbour owes another, net over the ties between them."""

    payer: int
    payee: int
    amount: float


class MemberTerms(BaseModel):
    """How a member's terms, reserves and sufficiency came out in one period."""

    area: int
    name: str
    contracted_mw: float = Field(0.0, description="The sum of its contracts, as both parties state them.")
    contract_value: float = Field(0.0, description="What they take off its settlement.")
    limit_price: float = Field(
        0.0, description="The price outside its limit on trade, less the price inside. 0 unless that binds."
    )
    beyond_limit_mw: float = Field(
        0.0, description="Trade past a limit that it cannot reach. Imports are < 0."
    )
    shortfall_mw: float | None = Field(None, description="What it lacks by itself. Null if not checked.")
    surplus_mw: float | None = Field(None, description="What it has too much of by itself.")
    spill_mw: float = Field(0.0, description="Output that it must throw away.")
    reserve_shortfall_mw: float = Field(0.0, description="The largest in a zone of its own.")
    assistance_mw: float = Field(0.0, description="The imports on which it pays the surcharge.")
    reserves: float = Field(0.0, description="What it is paid for reserves. Negative if it owes.")
    assistance: float = Field(0.0, description="Likewise, for assistance.")


class ContractResult(BaseModel):
    """Power that two members both say was sold outside Tieline, and that is therefore in neither's bill."""

    seller: int
    buyer: int
    mw: float
    price: float = Field(description="The mean of the two members' mean settlement prices at their ties.")


class SharedZone(BaseModel):
    """One member's part in a reserve zone that several share."""

    zone: str
    area: int
    contribution_mw: float = Field(description="What it holds, less its own share of the need.")
    price: float = Field(description="The zone's, in $/MW an hour, within the cap.")
    payment: float = Field(description="What it is paid for the zone. Negative if it owes.")
    zone_shortfall_mw: float = Field(description="What all its members together lack.")


class TermsTables(BaseModel):
    """One period's terms, contracts and shared reserves. Each is left out if the run has none."""

    terms: list[MemberTerms] = if_given([])
    contracts: list[ContractResult] = if_given([])
    shared_zones: list[SharedZone] = if_given([])
    other_payments: dict[Product, list[Payment]] | None = if_given(
        description="For each product besides energy, its payments."
    )


class HeldArea(BaseModel):
    """An area that took no part. Its lines were not checked."""

    area: int
    name: str
    reason: str
    run_id: str | None = Field(description="The dispatch that it is held at. Null if its ties count as open.")


class Shortage(BaseModel):
    """What stands in the way of a dispatch within one area."""

    area: int
    name: str
    shortfall_mw: float = Field(description="Load that cannot be served.")
    surplus_mw: float = Field(description="Output that can be neither turned down nor delivered.")
    cut_off_buses: int = Field(description="How many of its buses are in an island that cannot balance.")
    limiting_lines: int = Field(description="How many of its internal lines are part of the cause.")
    limiting_ramps: int = Field(0, description="How many of its units' ramp rates are.")
    time: Moment | None = Field(None, description="The period, in a run that has them.")


class Infeasibility(BaseModel):
    """The proof that no dispatch exists, and where it fails."""

    proof: Literal["area", "certificate"] = Field(
        description="One area cannot meet its own limits, or the bounds of all areas conflict."
    )
    areas: list[Shortage]
    limiting_ties: list[str]


class PeriodOutcome(TermsTables):
    """The coordinator's figures for one period. Money is in $/h."""

    time: Moment
    objective: float | None
    areas: list[AreaSummary]
    ties: list[TieResult]
    payments: list[Payment]
    congestion_rent: float
    loss_mw: float | None = Field(None, description=_ALL_LOSSES)
    security: Security | None = None
    price_rule_applied: bool | None = Field(None, description=_RULE_APPLIED)


class AreaTotal(BaseModel):
    """An `AreaSummary` over all periods, in MWh and $."""

    area: int
    name: str
    cost: float | None
    net_export_mwh: float
    shed_mwh: float
    border_revenue: float
    rent_share: float
    settlement: float
    can_stand_alone: bool | None
    standalone_cost: float | None
    saving: float | None
    penalty: float | None
    loss_mwh: IfUsed = Field(None, description=_WITH_LOSSES)
    loss_settlement: IfUsed = None


class Totals(BaseModel):
    """Over all periods, in MWh and $."""

    areas: list[AreaTotal]
    payments: list[Payment]
    congestion_rent: float
    insecure_periods: list[Moment] | None = Field(description="Null if contingencies were not checked.")
    other_payments: dict[Product, list[Payment]] | None = if_given()
    loss_mwh: float | None = Field(None, description=_ALL_LOSSES)


class Conclusion(TermsTables):
    """What was found, by whatever method.

    With periods, `objective` is their mean, `audit` their worst, and `security.secure` holds only if all are
    secure. The other tables outside `periods` and `totals` are the first period's: the one to act on.
    """

    status: Status
    message: str = Field(description="The outcome in an operator's terms.")
    objective: float | None = Field(description="Null if infeasible, or if an area withholds its cost.")
    audit: Audit | None
    areas: list[AreaSummary]
    ties: list[TieResult]
    payments: list[Payment]
    congestion_rent: float
    loss_mw: float | None = Field(None, description=_ALL_LOSSES)
    infeasibility: Infeasibility | None = None
    security: Security | None = Field(None, description="Null if contingencies were not checked.")
    period_minutes: float | None = Field(None, description="Null for a run without periods.")
    total_cost: float | None = Field(None, description="`objective` over all periods, in $.")
    periods: Sequence[PeriodOutcome] = []
    totals: Totals | None = None
    held: list[HeldArea] = []
    alerts: list[Alert] = if_given([], description="Whose trouble there is, over all periods.")
    price_rule_applied: bool | None = Field(None, description=_RULE_APPLIED + " With periods, in any.")

    def by_period(self) -> Sequence["PeriodOutcome | Conclusion"]:
        """A run without a forecast has one period, whose figures are its own."""
        return self.periods or [self]


class Outcome(Conclusion):
    """A distributed run's conclusion, with the effort that it took."""

    method: Method
    dc_model: DcModel
    sensitivity: SensitivityUsed
    warm_start: bool
    rounds: int = Field(description="Every exchange of the OPF stage.")
    sensitivity_rounds: int
    seconds: Seconds
    wire_bytes: int
    notices: list[str] = Field([], description="Such as how a difference between a tie's owners was settled.")


_PAYMENT_COLUMNS = "payer", "payer_name", "payee", "payee_name", "amount"
OF_EACH_PERIOD: dict[str, Callable[[Conclusion | PeriodOutcome], Table]] = {
    "ties": lambda part: table_of(part.ties, TieResult),
    "settlement": lambda part: table_of(part.areas, AreaSummary),
    "payments": lambda part: _payments(part.payments, part.areas),
    "constraints": lambda part: constraints_table(part.security),
    "terms": lambda part: table_of(part.terms, MemberTerms),
    "contracts": lambda part: table_of(part.contracts, ContractResult),
    "shared_zones": lambda part: table_of(part.shared_zones, SharedZone),
    "other_payments": lambda part: other_payments_table(part, part.areas),
}
OF_ALL_PERIODS: dict[str, Callable[[Conclusion], Table]] = {
    "periods": lambda whole: _periods(whole.periods),
    "totals": lambda whole: table_of(whole.totals.areas if whole.totals else [], AreaTotal),
    "total_payments": lambda whole: _payments(whole.totals.payments if whole.totals else [], whole.areas),
    "total_other_payments": lambda whole: other_payments_table(whole.totals, whole.areas),
    "alerts": lambda whole: _alerts(whole.alerts),
}


def _payments(payments: Sequence[Payment], areas: Sequence[AreaSummary]) -> Table:
    names = {area.area: area.name for area in areas}
    rows = ({**dict(p), "payer_name": names[p.payer], "payee_name": names[p.payee]} for p in payments)
    return Table(_PAYMENT_COLUMNS, rows)


def other_payments_table(part: TermsTables | Totals | None, areas: Sequence[AreaSummary]) -> Table:
    products = (part and part.other_payments) or {}
    rows = ({"product": name, **row} for name in products for row in _payments(products[name], areas).rows)
    return Table(["product", *_PAYMENT_COLUMNS], rows)


def _alerts(alerts: Sequence[Alert]) -> Table:
    rows = ({**dict(alert), "areas": " ".join(map(str, alert.areas))} for alert in alerts)
    return Table(list(Alert.model_fields), rows)


def _periods(periods: Sequence[PeriodOutcome]) -> Table:
    def row(period: PeriodOutcome) -> dict[str, object]:
        security = vars(period.security) if period.security else {}
        return {**vars(period), **security, "cost": cost_of(period)}

    columns = [TIME, "objective", "cost", "penalty", "congestion_rent", "secure", "overload_mw"]
    columns += ["loss_mw"] * any(period.loss_mw is not None for period in periods)
    return Table(columns, map(row, periods))


def cost_of(period: PeriodOutcome) -> float | None:
    """Its objective without the penalty, which nobody pays."""
    penalty = period.security.penalty if period.security else 0.0
    return None if period.objective is None else period.objective - penalty


def total_penalty(whole: Conclusion) -> float:
    """The part of `total_cost` that nobody pays, in $."""
    return sum(area.penalty or 0.0 for area in whole.totals.areas) if whole.totals else 0.0
